"""One node of a BIDS Stats Model."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._errors import each, listing
from ..design import Basis
from ._compute import COMPUTING
from ._fields import Fields, is_empty, plain
from ._formula import INTERCEPT, Formula
from ._instruction import Action, ModelInstruction
from ._munge import MUNGING
from ._responses import hrf_basis
from ._software import read_software

LEVELS = RUN, SESSION, SUBJECT, DATASET = "Run", "Session", "Subject", "Dataset"
_USUAL_GROUPS = {
    RUN: ["run", "session", "subject"],
    SESSION: ["session", "subject", "contrast"],
    SUBJECT: ["subject", "contrast"],
    DATASET: ["contrast"],
}
_INSTRUCTIONS = COMPUTING | MUNGING
_PYBIDS = "pybids-transforms-v1"
_OF_MATLAB = ("bidspm", "bids-matlab", "cpp_spm")
_TESTS = ("t", "F", "pass")
_BRAIN_MASK = {"desc": "brain", "suffix": "mask", "datatype": "func"}


@dataclass(frozen=True)
class ModelContrast:
    name: str
    rows: list[dict[str, float]]
    """Weights by column."""
    test: str
    where: str

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))


class Dummies(NamedTuple):
    names: list[str]
    """Empty for all columns."""
    test: str
    where: str

    def contrast(self, column: str) -> ModelContrast:
        return ModelContrast(column, [{column: 1.0}], self.test, self.where)


@dataclass(frozen=True, eq=False)
class ModelNode:
    name: str
    level: str
    group_by: list[str]
    instructions: list[Action]
    x: list[str]
    formula: Formula | None
    hrf: tuple[list[str], Basis] | None
    high_pass: float
    """The period in seconds, or 0."""
    contrasts: list[ModelContrast]
    dummies: Dummies | None
    settings: dict[str, Any]
    place: str
    """The file and the node, for messages."""
    content: Mapping[str, Any]
    notes: list[str]
    warnings: list[str]

    def where(self, field: str) -> str:
        return f"{self.place}, {field}"


def read_node(content: Any, source: str, number: int = 0) -> ModelNode:
    fields = Fields(content, source, f"Nodes[{number}]")
    name = (fields.names("Name") or [""])[0]
    if not name:
        raise fields.error("Name", "it is empty. Name the node")
    fields.place, fields.path = f"{source}, node {name!r}", ""
    notes: list[str] = []
    warnings: list[str] = []
    level = fields.choice("Level", LEVELS)
    group_by = _group_by(fields, level, notes)
    instructions = _instructions(fields)
    if not fields.has("Model"):
        raise fields.error("Model", "it is missing. Add it")
    model = fields.part("Model")
    x, kind = model.names("X"), model.choice("Type", ("glm", "meta"), "glm")
    if not x:
        raise model.error("X", "it is empty. List the predictors")
    if kind == "meta" and level == RUN:
        raise model.error("Type", "a Run node has no estimates to pool. Give glm")
    if kind == "meta" and level == DATASET:
        warnings.append(
            f"{model.where('Type')}: subjects are not pooled as fixed effects. The mixed model is "
            "used, which also weighs each by its own variance."
        )
    if kind == "glm" and level in (SESSION, SUBJECT):
        notes.append(f"{model.where('Type')}: a subject's runs are combined as fixed effects.")
    text = model.take("Formula", "", str)
    if text and level == RUN:
        raise model.error("Formula", "a Run node cannot have one. Use Transformations, and X")
    node = ModelNode(
        name=name,
        level=level,
        group_by=group_by,
        instructions=instructions,
        x=list(dict.fromkeys(x)),
        formula=Formula(text, model.where("Formula")) if text else None,
        hrf=_hrf(model, level, notes),
        high_pass=_options(model.part("Options"), level, notes),
        contrasts=_contrasts(fields, warnings),
        dummies=_dummies(fields),
        settings=read_software(model.part("Software"), level == DATASET, notes, warnings),
        place=fields.place,
        content=content,
        notes=notes,
        warnings=warnings,
    )
    model.finish()
    fields.finish()
    tests = [own.test for own in (*node.contrasts, node.dummies) if own]
    if "pass" in tests:
        notes.append(f"{node.place}: a contrast whose Test is pass gets the usual maps too.")
    if tests or level == RUN:
        return node
    if node.x != [INTERCEPT] or node.formula:
        raise fields.error("Contrasts", "there is none, so it has no result. Add DummyContrasts")
    notes.append(f"{node.where('Contrasts')}: there is none, so the mean is tested, as in bidspm.")
    return replace(node, dummies=Dummies([], "t", node.where("DummyContrasts")))


def _group_by(fields: Fields, level: str, notes: list[str]) -> list[str]:
    if not fields.has("GroupBy"):
        notes.append(f"{fields.where('GroupBy')}: it is taken as {listing(_USUAL_GROUPS[level])}.")
    keys = fields.names("GroupBy", _USUAL_GROUPS[level])
    if level != DATASET and "subject" not in keys:
        notes.append(f"{fields.where('GroupBy')}: each subject is fitted apart at this level.")
        keys.append("subject")
    return list(dict.fromkeys(keys))


def _instructions(node: Fields) -> list[Action]:
    given = node.take("Transformations", {})
    if is_empty(given):
        return []
    given = {"Instructions": given} if isinstance(given, list) else given  # as in early drafts
    fields = Fields(given, node.place, "Transformations")
    transformer = fields.take("Transformer", "", str) or _PYBIDS
    is_matlab = plain(transformer).startswith(tuple(map(plain, _OF_MATLAB)))  # with any version
    if not is_matlab and plain(transformer) != plain(_PYBIDS):
        known = listing([_PYBIDS, *_OF_MATLAB])
        raise fields.error(
            "Transformer", f"{transformer!r:.60} is not supported. Choose from {known}"
        )
    items = fields.take("Instructions", [])
    items = [own for own in (items if isinstance(items, list) else [items]) if not is_empty(own)]
    fields.finish()

    def read(number: int, item: Any) -> Action:
        own = Fields(item, node.place, f"Transformations.Instructions[{number}]")
        name = own.choice("Name", sorted(_INSTRUCTIONS))
        own.path += f" ({name})"
        action = _INSTRUCTIONS[name](ModelInstruction(own, is_matlab, name != "Constant"))
        own.finish()
        return action

    return each(read, range(len(items)), items)


def _hrf(model: Fields, level: str, notes: list[str]) -> tuple[list[str], Basis] | None:
    fields = model.part("HRF")
    if not (names := fields.names("Variables", None)):
        if not is_empty(dict(fields.rest())):
            notes.append(f"{fields.where()}: it lists no Variables, and so convolves nothing.")
        return None
    if level != RUN:
        raise model.error("HRF", "only a Run node has time to convolve over. Remove it")
    basis = hrf_basis(fields)
    fields.finish()
    return names, basis


def _options(fields: Fields, level: str, notes: list[str]) -> float:
    high, low = (fields.number(f"{side}PassFilterCutoffHz", 0) for side in ("High", "Low"))
    if low:
        raise fields.error(
            "LowPassFilterCutoffHz",
            "a low-pass filter is not supported, since the noise is modelled instead. Remove it",
        )
    if not 0 <= high < 1:
        raise fields.error("HighPassFilterCutoffHz", f"it is {high:g}. Give Hz, such as 0.008")
    if high and level != RUN:
        notes.append(f"{fields.where('HighPassFilterCutoffHz')}: only a Run node's has an effect.")
    fields.choice("Aggregate", ["none"], "none")
    if not is_empty(fields.take("ReplaceVariables", None)):
        raise fields.error("ReplaceVariables", "it is not supported. Remove it")
    for key, value in fields.part("Mask").rest().items():
        if not is_empty(value) and value not in (own := _BRAIN_MASK.get(plain(key)), [own]):
            raise fields.error(
                f"Mask.{key}",
                "only each run's brain mask can be named here. Remove it, and give --mask",
            )
    fields.finish()
    return float(f"{1 / high:.12g}") if high else 0.0


def _test(fields: Fields, default: str) -> str:
    return str(fields.choice("Test" if fields.has("Test") else "Type", _TESTS, default))


def _contrasts(node: Fields, warnings: list[str]) -> list[ModelContrast]:
    def read(number: int, item: Any) -> ModelContrast:
        fields = Fields(item, node.place, f"Contrasts[{number}]")
        if not (name := "".join(fields.names("Name")[:1])):
            raise fields.error("Name", "it is empty. Name the contrast")
        fields.path += f" ({name})"
        columns, weights = fields.names("ConditionList"), fields.take("Weights")
        weights = weights if isinstance(weights, list) else [weights]
        rows = weights if weights and isinstance(weights[0], list) else [weights]
        if not all(isinstance(row, list) and len(row) == len(columns) for row in rows):
            raise fields.error("Weights", f"give one for each of the {len(columns)} conditions")
        if len(set(columns)) < len(columns):
            raise fields.error("ConditionList", "it names a condition twice. Name it once")
        test = _test(fields, "F" if len(rows) > 1 else "t")
        if len(rows) > 1 and test != "F":
            raise fields.error("Weights", f"a {test} contrast has one row. Give one, or Test F")
        rows = [[fields.as_number("Weights", own) for own in row] for row in rows]
        if not any(map(any, rows)):
            raise fields.error("Weights", "all are zero. Correct them")
        fields.finish()
        named = [dict(zip(columns, row, strict=True)) for row in rows]
        return ModelContrast(name, named, test, fields.where())

    items = node.take("Contrasts", [])
    items = [own for own in (items if isinstance(items, list) else [items]) if not is_empty(own)]
    found = each(read, range(len(items)), items)
    for name, count in Counter(own.name.casefold() for own in found).items():
        places = [at for at, own in enumerate(found) if own.name.casefold() == name]
        for number, at in enumerate(places if count > 1 else (), 1):
            found[at] = replace(found[at], name=f"{found[at].name}_{number}")
        if count > 1:
            warnings.append(
                f"{node.where('Contrasts')}: {count} contrasts have one name. In their order, they "
                f"are called {listing(found[at].name for at in places)} here."
            )
    return found


def _dummies(node: Fields) -> Dummies | None:
    given = node.take("DummyContrasts", None)
    if given is None or given is False or (given and is_empty(given)):
        return None
    fields = Fields({} if given is True else given, node.place, "DummyContrasts")
    key = next((own for own in ("Conditions", "ConditionList") if fields.has(own)), "Contrasts")
    dummies = Dummies(fields.names(key, None), _test(fields, "t"), fields.where())
    fields.finish()
    return dummies
