"""The options that say where a workflow runs, and where its results go."""

import re
import shlex
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from ..machine import LOCAL_PLUGINS, SLURM_PLUGINS, available_cpus
from ._display import set_mode
from ._flags import FOLDER, flag, stack_decorators

_SBATCH_FLAGS = {"partition": "--partition", "account": "--account", "time_limit": "--time"}
_HONOURED_BY = dict.fromkeys((*_SBATCH_FLAGS, "sbatch_args", "max_jobs"), SLURM_PLUGINS) | {
    "mem_gb": ("MultiProc",),
}
"""The plugins that accept each option that not all of them have."""
_TIME = re.compile(r"([0-9]+-)?[0-9]+(:[0-9]+){0,2}")

_COUNT, _PLUGIN = click.IntRange(min=1), click.Choice(LOCAL_PLUGINS + SLURM_PLUGINS)
_GB = {"type": click.FloatRange(min=0.1), "metavar": "GB"}

_output, _running, _slurm = (
    partial(flag, heading) for heading in ("Output", "Running", "Under SLURM")
)
_mode = partial(_output, is_flag=True, expose_value=False, callback=set_mode)

run_options = stack_decorators(
    _output("--out", "Folder for the results.", type=FOLDER, required=True),
    _output("--no-report", "Skip report.html.", is_flag=True),
    _mode("--quiet -q", "Print only warnings and errors."),
    _mode("--verbose -v", "Print every iteration, and Nipype's own log."),
    _running("--plugin", "Nipype's plugin.", "Linear; for bids, MultiProc", type=_PLUGIN),
    _running("--n-procs", "CPUs to use.", "all; under SLURM, 1 for each fit", type=_COUNT),
    _running("--mem-gb", "For MultiProc: memory to stay within.", "90% of what there is", **_GB),
    _running(
        "--work-dir",
        "Keep Nipype's cache here, so that a new contrast needs no refit.",
        "temporary; for bids and under SLURM, .work in the output folder",
        type=FOLDER,
    ),
    _slurm("--partition", "The partition to submit the jobs to.", metavar="NAME"),
    _slurm("--account", "The account to charge the jobs to.", metavar="NAME"),
    _slurm("--time-limit", "Time limit of each job.", "from the data's size", metavar="[D-]H:M:S"),
    _slurm("--sbatch-args", "More arguments for sbatch, as in '--qos=long'."),
    _slurm("--max-jobs", "The most jobs queued at once.", "200; for SLURMGraph, all", type=_COUNT),
)
"""A decorator that adds the flags under Output, Running and Under SLURM to a command."""


@dataclass(frozen=True)
class ExecutionSettings:
    """How a command's workflows are to be run."""

    plugin: str
    """The name of Nipype's plugin."""
    plugin_args: dict[str, Any]
    """The arguments of that plugin."""
    n_procs: int
    """The CPUs to use in all or, under SLURM, in each job."""
    work_dir: Path | None
    """The folder for Nipype's cache, if the user chose one."""

    @property
    def submits(self) -> bool:
        """Whether the nodes are submitted to SLURM."""
        return self.plugin in SLURM_PLUGINS


def take_execution(options: dict[str, Any], default_plugin: str = "Linear") -> ExecutionSettings:
    """Remove the flags under Running and Under SLURM from `options`, and return their settings.

    It raises InputError for a flag that the plugin does not have, and for a malformed time limit.
    """
    plugin = options.pop("plugin") or default_plugin
    given = {name: value for name in _HONOURED_BY if (value := options.pop(name)) is not None}
    for name in given:
        if plugin not in _HONOURED_BY[name]:
            raise InputError(
                f"The {plugin} plugin has no --{name.replace('_', '-')}. Leave it out, or give "
                f"--plugin {' or '.join(_HONOURED_BY[name])}."
            )
    if not _TIME.fullmatch(given.get("time_limit", "1")):
        raise InputError(
            f"--time-limit {given['time_limit']!r} is not a time. Give minutes, or [D-]H:M:S."
        )
    n_procs = options.pop("n_procs")
    arguments: dict[str, Any]
    if plugin in SLURM_PLUGINS:
        n_procs = n_procs or 1
        words = [f"{flag}={given[name]}" for name, flag in _SBATCH_FLAGS.items() if name in given]
        arguments = {"sbatch_args": f"{shlex.join(words)} {given.get('sbatch_args', '')}"}
        arguments |= {name: given[name] for name in ("max_jobs",) if name in given}
    else:
        n_procs = min(n_procs or available_cpus(), available_cpus())
        arguments = {"n_procs": n_procs, "memory_gb": given.get("mem_gb")}
    return ExecutionSettings(plugin, arguments, n_procs, options.pop("work_dir"))
