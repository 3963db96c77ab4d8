"""The bases stage: which basis set describes the response best, in each region?"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from .._errors import InputError
from ..design import Basis, Experiment
from ..estimators import ProgressCallback, Settings, ignore_progress
from ..estimators.vb import RegionSettings
from ..inference import (
    FittedResponse,
    NestedRow,
    ResampledRow,
    Winner,
    blocks_of_time,
    edges_of_bases,
    evidence_of,
    evidences_of,
    fitted_responses,
    judge_winner,
    model_rows,
    most_probable,
    nested_rows,
)
from ..records import Array, BasisSearchOptions, BoldInfo, Design, Prepared
from ._design import specify_design
from ._estimate import check_enough_scans
from ._regions import cut_regions

_SEARCHED_BASES = [
    Basis(name, order, length)
    for name in ("hanning", "fir")
    for length in (20.0, 32.0)
    for order in range(1, 11)
]
"""The sizes of the Hanning and FIR sets that ``--search`` tries."""


@dataclass(frozen=True, eq=False)
class BasisComparison:
    """The results of `compare_bases`: each basis set's evidence and responses in each region."""

    bold: BoldInfo
    settings: RegionSettings
    designs: dict[str, list[Design]]
    """By the name of a basis set, a design for each order and length that was tried."""
    models: list[ResampledRow]
    """The evidence of each basis set in each region: the rows of ``models.tsv``."""
    winners: list[Winner]
    """The most probable set of each region."""
    chosen: dict[str, dict[str, Design]]
    """The design of the size with the highest evidence, by region and set."""
    responses: dict[str, dict[str, dict[str, FittedResponse]]]
    """The fitted response to one event, by region, set and condition."""
    warnings: list[str]
    nested: list[NestedRow] = field(default_factory=list)
    """For each set that joins a canonical and a flexible one, what the flexible part adds."""

    @property
    def design(self) -> Design:
        """The first of the designs, for what all share: conditions, confounds and notes."""
        return next(iter(self.designs.values()))[0]


def compare_bases(
    prepared: Prepared,
    experiment: Experiment,
    options: BasisSearchOptions,
    settings: RegionSettings,
    regions: Mapping[str, Array],
    progress: ProgressCallback = ignore_progress,
) -> BasisComparison:
    """Fit each basis set to each region alone, and rank the sets by their evidence.

    `options` names the sets, and says whether to search their sizes, which are their orders and
    lengths. The basis set of `experiment` itself plays no part. `regions` has flags, [N], for each
    region by name. How firmly a set wins is judged by resampling stretches of scans.
    """
    if len(set(options.basis_sets)) < 2:
        raise InputError("There is one basis set, and nothing to compare it with. Add a --basis.")
    designs = {
        name: list(_candidate_designs(name, options.search, experiment, settings))
        for name in options.basis_sets
    }
    result = BasisComparison(prepared.bold, settings, designs, [], [], {}, {}, [])
    result.warnings.extend([*prepared.bold.warnings, *result.design.warnings])
    for label, region in cut_regions(prepared, regions).items():
        progress(label)
        best = {}
        for name, sizes in designs.items():
            tried = ((region.fit(design, settings), design) for design in sizes)
            best[name] = max(tried, key=lambda pair: evidence_of(pair[0]).total)
        evidences = evidences_of(((k, fit) for k, (fit, _) in best.items()), label, result.warnings)
        result.responses[label] = {name: fitted_responses(*pair) for name, pair in best.items()}
        result.chosen[label] = {name: design for name, (_, design) in best.items()}
        rows = model_rows(label, evidences, summary=settings.region_summary)
        # Split in time, since a region is seldom wide enough for independent blocks of voxels.
        blocks = blocks_of_time(
            (
                (fit, design, region.fit_input(design, settings).series)
                for fit, design in best.values()
            ),
            [timing.tr for timing in experiment.timings],
        )
        edges = edges_of_bases(designs, result.chosen[label], most_probable(rows).model)
        resampled, winner = judge_winner(rows, blocks, edges)
        result.models.extend(resampled)
        result.winners.append(winner)
        result.nested.extend(nested_rows(rows, blocks))
    return result


def _candidate_designs(
    name: str, search: bool, experiment: Experiment, settings: Settings
) -> Iterator[Design]:
    """Yield the designs to try for the basis set `name`.

    That is its default size or, if it is searched, each size for which there are enough scans.
    """

    def build(basis: Basis) -> Design:
        design = specify_design(replace(experiment, basis=basis, orthogonalization="none"))
        check_enough_scans(design, settings)
        return design

    first, *others = [size for size in _SEARCHED_BASES if search and size.name == name] or [
        Basis(name)
    ]
    try:
        yield build(first)
    except InputError as error:
        raise InputError(f"For the basis {name!r}: {error}") from None
    for basis in others:
        with suppress(InputError):
            yield build(basis)
