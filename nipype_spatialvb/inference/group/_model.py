"""The linear model in which one row of a group contrast is estimated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...design import independent_columns
from ...records import Array, GroupDesign, GroupMaps

_VALUES_AT_ONCE = 2**17
_TINY = 1e-8
_FEWEST_SUBJECTS = 4


@dataclass(frozen=True, eq=False)
class Model:
    """n independent observations at N voxels, and a design of full rank."""

    effects: Array
    variances: Array | None
    basis: Array
    """[n, p], with orthonormal columns."""
    to_basis: Array
    """[the design's columns, p]: a row of a contrast is ``row @ to_basis`` in the basis."""
    groups: Array
    """[n]: the number of each observation's variance."""
    members: Array
    """[n, maps]: the weights with which the maps make the observations."""

    @property
    def membership(self) -> Array:
        """[groups, n]."""
        return np.asarray(np.unique(self.groups)[:, None] == self.groups, float)

    def select(self, voxels: Array | slice) -> "Model":
        variances = None if self.variances is None else self.variances[:, voxels]
        return replace(self, effects=self.effects[:, voxels], variances=variances)

    def parts(self) -> Iterator[tuple[slice, "Model"]]:
        """A few voxels at a time, so that the memory does not grow with the design."""
        size = max(_VALUES_AT_ONCE // max(len(self.basis), self.basis.shape[1] ** 2), 64)
        for first in range(0, self.effects.shape[1], size):
            yield (voxels := slice(first, first + size)), self.select(voxels)

    def gram(self, weights: Array) -> Array:
        """X' W X at each voxel, [N, p, p], for `weights` [n, N]."""
        p = self.basis.shape[1]
        return np.asarray((weights.T @ self._products).reshape(-1, p, p))

    def quadratic(self, matrices: Array) -> Array:
        """x' M x for each row x of the basis and each voxel's M, [n, N]."""
        return np.asarray(self._products @ matrices.reshape(len(matrices), -1).T)

    def null_freedom(self, row: Array) -> int:
        """Of the observations that bear on `row`, in the model in which it is zero."""
        used = self._bearing_on(row)
        return len(used) - int(np.linalg.matrix_rank(used, _TINY)) + 1

    @property
    def _products(self) -> Array:
        """[n, p * p]: each row of the basis times itself."""
        return (self.basis[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)

    def _bearing_on(self, row: Array) -> Array:
        shares = np.abs(self.basis @ (row @ self.to_basis))
        return np.asarray(self.basis[shares > _TINY * shares.max()])

    def usable(self) -> Array:
        """The voxels whose observations settle every coefficient and every variance."""
        flags = np.empty(self.effects.shape[1], bool)
        for voxels, part in self.parts():
            present = np.isfinite(part.effects).astype(float)
            gram = self.gram(present)
            is_full = np.linalg.eigvalsh(gram)[:, 0] > _TINY
            gram[~is_full] = np.eye(gram.shape[1])
            inverse = np.linalg.inv(gram)
            freedom = self.membership @ (present * (1 - self.quadratic(inverse)))
            values = np.nan_to_num(part.effects.astype(float))
            fitted = self.basis @ np.einsum("npq,qn->pn", inverse, self.basis.T @ values)
            varies = self.membership @ (present * (values - fitted) ** 2)
            least = 1e-12 * np.square(values).sum(axis=0)
            is_noisy = (varies > least) | (self.variances is not None)
            flags[voxels] = is_full & ((freedom > 0.5) & is_noisy).all(axis=0)
        return flags


def subjects_of(design: GroupDesign) -> Array | None:
    """[subjects, maps], if some subject has several."""
    if not design.subjects:  # a few small groups would look like that
        return None if design.groups else subjects_in(design.matrix)
    members = np.asarray(np.unique(design.subjects)[:, None] == np.array(design.subjects), float)
    return members if len(members) < len(design.subjects) else None


def subjects_in(matrix: Array) -> Array | None:
    """[subjects, maps], if the design has a column for each subject, as a paired one does.

    One subject may go without, where a constant stands in. Columns for a few large sites do not
    count: there must be at least as many subjects as any of them has maps.
    """
    is_flags = np.isin(matrix, (0, 1)).all(axis=0) & (matrix.sum(axis=0) > 1)
    chosen, taken = [], np.zeros(len(matrix), bool)
    for column in sorted(matrix.T[is_flags] > 0, key=np.count_nonzero):
        if not (column & taken).any():
            chosen.append(column)
            taken |= column
    members = np.array(chosen + [~taken] * (not taken.all()), float)
    if len(members) < max(members.sum(axis=1).max(), _FEWEST_SUBJECTS):
        return None
    spanned = matrix @ np.linalg.lstsq(matrix, members.T)[0]
    return members if np.allclose(spanned, members.T, atol=1e-6) else None


def whole_model(maps: GroupMaps, design: GroupDesign) -> Model:
    return _model(maps.effects, maps.variances, design.matrix, design, np.eye(len(design.matrix)))


def subject_model(maps: GroupMaps, design: GroupDesign, subjects: Array, row: Array) -> Model:
    """One value for each subject: its own share of the contrast, such as a difference."""
    shares = row @ np.linalg.pinv(design.matrix)
    members = subjects * np.where(np.abs(shares) > _TINY * np.abs(shares).max(), shares, 0)
    members = members[members.any(axis=1)]
    members /= np.linalg.norm(members, axis=1, keepdims=True)

    def combined(weights: Array, values: Array) -> Array:
        return np.array([own[own != 0] @ values[own != 0] for own in weights], np.float32)

    variances = None if maps.variances is None else combined(members**2, maps.variances)
    matrix = members @ design.matrix
    matrix[np.abs(matrix) < _TINY * np.abs(design.matrix).max(axis=0)] = 0
    return _model(combined(members, maps.effects), variances, matrix, design, members)


def _model(
    effects: Array, variances: Array | None, matrix: Array, design: GroupDesign, members: Array
) -> Model:
    kept = independent_columns(matrix)
    basis, triangle = np.linalg.qr(matrix[:, kept])
    to_basis = np.zeros((matrix.shape[1], len(kept)))
    to_basis[kept] = np.linalg.inv(triangle)
    names = np.array(design.groups or [""] * members.shape[1])
    groups = np.unique(names[np.abs(members).argmax(axis=1)], return_inverse=True)[1]
    return Model(effects, variances, basis, to_basis, groups, members)
