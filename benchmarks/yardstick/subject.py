"""One subject's findings, in runs that are given a design unrelated to them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive.unsmoothed import fit_flat
from nipype_spatialvb.inference import RawEstimates
from nipype_spatialvb.inference.findings import Finder, SubjectSource
from nipype_spatialvb.records import Array, FindingOptions

from .data import Run
from .designs import unrelated_design
from .methods import Estimate, smoothed_glm
from .strict import ONLY_ROW, RATE, benjamini_hochberg

_PEER_KERNEL = 6


class SubjectNoise:
    """One subject's `Noise`. A planted effect leaves the residuals alone, so one fit serves."""

    def __init__(self, run: Run, seed: int) -> None:
        self._run, self.space, self._design = run, run.space, unrelated_design(run, seed)
        data = FitInput([run.series], self._design, run.space)
        self._fit = fit_flat(data, AdaptiveSettings())[1]
        part = self._design.runs[0]
        self.freedom = part.n_scans - part.task.shape[1] - part.nuisance.shape[1]
        self._peers: dict[float | None, Estimate] = {}

    @property
    def standard_error(self) -> float:
        return np.median(self._peer(None).sd)

    def source(self, effect: Array) -> SubjectSource:
        fit = replace(self._fit, mean=self._fit.mean + effect / self._fit.basis)
        return SubjectSource(RawEstimates(fit, self._design), self.space)

    def classical_t(self, effect: Array, fwhm: float | None) -> Array:
        (mean,), (sd,) = self._peer(fwhm)
        return (mean + self._run.holding(effect[None]).smoothed(fwhm)[0]) / sd

    def _peer(self, fwhm: float | None) -> Estimate:
        """Return nilearn's fit of the run after this smoothing, which is made only once."""
        if fwhm not in self._peers:
            self._peers[fwhm] = smoothed_glm(fwhm, [self._run], self._design)
        return self._peers[fwhm]


def report_null_findings(source: Callable[[int], Run], seeds: range, peer: bool) -> None:
    """Print the share of null analyses with any finding. `joint` never finds more than `fdr`."""
    hits = defaultdict(list)
    for seed in seeds:
        noise = SubjectNoise(source(seed // 4), seed)  # every run meets every kind of design
        nothing = np.zeros(noise.space.n_voxels)
        finder = Finder(noise.source(nothing), FindingOptions(error_rate=RATE), seed)
        hits["The whole mask's test"].append(passed := finder.passes(finder.p_value(ONLY_ROW)))
        hits["Findings"].append(passed and finder.find(ONLY_ROW).found.any())
        for fwhm in (None, _PEER_KERNEL) if peer else ():
            found = benjamini_hochberg(noise.classical_t(nothing, fwhm), noise.freedom)
            hits[f"Benjamini-Hochberg, {fwhm or 0} mm"].append(found.any())
    is_block = np.array(seeds) % 2 == 1
    print("| Method | All, % | Events, % | Blocks, % |\n|---|---|---|---|")
    for name, values in hits.items():
        shares = [100 * np.mean(values, where=where) for where in (True, ~is_block, is_block)]
        print(f"| {name} | {' | '.join(f'{share:.1f}' for share in shares)} |")
