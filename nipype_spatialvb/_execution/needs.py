"""How much memory and time a node needs, in a process of its own.

The coefficients are upper bounds, fitted to peaks at several numbers of voxels, scans, runs,
regressors and lags. ``benchmarks/memory.py`` checks them at other sizes.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

from .. import interfaces
from .._records.settings import MAX_EIGENMODE_VOXELS, SAMPLERS
from .size import Size

Options = Mapping[str, Any]

_MB, _MARGIN = 1e6, 1.25
_LEAST_MINUTES, _SLOWER_MACHINE = 15, 10
_SLOWER_SAMPLER = 4
"""Less, since its time is well known, and it resumes."""
_REFERENCE = Size(n_voxels=60_000, scans=(350,), n_regressors=8, n_nuisance=11)
_SPHERE_VOXELS, _REGION_VOXELS = 2000, 10_000
_LARGEST_BASIS = 11


class Needs(NamedTuple):
    bytes: float
    minutes: int


class _Cost(NamedTuple):
    base_megabytes: float
    """Libraries, and compiling the kernels."""
    weights: tuple[float, ...]
    """Of the terms in `_bytes_per_voxel`."""
    seconds: float
    """On one core, at the reference size; for a sampler, per sweep of a chain."""


_SPARSE = _Cost(310, (2400, 1, 0.3, 0, 1.3, 2.55), 5)
_COSTS = {
    "adaptive": _Cost(350, (970, 1.75, 1.5, 3.8, 0, 2.15), 15),
    "vb": _Cost(330, (300, 1, 0.6, 7.3, 17.5, 2.1), 6),
    "joint": _Cost(350, (300, 1, 0.6, 11.5, 25, 6), 200),
    "diffusion": _Cost(320, (2030, 1, 0.4, 0.8, 32, 0.5), 10),
    "svglm": _SPARSE,
    "ssglm": _SPARSE,
    "mcmc": _Cost(390, (1680, 2.1, 2.2, 3.8, 21, 6.3), 0.3),
    "svaro": _Cost(420, (1370, 2.25, 1.8, 1.9, 17.5, 6.4), 0.3),
}
_METHODS = {interfaces.EstimateAdaptive: "adaptive", interfaces.EstimateDiffusion: "diffusion"}


def needs_of(interface: Any, size: Size, options: Options) -> Needs:
    if "fit_file" in interface._outputs().trait_names():
        return _of_fit(_METHODS.get(type(interface)) or options["method"], size, options)
    if isinstance(interface, interfaces.PrepareBOLD):
        series = 4 * size.n_read * sum(size.scans)
        images = (40 + 16 * len(size.scans)) * size.n_grid
        return Needs(170 * _MB + 1.1 * series + images, _minutes(series / (20 * _MB)))
    if isinstance(interface, interfaces.CompareBases):
        return _of_regions(replace(size, n_regressors=_LARGEST_BASIS * size.n_regressors), options)
    if isinstance(interface, interfaces.BayesianANOVA) and _region_voxels(options):
        return _of_regions(size, options)
    stored = _stored_bytes(size, options)
    if isinstance(interface, interfaces.CompareModels):
        files = filter(os.path.exists, options.get("fit_files", ()))
        stored = 2 * sum(map(os.path.getsize, files)) or stored * len(
            options.get("model_names", ())
        )
    if isinstance(interface, interfaces.ComputePPM):
        return Needs(140 * _MB + stored, _LEAST_MINUTES)
    if "workflow_graph" in interface.inputs.trait_names():  # it draws
        return Needs(250 * _MB + stored + 40 * size.n_grid, _LEAST_MINUTES)
    return Needs(180 * _MB + (40 * size.n_grid if "tissue_maps" in options else 0), _LEAST_MINUTES)


def _of_fit(method: str, size: Size, options: Options) -> Needs:
    cost, per_voxel = _COSTS[method], _bytes_per_voxel(method, size, options["ar_order"])
    complexity = max(per_voxel / _bytes_per_voxel(method, _REFERENCE, 3), 1) ** 1.5
    seconds = cost.seconds * complexity * size.n_voxels / _REFERENCE.n_voxels
    held = per_voxel * size.n_voxels
    if method in SAMPLERS:
        held *= max(0.5 + options["chains"] / 4, 1)
        seconds *= options["chains"] * options["max_iterations"] * _SLOWER_SAMPLER / _SLOWER_MACHINE
    if options.get("eigenmodes"):
        largest = size.n_plane if options["slicewise"] else size.n_voxels
        largest = min(largest, size.n_voxels, MAX_EIGENMODE_VOXELS)
        held += 4 * 8 * largest**2
        seconds += size.n_voxels * largest**2 / 1e10
    return Needs(cost.base_megabytes * _MB + _MARGIN * held, _minutes(seconds))


def _bytes_per_voxel(method: str, size: Size, ar_order: int) -> float:
    k, lags, n_runs = size.n_regressors, ar_order + 1, len(size.scans)
    terms = (
        1,
        4 * (sum(size.scans) if method in SAMPLERS else max(size.scans)),
        8 * n_runs * lags * (k + size.n_nuisance),
        8 * n_runs * lags**2,
        8 * k,
        8 * k**2,
    )
    return sum(weight * term for weight, term in zip(_COSTS[method].weights, terms, strict=True))


def _of_regions(size: Size, options: Options) -> Needs:
    """Regions are cut from one run at a time. Their own size is only guessed."""
    region = replace(size, n_voxels=min(size.n_voxels, _region_voxels(options)))
    fit = _of_fit(options["method"], region, options)
    extra = 20 * _MB + _MARGIN * 4 * size.n_voxels * max(size.scans)
    return Needs(fit.bytes + extra, fit.minutes * (4 if options.get("search") else 2))


def _region_voxels(options: Options) -> int:
    if options.get("region_images"):
        return _REGION_VOXELS
    return _SPHERE_VOXELS if options.get("spheres") else 0


def _stored_bytes(size: Size, options: Options) -> float:
    noise = 32 * len(size.scans) * (options.get("ar_order", 3) + 2)
    return float(size.n_voxels * (400 + 10 * size.n_regressors**2 + noise))


def _minutes(seconds: float) -> int:
    return _LEAST_MINUTES + ceil(_SLOWER_MACHINE * seconds / 60)
