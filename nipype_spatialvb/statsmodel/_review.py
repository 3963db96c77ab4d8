"""What the data show of a model, gathered over all its groups of runs or inputs."""

from dataclasses import dataclass, field

from .._errors import InputError, Problems, listing
from ..io.confounds import may_be_absent
from ._variables import Namespace, is_pattern


@dataclass
class Review:
    """One subject may lack a level. A name that all lack is a mistake."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    asked: dict[tuple[str, str], bool] = field(default_factory=dict)
    """By its field, each name, and whether any data have it."""
    choices: dict[str, None] = field(default_factory=dict)
    _lacked: dict[tuple[str, str], None] = field(default_factory=dict)
    _needs: dict[str, bool] = field(default_factory=dict)
    _references: dict[tuple[str, str], str] = field(default_factory=dict)

    def saw(self, where: str, name: str, is_present: bool) -> None:
        self.asked[where, name] = self.asked.get((where, name), False) or is_present
        if not is_present and where.endswith("Model.X"):
            self._lacked[where, name] = None

    def needs(self, is_met: bool, otherwise: str) -> None:
        """The message is a fault if no group meets it."""
        self._needs[otherwise] = self._needs.get(otherwise, False) or is_met

    def take(self, variables: Namespace) -> None:
        self.notes += variables.notes
        self.warnings += variables.warnings
        for key, is_present in variables.asked.items():
            self.saw(*key, is_present)
        for (where, name), level in variables.references.items():
            if (first := self._references.setdefault((where, name), level)) != level:
                self.needs(
                    False,
                    f"{where}: the first level of {name!r} is {first!r} in some runs or groups "
                    f"and {level!r} in others, so their effects differ in meaning. Name one.",
                )

    @property
    def mistakes(self) -> list[tuple[str, str]]:
        unknown = (key for key, is_present in self.asked.items() if not is_present)
        return [key for key in unknown if not (is_pattern(key[1]) or may_be_absent(key[1]))]

    def settle(self, is_whole: bool = True) -> None:
        """After each node. In a part of a study, what all lack may still be only a gap."""
        mistakes = self.mistakes
        self.warnings += [
            f"{where}: {name!r} matches nothing in these data."
            for (where, name), is_present in self.asked.items()
            if not is_present and ((where, name) not in mistakes or not is_whole)
        ]
        for where, name in filter(self.asked.get, self._lacked):
            if not (may_be_absent(name) or "outlier" in name):
                said = self.warnings if is_pattern(name) else self.notes
                said.append(f"{where}: some runs or groups have nothing for {name!r}.")
        first = {name: where for where, name in reversed(mistakes)}
        faults = [
            f"{where}: {name!r} is not in the design, or has no value but 0, for any subject. "
            f"Correct or remove it. There are {listing(self.choices, 25) or 'no others'}."
            for name, where in reversed(first.items())
        ] or [text for text, is_met in self._needs.items() if not is_met]
        self.asked, self.choices, self._lacked, self._needs = {}, {}, {}, {}
        with Problems() as problems:
            for text in faults if is_whole else ():
                with problems.noted():
                    raise InputError(text)
