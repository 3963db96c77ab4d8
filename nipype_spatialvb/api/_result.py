"""A fit and its contrasts, in memory."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Image

from .. import analysis
from .._errors import InputError, listing, plural
from ..console import finding_terms
from ..geometry import Space
from ..inference import peak_rows
from ..io.files import check_writable, path_text, run_prefix, write_page
from ..io.images import statmap
from ..io.store import load_stored_fit, save_fit, stored_fit_in
from ..machine import available_cpus, use_threads, within_memory
from ..records import Array, ContrastOptions, StoredFit, doubts_among
from ._keywords import errors_in_keywords, with_keywords
from ._request import anatomy_of, contrast_options, listed_contrasts, regions_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContrastMaps:
    """One contrast's images, float32 and 0 outside the mask, and its tables.

    The images of surface data are CIFTI or GIFTI, as the runs were.
    """

    name: str
    effect: Nifti1Image
    """The posterior mean; a volume for each row of a contrast that has several."""
    variance: Nifti1Image
    """The posterior variance, likewise."""
    ppm: Nifti1Image
    """The probability that the effect exceeds the threshold or, for several rows, is not zero."""
    thresholded: Nifti1Image
    """The PPM where it exceeds the probability asked for, else 0. It is uncorrected."""
    t: Nifti1Image | None
    """The paper's t map, for ``svglm`` and ``ssglm``."""
    peaks: list[dict[str, Any]]
    """The rows of the uncorrected ``clusters.tsv``: up to three a cluster, strongest first."""

    findings: Nifti1Image | None = None
    """The effect where there is a finding, and 0 elsewhere. None for an uncalibrated fit."""
    finding_peaks: list[dict[str, Any]] | None = None
    """The rows of ``findings.tsv``: empty if nothing is found, and None if `findings` is."""
    regions: list[dict[str, Any]] = field(default_factory=list)
    """The rows of ``regions.tsv``."""
    raweffect: Nifti1Image | None = None
    """The estimate with no spatial prior. None from a stored fit of format 1."""
    rawvariance: Nifti1Image | None = None
    """Its variance, likewise."""
    tthresholded: Nifti1Image | None = None
    """`t` where it exceeds the threshold asked for, else 0. It has no known error rate."""
    summary: dict[str, Any] = field(default_factory=dict)
    """As in ``fit.json``: ``findings`` has the counts, or ``uncalibrated`` says why it has none."""
    rawz: Nifti1Image | None = None
    """The classical z of `raweffect` or, for several rows, of the F test. None if that is."""
    _space: Space | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Warnings about this contrast, such as that its runs differ by more than their noise."""
        return tuple(self.summary.get("warnings", ()))

    def __repr__(self) -> str:
        peaks = self.peaks if self.finding_peaks is None else self.finding_peaks
        sizes = {row["cluster"]: row["n_voxels"] for row in peaks}
        noun = self._space.noun if self._space else "voxel"
        text = f"{sum(sizes.values())} {plural(noun)}, {len(sizes)} clusters"
        if self.finding_peaks is None:
            return f"<ContrastMaps {self.name!r}: {text} (uncorrected)>"
        text = f"findings in {text}" if sizes else "no findings"
        return f"<ContrastMaps {self.name!r}: {text} ({finding_terms(self.summary)})>"


class FitResult:
    """One subject's posterior, as `fit` and `load_fit` return it. No contrast needs a refit."""

    __slots__ = ("_series", "_stored")

    def __init__(self, _stored: StoredFit, _series: list[Array] | None = None, /) -> None:
        self._stored, self._series = _stored, _series

    @property
    def method(self) -> str:
        """The estimator."""
        return self._stored.fit.method

    @property
    def regressors(self) -> tuple[str, ...]:
        """The task regressors, which a contrast can name."""
        return self._stored.design.regressors

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met, or the chains mixed."""
        return bool(self._stored.fit.convergence.converged)

    @property
    def log_evidence(self) -> float | None:
        """None for a method that has none."""
        return self._stored.fit.evidence.total if self._stored.fit.evidence else None

    @property
    def held_out_score(self) -> float | None:
        """For ``diffusion``: how well a fit of each half of the scans predicts the other, in nats.

        Unlike the evidence, it is fair between the priors of one design.
        """
        score: float | None = self.summary.get("held_out_score")
        return score

    @property
    def effect_units(self) -> str:
        """Of effects and effect thresholds."""
        return self._stored.effect_units

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that casts doubt on the data, the design or the fit."""
        return tuple(map(with_keywords, self._stored.warnings))

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the warnings which say that the design may not fit the data."""
        return tuple(doubts_among(self.warnings))

    @property
    def mask(self) -> Nifti1Image:
        """The voxels that were analysed."""
        return self._image(np.ones(self._stored.bold.space.n_voxels), np.uint8)

    @property
    def maps(self) -> dict[str, Nifti1Image]:
        """The images that belong to no contrast, such as ``smoothness`` or ``run-01_noisesd``."""
        fit = self._stored.fit
        found = fit.maps | ({"logevidence": fit.evidence.contributions} if fit.evidence else {})
        for name, runs in fit.noise_maps.items():
            found |= {run_prefix(i, len(runs)) + name: values for i, values in enumerate(runs)}
        return {name: self._image(values) for name, values in found.items()}

    @property
    def summary(self) -> dict[str, Any]:
        """Settings, hyperparameters and notes, as in ``fit.json``."""
        return analysis.summarise(self._stored)

    def contrast(
        self,
        expression: str | Sequence[Any],
        *,
        effect_threshold: float = 0.0,
        probability: float = ContrastOptions.probability,
        control: str = ContrastOptions.control,
        error_rate: float = ContrastOptions.error_rate,
        direction: str = ContrastOptions.direction,
        region: Any = None,
        sphere: Any = None,
        atlas: Any = None,
        t_threshold: float | None = None,
        seed: int | None = None,
    ) -> ContrastMaps:
        """One contrast's findings, regions and maps. The keywords are the command's flags.

        `expression` is as in ``"face - house"`` or ``"faces=face - house"``, with ``;`` between
        rows that are tested together; or a T or F tuple as for Nipype's ``EstimateContrast``.
        `region` and `atlas` are paths, images or 3-D arrays, and `sphere` is (x, y, z, radius) in
        mm; each may be a list. Without a `seed`, the fit's is used.
        """
        asked = contrast_options(
            [expression],
            effect_threshold=effect_threshold,
            probability=probability,
            control=control,
            error_rate=error_rate,
            direction=direction,
            t_threshold=t_threshold,
            seed=seed,
        )
        with errors_in_keywords(), within_memory(), use_threads(available_cpus()):
            regions = regions_of(self._stored.bold.space, region, sphere, atlas)
            (result,) = analysis.contrast(self._stored, asked, regions)
            maps = contrast_maps(result, self._stored.bold.space, result.summary())
        for message in maps.warnings:
            warnings.warn(message, UserWarning, stacklevel=2)
        return maps

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the stored fit, for `load_fit`, ``ComputePPM`` or ``spatialvb compare``."""
        save_fit(target := writable(path), self._stored)
        return target

    def write_report(
        self,
        path: str | os.PathLike[str],
        contrasts: str | Sequence[str | Sequence[Any]] = (),
        *,
        effect_threshold: float = 0.0,
        probability: float = ContrastOptions.probability,
        anatomy: Any = None,
        control: str = ContrastOptions.control,
        error_rate: float = ContrastOptions.error_rate,
        direction: str = ContrastOptions.direction,
        region: Any = None,
        sphere: Any = None,
        atlas: Any = None,
        t_threshold: float | None = None,
        seed: int | None = None,
    ) -> Path:
        """Write the HTML report. `anatomy` is a path or an image to draw the maps on.

        The other keywords are those of `contrast`. A loaded fit holds no scans, so its report does
        not show data against fit.
        """
        from ..report import render_fit

        asked = contrast_options(
            listed_contrasts(contrasts),
            effect_threshold=effect_threshold,
            probability=probability,
            control=control,
            error_rate=error_rate,
            direction=direction,
            t_threshold=t_threshold,
            seed=seed,
        )
        target = writable(path)
        with errors_in_keywords(), within_memory(), use_threads(available_cpus()):
            anatomy = anatomy_of(self._stored.bold.space, anatomy)
            regions = regions_of(self._stored.bold.space, region, sphere, atlas)
            results, series = analysis.contrast(self._stored, asked, regions), self._series
            read = (lambda run, voxels: series[run][:, voxels].astype(float)) if series else None
            return write_page(target, render_fit(self._stored, results, None, anatomy, read))

    def __repr__(self) -> str:
        bold = self._stored.bold
        parts = [
            f"{self.method}, {'converged' if self.converged else 'NOT converged'}",
            f"{bold.space.n_voxels} {plural(bold.space.noun)}, "
            f"{' + '.join(str(r.n_scans) for r in bold.runs)} scans",
            f"regressors {listing(self.regressors, limit=8)}",
            *(["the design may NOT fit the data"] if self.doubts else []),
            *([f"warnings: {len(self.warnings)}"] if self.warnings else []),
        ]
        return f"<FitResult {'; '.join(parts)}>"

    def _image(self, values: Array, dtype: type = np.float32) -> Nifti1Image:
        image: Nifti1Image = self._stored.bold.space.image(values, dtype)
        return image


def contrast_maps(
    result: analysis.ContrastResult, space: Space, summary: dict[str, Any]
) -> ContrastMaps:
    images: Any = {"t": None} | {
        name: statmap(name, space, own) for name, own in result.maps().items()
    }
    return ContrastMaps(
        name=result.contrast.name,
        peaks=peak_rows(result.peaks, space),
        finding_peaks=peak_rows(result.finding_peaks, space, of_findings=True)
        if result.findings
        else None,
        regions=list(map(asdict, result.regions)),
        summary=summary,
        _space=space,
        **images,
    )


def load_fit(path: str | os.PathLike[str]) -> FitResult:
    """Open a stored fit: its file, the folder of ``spatialvb fit``, or that of a subject."""
    return FitResult(load_stored_fit(Path(stored_fit_in(path_text(path)))))


def writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path_text(path)).absolute()
    if target.is_dir():
        raise InputError(f"{target}: this is a folder. Give the name of a file.")
    check_writable(target.parent)
    target.parent.mkdir(parents=True, exist_ok=True)
    return target
