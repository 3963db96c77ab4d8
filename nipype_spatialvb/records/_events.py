"""The experiment as every reader delivers it, whatever the file format."""

from dataclasses import dataclass, field

from .._arrays import Array


@dataclass(frozen=True, eq=False)
class Modulator:
    name: str
    values: Array
    """One per event."""
    order: int = 1


@dataclass(frozen=True, eq=False)
class Condition:
    """The events of one kind in one run, in seconds from the start of the first scan."""

    name: str
    onsets: Array
    durations: Array
    amplitudes: Array
    modulators: tuple[Modulator, ...] = ()
    levels: tuple[str, ...] = ()
    """Of each factor, if it is a cell of an ANOVA."""


@dataclass(frozen=True, eq=False)
class Events:
    """The conditions of one run."""

    source: str
    conditions: tuple[Condition, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unorthogonalized: tuple[str, ...] = ()
    """Conditions whose columns the file asks to leave as they are."""


@dataclass(frozen=True, eq=False)
class Columns:
    """Named series with one value per scan of a run: confounds, or a ready design."""

    source: str
    series: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def n_rows(self) -> int | None:
        return next(map(len, self.series.values()), None)
