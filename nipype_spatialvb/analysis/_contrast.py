"""The contrast stage: from a stored fit to maps and clusters. It never needs a refit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems
from ..estimators import METHODS, check_t_threshold
from ..inference import (
    PPM,
    ClassicalResult,
    Contrast,
    Peak,
    RawEstimates,
    RawMaps,
    RegionRow,
    RunAgreement,
    SubjectTests,
    find_peaks,
    finding_peaks,
    other_effects,
    posterior_probability,
    ppm_of_row,
    region_rows,
    resolve_contrasts,
    run_agreement,
    t_statistics,
)
from ..records import PAPER_T_THRESHOLD, Array, ContrastOptions, Design, Findings, Fit, StoredFit

_OLD_FIT = "This fit was stored by an earlier release, without its residuals."


@dataclass(frozen=True, eq=False)
class ContrastResult:
    """All that is reported of one contrast."""

    contrast: Contrast
    ppm: PPM
    peaks: list[Peak]
    effect_threshold: float | None
    """None for a multivariate contrast, which has none."""
    options: ContrastOptions
    raw: RawMaps | None
    findings: Findings | None
    """None if they cannot be calibrated."""
    finding_peaks: list[Peak]
    regions: list[RegionRow]
    t: Array | None = None
    uncalibrated: str | None = None
    """Why there are no findings."""
    classical: ClassicalResult | None = None
    """The test of `raw` at each voxel alone, for comparison with the findings."""
    run_agreement: RunAgreement | None = None
    """Whether the runs have the same effect at the findings. None if they cannot be compared."""

    @property
    def warnings(self) -> list[str]:
        agreement, contrast = self.run_agreement, self.contrast
        text = agreement.warning(contrast.name, len(contrast.weights)) if agreement else None
        return [text] if text else []

    @property
    def probability(self) -> float:
        return self.options.probability

    @property
    def thresholded(self) -> Array:
        return np.where(self.ppm.probability > self.probability, self.ppm.probability, 0)

    @property
    def t_threshold(self) -> float:
        return self.options.t_threshold or PAPER_T_THRESHOLD

    def maps(self) -> dict[str, Array]:
        """By their names in the files. A contrast of several rows has a map of effects for each."""
        ppm, t = self.ppm, self.t
        rows = 0 if len(ppm.effect) == 1 else slice(None)
        maps = {"effect": ppm.effect[rows], "variance": ppm.variance[rows], "ppm": ppm.probability}
        if self.raw:
            maps |= {"raweffect": self.raw.effect[rows], "rawvariance": self.raw.variance[rows]}
        if self.classical:
            maps["rawz"] = self.classical.z
        if self.findings:
            maps["findings"] = np.where(self.findings.found, ppm.effect, 0)[rows]
        maps["thresholded"] = self.thresholded
        if t is not None:
            maps |= {"t": t[rows], "tthresholded": np.where(t > self.t_threshold, t, 0)[rows]}
        return maps

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.contrast.name,
            "weights": self.contrast.weights.tolist(),
            "spelling": self.contrast.spelling,
            "multivariate": self.contrast.multivariate,
            "effect_threshold": self.effect_threshold,
            "probability": self.probability,
            "n_voxels": int(np.count_nonzero(self.thresholded)),
            "n_clusters": self.peaks[-1].cluster if self.peaks else 0,
            "findings": self._summary_of(self.findings) if self.findings else None,
            "uncalibrated": self.uncalibrated,
            "regions": list(map(asdict, self.regions)),
            "classical": self._summary_of_classical(self.classical) if self.classical else None,
            "seed": self.options.seed,
            "run_agreement": asdict(self.run_agreement) if self.run_agreement else None,
            "warnings": self.warnings,
        } | ({} if self.t is None else {"t": self._summary_of_t(self.t.max(axis=0))})

    @property
    def _direction(self) -> str:
        return "both" if self.contrast.multivariate else self.options.direction

    def _summary_of_classical(self, classical: ClassicalResult) -> dict[str, Any]:
        return {
            "procedure": "Benjamini-Hochberg",
            "error_rate": self.options.error_rate,
            "direction": self._direction,
            "n_voxels": classical.n_passed,
        }

    def _summary_of_t(self, t: Array) -> dict[str, Any]:
        return {
            "threshold": self.t_threshold,
            "n_voxels": int(np.count_nonzero(t > self.t_threshold)),
            "largest": float(t.max()),
        }

    def _summary_of(self, findings: Findings) -> dict[str, Any]:
        effects = self.ppm.effect[:, findings.found]
        signs = np.sign(effects[np.abs(effects).argmax(axis=0), np.arange(effects.shape[1])])
        return {
            "control": self.options.control,
            "error_rate": self.options.error_rate,
            "direction": self._direction,
            "n_voxels": len(signs),
            "n_clusters": self.finding_peaks[-1].cluster if self.finding_peaks else 0,
            "n_positive": int(np.count_nonzero(signs > 0)),
            "n_negative": int(np.count_nonzero(signs < 0)),
            "p_value": findings.p_value,
            "nameable_clusters": [
                {"cluster": peak.cluster, "true_at_least": peak.true_at_least}
                for peak in self.finding_peaks
                if peak.peak == 1 and peak.true_at_least
            ],
        }


def contrast(
    stored: StoredFit,
    options: ContrastOptions,
    regions: Mapping[str, Array] | None = None,
    known: Sequence[Findings] = (),
) -> Iterator[ContrastResult]:
    """One contrast at a time, since a hundred of them would fill the memory.

    `known` are the findings of an earlier call with the same options, to save their time.
    """
    options.check()
    fit, space = stored.fit, stored.bold.space
    seed = stored.seed if options.seed is None else options.seed
    options = replace(options, seed=seed)
    check_t_threshold(fit.method, options.t_threshold)
    raw = RawEstimates(fit.unsmoothed, stored.design) if fit.unsmoothed else None
    tests = SubjectTests(fit.unsmoothed, stored.design) if fit.unsmoothed else None
    if regions and not raw:
        raise InputError(f"{_OLD_FIT} Regions need them. Fit the data again, or give no region.")
    finder = None
    if raw and not known and not _why_uncalibrated(fit):
        from ..inference.findings import Finder, SubjectSource  # slow to import

        finder = Finder(SubjectSource(raw, space), options, seed)
    for number, asked in enumerate(
        resolve_contrasts(options.contrasts, stored.design, fit.first_scans)
    ):
        threshold = None if asked.multivariate else options.effect_threshold
        findings = known[number] if known else None
        if raw and finder:
            findings = finder.find(asked, threshold or 0, other_effects(fit, raw, asked.weights))
        if findings and threshold is not None:
            ppm = ppm_of_row(findings.effect, findings.variance, threshold)
        else:
            ppm = posterior_probability(fit, asked, options.effect_threshold)
        rows = (
            region_rows(raw, asked.weights, regions, options.effect_threshold, seed)
            if raw and regions
            else ()
        )
        raw_maps = raw.maps(asked.weights) if raw else None
        test = tests.test(asked, raw_maps) if tests and raw_maps else None
        agreement = None
        if findings:
            signs = np.sign(ppm.effect) * findings.found
            agreement = run_agreement(fit, stored.design, asked.weights, signs)
        yield ContrastResult(
            contrast=asked,
            ppm=ppm,
            peaks=find_peaks(ppm, space, options.probability),
            effect_threshold=threshold,
            options=options,
            raw=raw_maps,
            findings=findings,
            finding_peaks=finding_peaks(findings, ppm, space, threshold) if findings else [],
            regions=list(rows),
            t=t_statistics(fit, asked),
            uncalibrated=_why_uncalibrated(fit),
            classical=test.result(options, threshold or 0) if test else None,
            run_agreement=agreement,
        )


def _why_uncalibrated(fit: Fit) -> str | None:
    if not METHODS[fit.method].is_calibrated:
        return (
            f"The {fit.method} method cannot be calibrated, so its maps have no known error rate. "
            "For findings, fit with --method adaptive."
        )
    return None if fit.unsmoothed else f"{_OLD_FIT} For findings, fit the data again."


def check_contrasts(options: ContrastOptions, design: Design | None) -> None:
    """Raise before the fit what `contrast` would raise after it."""
    with Problems() as problems:
        with problems.noted():
            options.check()
        if design:
            resolve_contrasts(options.contrasts, design)
