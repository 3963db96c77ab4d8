"""Maps drawn over slices of the mean image."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nibabel import orientations

from .._records.arrays import Array
from .._records.bold import BoldInfo
from ..inference._clusters import Peak

_MAX_SLICES = 12
_COLUMNS = 6
_MARKED_CLUSTERS = 6
_SIDES = ("P", "A"), ("L", "R"), ("L", "R")


@dataclass(frozen=True)
class ColourScale:
    name: str
    low: float
    high: float
    label: str


class SliceView:
    """Axial slices through the strongest peaks and the rest of the mask, left on the left."""

    def __init__(self, bold: BoldInfo, peaks: list[Peak]) -> None:
        self._space = space = bold.space
        self._turn = orientations.io_orientation(space.affine)
        self._affine = space.affine @ orientations.inv_ornt_aff(self._turn, space.mask.shape)
        inside = np.argwhere(self._orient(space.mask))
        low, high = inside.min(axis=0), inside.max(axis=0)
        flat = np.flatnonzero(low == high)
        self._axis = int(flat[-1]) if len(flat) else 2
        self._plane = [axis for axis in range(3) if axis != self._axis]
        self._low, self._high, self._middle = low, high, inside.mean(axis=0)
        self._background = self._orient(bold.mean_image)
        self._grey = np.percentile(bold.mean_image[space.mask], [0, 99.5])
        to_grid = np.linalg.inv(self._affine)
        self._marks = {
            peak.cluster: np.rint(to_grid @ [peak.x, peak.y, peak.z, 1])[:3].astype(int)
            for peak in peaks
            if peak.peak == 1 and peak.cluster <= _MARKED_CLUSTERS
        }
        self._levels = self._choose_levels(int(low[self._axis]), int(high[self._axis]))

    def draw(self, values: Array, scale: ColourScale) -> Figure:
        """Voxels that are NaN in `values` show the mean image."""
        volume = self._orient(self._space.to_volume(values.astype(float), np.nan))
        sizes = np.linalg.norm(self._affine[:3, :3], axis=0)[self._plane]
        width, height = (self._high - self._low + 5)[self._plane] * sizes
        columns = min(len(self._levels), _COLUMNS)
        rows = -(-len(self._levels) // columns)
        panel = min(10 / columns * height / width, 4.0)
        figure = Figure(figsize=(11, rows * (panel + 0.3) + 0.2), facecolor="white")
        grid = figure.add_gridspec(
            rows, columns, left=0.005, right=0.9, bottom=0.02, top=1 - 0.3 / figure.get_figheight()
        )
        grid.update(wspace=0.02, hspace=0.3 / panel)
        for position, level in enumerate(self._levels):
            axes = figure.add_subplot(grid[position], xticks=[], yticks=[], facecolor="black")
            for image, colours, (low, high) in (
                (self._background, "gray", (min(self._grey[0], 0), self._grey[1])),
                (volume, scale.name, (scale.low, scale.high)),
            ):
                shown = axes.imshow(
                    image.take(level, self._axis).T,
                    cmap=colours,
                    vmin=low,
                    vmax=high,
                    origin="lower",
                    aspect=sizes[1] / sizes[0],
                    interpolation="nearest",
                )
            self._annotate(axes, level)
        figure.colorbar(shown, figure.add_axes((0.915, 0.1, 0.015, 0.78)), label=scale.label)
        return figure

    def _annotate(self, axes: Axes, level: int) -> None:
        across, up = self._plane
        axes.set_xlim(self._low[across] - 2.5, self._high[across] + 2.5)
        axes.set_ylim(self._low[up] - 2.5, self._high[up] + 2.5)
        point = self._middle.copy()
        point[self._axis] = level
        millimetres = self._affine[self._axis] @ [*point, 1]
        axes.set_title(f"{'xyz'[self._axis]} = {round(millimetres)} mm", fontsize=9, pad=3)
        for side, x in zip(_SIDES[self._axis], (0.05, 0.95), strict=True):
            axes.text(x, 0.93, side, color="white", ha="center", transform=axes.transAxes)
        for cluster, index in self._marks.items():
            if index[self._axis] == level:
                inward = 16 if index[across] < self._middle[across] else -16
                axes.annotate(
                    str(cluster),
                    (index[across], index[up]),
                    (inward, 14),
                    textcoords="offset points",
                    ha="center",
                    fontsize=8,
                    bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white"},
                    arrowprops={"arrowstyle": "-", "color": "#00a0a0", "shrinkB": 3},
                )

    def _choose_levels(self, low: int, high: int) -> list[int]:
        """The peaks' slices, then whichever lie furthest from those already chosen."""
        chosen = {int(index[self._axis]) for index in self._marks.values()}
        candidates = np.arange(low, high + 1)
        while len(chosen) < min(_MAX_SLICES, len(candidates)):
            taken = np.array([low - 1, high + 1, *chosen])
            chosen.add(int(candidates[np.abs(candidates[:, None] - taken).min(axis=1).argmax()]))
        return sorted(chosen)

    def _orient(self, volume: Array) -> Array:
        return np.asarray(orientations.apply_orientation(volume, self._turn))
