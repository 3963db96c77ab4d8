"""Decide what a job asks of sbatch: our estimates, except where the user has chosen."""

import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from nipype import Node

from .._errors import InputError
from ._step import Step

# The options for one resource exclude each other, also between a script and the command line.
_RESOURCES = {
    "mem": "memory",
    "mem-per-cpu": "memory",
    "mem-per-gpu": "memory",
    "cpus-per-task": "CPUs",
    "cpus-per-gpu": "CPUs",
    "time": "time",
}
_VARIABLES = {
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_MEM_PER_CPU": "mem-per-cpu",
    "SBATCH_MEM_PER_GPU": "mem-per-gpu",
    "SBATCH_CPUS_PER_GPU": "cpus-per-gpu",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_CLUSTERS": "clusters",
    "SLURM_CLUSTERS": "clusters",
}
"""The option for which each of sbatch's environment variables stands."""
_NAMES = (*_RESOURCES, "time-min", "clusters")
_LETTERS = {"c": "cpus-per-task", "t": "time", "M": "clusters", "J": "job-name"}
_SHORT = re.compile(r"-[hHOQsvVW]*([^-hHkOQsvVW])(.*)", re.S)  # switches, then one with a value
_FREE_TEXT = ("comment", "job-name")
_DIRECTIVE = re.compile(r"#(?:SBATCH|SLURM)(.*)")
# We do the waiting ourselves. And where we run as a job, its limits are not those of our jobs.
_WAITING = (("--wait",), ("-W",))
_NOT_PASSED_ON = ("SBATCH_WAIT", "SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU")


@dataclass(frozen=True)
class SbatchRequest:
    """The arguments, script and environment with which sbatch is to submit one node."""

    words: list[str]
    """The arguments for sbatch's command line."""
    template: str
    """The start of the job's script, without the directives that are overridden."""
    environment: dict[str, str]
    """The environment in which to run sbatch."""
    clusters: str
    """The clusters as the user named them. Of several, sbatch chooses one."""


@dataclass(frozen=True)
class _SbatchOption:
    """One option of sbatch: its `name`, its `value`, and the `words` in which it was given."""

    name: str
    value: str
    words: tuple[str, ...]


def request_for(node: Node, template: str, arguments: str) -> SbatchRequest:
    """Return the request for `node`, given the plugin's script `template` and sbatch `arguments`.

    Memory, CPUs and time are each taken from the last of these that names them: our estimates, the
    template's directives, the environment, the node's ``sbatch_args``, and `arguments`.
    """
    given = node.plugin_args
    estimates = node.estimates_in_use() if isinstance(node, Step) else ""
    node_arguments = given.get("sbatch_args", "").replace(estimates, "", 1)
    lines = _template_of(node, template).split("\n")
    directives = dict(_directives(lines))
    variables = [
        _SbatchOption(name, os.environ[variable], (variable,))
        for variable, name in _VARIABLES.items()
        if variable in os.environ
    ]
    sources = [
        _options(words_of(estimates)),
        *directives.values(),
        variables,
        _options(words_of(node_arguments)),
        _options(words_of("" if given.get("overwrite") else arguments)),
    ]
    chosen = {option.name: option.value for source in sources for option in source}
    _drop_overridden(sources)
    for number, options in directives.items():
        if options != _directive(lines[number]):
            lines[number] = f"#SBATCH {shlex.join(_words(options))}" if options else "#"
    dropped = {*_NOT_PASSED_ON, *_VARIABLES} - set(_words(variables))
    estimated = [_raised_to_time_min(option, chosen.get("time-min", "")) for option in sources[0]]
    return SbatchRequest(
        _words(estimated + sources[-2] + sources[-1]),
        "\n".join(lines),
        {name: value for name, value in os.environ.items() if name not in dropped},
        chosen.get("clusters", ""),
    )


def words_of(arguments: str) -> list[str]:
    """Split sbatch `arguments` as a shell would, or raise InputError if they are malformed."""
    try:
        return shlex.split(arguments)
    except ValueError as error:
        raise InputError(f"The sbatch arguments {arguments!r} cannot be read: {error}.") from None


def text_of(template: str | Path) -> str:
    """Return the text of a script's `template`, which is either a file's path or that text."""
    return Path(template).read_text() if os.path.isfile(template) else str(template)


def _drop_overridden(sources: list[list[_SbatchOption]]) -> None:
    """Remove from each of `sources`, in place, the options for resources that a later one sets."""
    taken: set[str] = set()
    for source in reversed(sources):
        source[:] = [option for option in source if _RESOURCES.get(option.name) not in taken]
        taken |= {_RESOURCES[option.name] for option in source if option.name in _RESOURCES}


def _template_of(node: Node, template: str) -> str:
    """Return the start of a job's script: the plugin's `template`, followed by the node's own.

    If the node's ``plugin_args`` have both a ``template`` and ``overwrite``, only that is used.
    """
    node_template = text_of(node.plugin_args.get("template", ""))
    return (
        node_template
        if node_template and node.plugin_args.get("overwrite")
        else f"{template.rstrip()}\n{node_template}"
    )


def _directives(lines: list[str]) -> Iterator[tuple[int, list[_SbatchOption]]]:
    """Yield the index and the options of each line of a script before its first command.

    sbatch reads no directive after that.
    """
    for number, line in enumerate(lines):
        if line.strip() and not line.lstrip().startswith("#"):
            return
        yield number, _directive(line)


def _directive(line: str) -> list[_SbatchOption]:
    """Return the options of an ``#SBATCH`` line, or none for any other or a malformed `line`."""
    match = _DIRECTIVE.match(line)
    try:
        return _options(shlex.split(match[1], comments=True)) if match else []
    except ValueError:  # sbatch will say what is wrong
        return []


def _options(words: list[str]) -> list[_SbatchOption]:
    """Parse sbatch's `words` into options, with full names for the short forms that we know."""
    options, rest = [], list(words)
    while rest:
        word, name, value = rest.pop(0), "", ""
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
            meant = [known for known in _NAMES if known.startswith(name)]
            name = meant[0] if len(meant) == 1 else name
        elif short := _SHORT.fullmatch(word):
            name, value = _LETTERS.get(short[1], word), short[2]
        is_open = name and not value and "=" not in word
        if is_open and rest and (name in _FREE_TEXT or not rest[0].startswith("-")):
            options.append(_SbatchOption(name, rest[0], (word, rest.pop(0))))
        else:
            options.append(_SbatchOption(name, value, (word,)))
    return options


def _words(options: list[_SbatchOption]) -> list[str]:
    """Return `options` as command-line words, without any that would make sbatch wait."""
    return [word for option in options if option.words not in _WAITING for word in option.words]


def _raised_to_time_min(option: _SbatchOption, time_min: str) -> _SbatchOption:
    """Raise a --time `option` to `time_min`, since sbatch refuses a --time below --time-min."""
    if option.name == "time" and _minutes(time_min) > _minutes(option.value):
        return _SbatchOption("time", time_min, (f"--time={time_min}",))
    return option


def _minutes(time: str) -> int:
    """Return a `time` in SLURM's notation as minutes, rounded up, or 0 if it is not one."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", time)):
        return 0
    days, first, second, third = (int(part or 0) for part in match.groups())
    if match[1] or match[4]:
        return 1440 * days + 60 * first + second + ceil(third / 60)
    return first + ceil(second / 60)
