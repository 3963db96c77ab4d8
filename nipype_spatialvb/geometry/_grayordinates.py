"""CIFTI's space: hemispheres and subcortical structures, none of which borders on another."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._errors import InputError, joined
from ._mesh import Mesh
from ._space import Diffusion, Graph, Space
from ._volume import Volume

_PREFIX = "CIFTI_STRUCTURE_"


@dataclass(frozen=True, eq=False)
class Grayordinates(Space):
    """The analysed vertices and voxels of a CIFTI file.

    They are ordered by structure, and within each as its `Mesh` or `Volume` orders them.
    """

    noun = "grayordinate"

    listed: Mapping[str, Mesh | Volume]
    """All the grayordinates that the files have, analysed or not, by the name of their structure.
    """
    rows: Array
    """The row in a file of each listed grayordinate, [listed]."""
    mask: Array
    """A boolean array that is true at the listed grayordinates which are analysed, [listed]."""

    @cached_property
    def pieces(self) -> dict[str, Mesh | Volume]:
        """The analysed part of each structure that has one, by the structure's name."""
        ends = np.cumsum([piece.n_voxels for piece in self.listed.values()])
        flags = zip(self.listed.items(), np.split(self.mask, ends[:-1]), strict=True)
        return {
            name: piece if kept.all() else piece.select(kept)
            for (name, piece), kept in flags
            if kept.any()
        }

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.mask))

    def positions(self) -> Array:
        return np.concatenate([piece.positions() for piece in self.pieces.values()])

    def extents(self) -> Array:
        return np.concatenate([piece.extents() for piece in self.pieces.values()])

    def describe_voxels(self) -> str:
        kinds = {type(piece): piece for piece in self.pieces.values()}
        words = {Mesh: "", Volume: "subcortical voxels of "}
        return joined(words[kind] + piece.describe_voxels() for kind, piece in kinds.items())

    def voxel_at(self, point: Sequence[float]) -> int:
        found, first = [], 0
        for piece in self.pieces.values():
            with suppress(InputError):
                found.append(first + piece.voxel_at(point))
            first += piece.n_voxels
        if not found:
            raise InputError(
                f"The point {list(point)} lies near no analysed grayordinate. Give x, y and z in "
                "mm, on the surface or in a subcortical structure."
            )
        return found[int(self.distances_from(point)[found].argmin())]

    def graph(self) -> Graph:
        return self._graph

    @cached_property
    def _graph(self) -> Graph:
        """The graphs of the pieces as one, built once."""
        return _disjoint_union([piece.graph() for piece in self.pieces.values()])

    def diffusion(self, total_rate: float) -> Diffusion:
        """Return one step of smoothing within each piece. Its `rates` are the largest piece's."""
        parts = [piece.diffusion(total_rate) for piece in self.pieces.values()]
        sizes = [part.graph.n_voxels for part in parts]
        return Diffusion(
            _disjoint_union([part.graph for part in parts]),
            parts[int(np.argmax(sizes))].rates,
            np.hstack(
                [
                    np.pad(part.coordinates, ((0, 3 - len(part.coordinates)), (0, 0)))
                    for part in parts
                ]
            ),
            np.repeat([part.inverse_squares for part in parts], sizes),
            lambda steps: np.hstack([part.unbounded_spreads(steps) for part in parts]),
        )

    def select(self, voxels: Array) -> "Grayordinates":
        mask = np.zeros_like(self.mask)
        mask[np.flatnonzero(self.mask)[voxels]] = True
        return replace(self, mask=mask)

    def whole(self) -> "Grayordinates":
        return replace(self, mask=np.ones_like(self.mask))

    def matches(self, other: Space) -> bool:
        return (
            isinstance(other, Grayordinates)
            and list(self.pieces) == list(other.pieces)
            and all(piece.matches(other.pieces[name]) for name, piece in self.pieces.items())
        )

    def image(self, values: Array, dtype: type = np.float32) -> Any:
        """Turn maps into a CIFTI dense scalar image, which is float32 whatever `dtype`."""
        from nibabel.cifti2 import Cifti2Image, ScalarAxis

        data = self.to_file_order(np.atleast_2d(values).astype(np.float32))
        names = ScalarAxis([f"#{number}" for number in range(1, len(data) + 1)])
        # Given the header, nibabel would copy and check every index, for most of a second.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataobj shape")
            image: Any = Cifti2Image(data)
        image.header.matrix.extend([names.to_mapping(0), self._index_map])
        image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
        return image

    def structures(self) -> Array:
        return np.repeat(list(self.pieces), [piece.n_voxels for piece in self.pieces.values()])

    def vertex_numbers(self) -> Array:
        return np.concatenate([piece.vertex_numbers() for piece in self.pieces.values()])

    # For reading and writing files, and for pictures.

    def axis(self) -> Any:
        """Build nibabel's `BrainModelAxis` for the rows of the files, analysed or not."""
        from nibabel.cifti2 import BrainModelAxis

        whole, order = self.whole(), np.argsort(self.rows)
        volumes = [piece for piece in self.listed.values() if isinstance(piece, Volume)]
        voxels = [
            piece.indices() if isinstance(piece, Volume) else np.full((piece.n_voxels, 3), -1)
            for piece in self.listed.values()
        ]
        sizes = {
            name: len(piece.mask) for name, piece in self.listed.items() if isinstance(piece, Mesh)
        }
        return BrainModelAxis(
            np.char.add(_PREFIX, whole.structures()[order]),
            np.concatenate(voxels)[order],
            whole.vertex_numbers()[order],
            volumes[0].affine if volumes else None,
            volumes[0].mask.shape if volumes else None,
            {_PREFIX + name: size for name, size in sizes.items()},
        )

    @cached_property
    def _index_map(self) -> Any:
        """The `axis` as the entry of a CIFTI header, built once for all images."""
        return self.axis().to_mapping(1)

    def to_values(self, data: Array) -> Array:
        """Take the analysed grayordinates from data in a file's order: [..., rows] to [..., N]."""
        return data.take(self.rows[self.mask], axis=-1)

    def to_file_order(self, values: Array, fill: float = 0) -> Array:
        """Put maps in a file's order, with `fill` outside the mask: [..., N] to [..., rows]."""
        data = np.full(values.shape[:-1] + self.rows.shape, fill, values.dtype)
        data[..., self.rows[self.mask]] = values
        return data


def _disjoint_union(graphs: Sequence[Graph]) -> Graph:
    """Join `graphs` into one, with no edge between them and the largest's interior degree."""
    adjacency = sparse.csr_array(sparse.block_diag([graph.adjacency for graph in graphs], "csr"))
    largest = max(graphs, key=lambda graph: graph.n_voxels)
    degrees = np.concatenate([graph.full_degrees() for graph in graphs])
    return Graph(adjacency, largest.interior_degree, degrees)
