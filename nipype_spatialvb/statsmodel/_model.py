"""A BIDS Stats Model's file: its input, its nodes and the edges between them."""

import json
import os
from collections import Counter
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, Problems, each, listing
from ..io import existing_path
from ..io.files import read_text, safe_label
from ._fields import Fields, is_empty
from ._node import DATASET, LEVELS, RUN, ModelNode, read_node

ENTITIES = {"subject": "sub", "session": "ses", "acquisition": "acq", "ceagent": "ce"}
ENTITIES |= {"reconstruction": "rec", "direction": "dir", "resolution": "res", "density": "den"}
ENTITIES |= {
    own: own for own in ("task", "run", "echo", "part", "chunk", "space", "cohort", "hemi")
}
"""Their keys in a file's name, by their names in a model."""
LONG_NAMES = {key: name for name, key in ENTITIES.items()}
_ALWAYS = {
    "desc": {"preproc"},
    "suffix": {"bold"},
    "datatype": {"func"},
    "extension": {".nii", ".nii.gz", "nii", "nii.gz"},
}


class Edge(NamedTuple):
    source: str
    destination: str
    filter: dict[str, list[str]]
    where: str


@dataclass(frozen=True, eq=False)
class StatsModel:
    path: Path
    name: str
    description: str
    input: dict[str, list[str]]
    """By the keys in a file's name."""
    nodes: dict[str, ModelNode]
    """Each after its sources."""
    edges: list[Edge]
    text: str

    def into(self, node: ModelNode) -> list[Edge]:
        return [edge for edge in self.edges if edge.destination == node.name]

    def at(self, is_group: bool) -> list[ModelNode]:
        return [node for node in self.nodes.values() if (node.level == DATASET) == is_group]

    def settings(self, node: ModelNode) -> dict[str, Any]:
        """A node that fits a subject's runs anew does so as its source did, unless it says not."""
        sources = [] if node.level == DATASET else self.into(node)[:1]
        return (self.settings(self.nodes[sources[0].source]) if sources else {}) | node.settings

    def digest(self, node: ModelNode) -> str:
        """Of all in the file that this node's results depend on."""
        sources = [(own.filter, self.digest(self.nodes[own.source])) for own in self.into(node)]
        chosen = {key: own for key, own in self.input.items() if key != "sub"}
        content = {key: own for key, own in node.content.items() if key != "Description"}
        text = json.dumps([chosen, sources, content], sort_keys=True)
        return sha256(text.encode()).hexdigest()[:16]


def node_folder(output_dir: Path, node: ModelNode) -> Path:
    return output_dir / f"node-{safe_label(node.name)}"


def read_model(name: str | os.PathLike[str]) -> StatsModel:
    """Raises all that is wrong with it, so far as that needs no data."""
    path = Path(existing_path(str(name)))
    text, source = read_text(path)[0], path.name
    fields = Fields(_parsed(path, text), source)
    if fields.has("Steps") or fields.has("Blocks"):
        raise fields.error("Steps", "this is a draft from before version 1.0. Rewrite it as Nodes")
    fields.take("$schema", None)
    title = fields.take("Name", path.stem, str)
    if (version := str(fields.take("BIDSModelVersion", "1"))).split(".")[0] not in ("0", "1", ""):
        raise fields.error("BIDSModelVersion", f"{version!r:.20} is not supported. Give 1.0.0")
    with Problems() as problems:
        with problems.noted():
            chosen = _input(fields.part("Input"))
        items, links = fields.take("Nodes", kind=list), fields.take("Edges", [])
        with problems.noted():
            fields.finish()
        nodes = each(lambda number, item: read_node(item, source, number), range(len(items)), items)
    if not nodes:
        raise fields.error("Nodes", "there is none. Add a Run node")
    if twice := [k for k, n in Counter(node.name.casefold() for node in nodes).items() if n > 1]:
        raise fields.error("Nodes", f"several are called {twice[0]!r}. Rename them")
    by_name = {node.name: node for node in nodes}
    edges = _edges(links, by_name, source)
    description = str(json.loads(text).get("Description") or "")
    return StatsModel(
        path, title, description, chosen, _in_order(by_name, edges, source), edges, text
    )


def _parsed(path: Path, text: str) -> Any:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if twice := [key for key, value in pairs if repr(value) != repr(found[key])]:
            raise InputError(f"{path}: one object has the field {twice[0]!r} twice. Keep one.")
        return found

    try:
        content = json.loads(text, object_pairs_hook=distinct)
        is_empty(content)  # which finds a nesting that is too deep for us
        return content
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}). Correct it.") from None


def _labels(fields: Fields) -> dict[str, list[str]]:
    """Each key's values as text, without any prefix such as ``sub-``."""
    found = {}
    for key, given in fields.rest().items():
        values = given if isinstance(given, list) else [given]
        if any(isinstance(own, list | dict) for own in values):
            raise fields.error(key, "give a list of labels")
        prefix = f"{ENTITIES[key]}-" if key in ENTITIES else ""
        if not is_empty(given):
            texts = ("none" if own is None else str(own).removeprefix(prefix) for own in values)
            found[key] = list(dict.fromkeys(texts))
    return found


def _input(fields: Fields) -> dict[str, list[str]]:
    chosen = {}
    for key, values in _labels(fields).items():
        if key in _ALWAYS:
            if not set(values) <= _ALWAYS[key]:
                raise fields.error(key, "only fMRIPrep's unsmoothed desc-preproc_bold is taken")
        elif (short := ENTITIES.get(key.lower(), key)) in LONG_NAMES:
            chosen[short] = values
        else:
            raise fields.error(key, f"runs cannot be chosen by it. Use {listing(ENTITIES)}")
    return chosen


def _edges(links: Any, nodes: dict[str, ModelNode], source: str) -> list[Edge]:
    if is_empty(links):
        pairs = zip(list(nodes), list(nodes)[1:], strict=False)
        return [Edge(a, b, {}, f"{source}, Edges (none, so the order of Nodes)") for a, b in pairs]

    def read(number: int, item: Any) -> Edge:
        fields = Fields(item, source, f"Edges[{number}]")
        ends = []
        for key in ("Source", "Destination"):
            ends.append(name := fields.take(key, kind=str).strip())
            if name not in nodes:
                raise fields.error(key, f"there is no node {name!r}. Choose from {listing(nodes)}")
        edge = Edge(ends[0], ends[1], _labels(fields.part("Filter")), fields.where())
        fields.finish()
        return edge

    items = links if isinstance(links, list) else [links]
    return each(read, range(len(items)), items)


def _in_order(nodes: dict[str, ModelNode], edges: list[Edge], source: str) -> dict[str, ModelNode]:
    sources = {name: [own.source for own in edges if own.destination == name] for name in nodes}
    for edge in edges:
        first, second = nodes[edge.source].level, nodes[edge.destination].level
        if second == RUN or first == DATASET or LEVELS.index(second) < LEVELS.index(first):
            raise InputError(
                f"{edge.where}: the {second} node {edge.destination!r} cannot take the results of "
                f"the {first} node {edge.source!r}. Give it an edge from a lower level."
            )
    for name, node in nodes.items():
        if node.level != RUN and not sources[name]:
            raise InputError(f"{node.place}: no edge leads to it. Add one, from a Run node on.")
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError:
        raise InputError(f"{source}, Edges: they form a cycle. Remove one.") from None
    return {name: nodes[name] for name in sorted(order, key=lambda n: LEVELS.index(nodes[n].level))}
