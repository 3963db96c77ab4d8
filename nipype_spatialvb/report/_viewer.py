"""What viewer.js reads: the digits that it shows, as compressed whole numbers."""

from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..records import Array
from ._colours import ColourScale
from ._digits import round_effects
from ._packing import packed
from ._painters import Painter

_BYTES_OF_SETTINGS = 7000
"""Of one contrast: its colours, and the viewer's place in the page."""


class ViewerData:
    """Gathers contrasts, and gives as much of them as there is room for."""

    def __init__(self, painter: Painter, most_bytes: int) -> None:
        self._grid, self._painter, self._most_bytes = painter.grid, painter, most_bytes
        self._settings: list[dict[str, Any]] = []
        self._passed: list[str | None] = []
        self._whole: list[str | None] = []

    def add(
        self,
        effect: Array,
        sd: Array,
        row: Array,
        probability: Array,
        passed: Array,
        found: Array,
        scales: Sequence[ColourScale],
        start: int,
    ) -> None:
        """Maps are [N], and `scales` those of the probability, the effect and the findings."""
        shade = scales[0].shades(np.where(passed, probability, np.nan))
        finding = scales[2].shades(np.where(found, effect, np.nan))
        maps = shade, finding, np.rint(1000 * probability), row, *round_effects(effect, sd)
        fields = np.array([values[self._grid.order] for values in maps], dtype=np.int32)
        for packs, kept in ((self._whole, True), (self._passed, fields[:2].any(axis=0))):
            has_room = sum(len(pack or "") for pack in packs) < self._most_bytes
            packs.append(packed(fields * kept) if has_room else None)
        self._settings.append(
            {
                "start": self._grid.places[start].tolist(),
                "limit": scales[1].high,
                "colours": [b64encode(scale.colours.tobytes()).decode() for scale in scales],
            }
        )

    def within(self, room: int) -> dict[str, Any] | None:
        """Each contrast first gets its findings and voxels above the threshold, then the rest."""
        if not self._settings:
            return None
        scene, n_bytes = self._painter.for_viewer()
        room -= n_bytes
        contrasts: list[Any] = [None] * len(self._settings)
        for is_whole, packs in ((False, self._passed), (True, self._whole)):
            for index, pack in enumerate(packs):
                held = len(contrasts[index]["fields"]) if contrasts[index] else -_BYTES_OF_SETTINGS
                if pack and len(pack) - held <= room:
                    room -= len(pack) - held
                    contrasts[index] = self._settings[index] | {"fields": pack, "whole": is_whole}
        if not any(contrasts):
            return None
        return scene | {"contrasts": contrasts}
