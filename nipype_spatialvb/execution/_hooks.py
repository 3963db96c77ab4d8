"""The private parts of Nipype that we use, and a check that this Nipype still has them.

Each set has a fallback that needs only public ones. A method is given with its parameters, and an
attribute with None.
"""

import inspect
from collections.abc import Mapping

import nipype
from nipype.pipeline import plugins

from ._failures import logger

_Hooks = Mapping[str, tuple[str, ...] | None]

_QUEUE_HOOKS: _Hooks = {
    "_submit_job": ("node", "updatehash"),
    "_get_result": ("taskid",),
    "_clear_task": ("taskid",),
    "_report_crash": ("node", "result"),
    "_task_finished_cb": ("jobid", "cached"),
    "procs": None,
}
_POOL_HOOKS: _Hooks = {
    "_prerun_check": ("graph",),
    "_send_procs_to_workers": ("updatehash", "graph"),
    "_sort_jobs": ("jobids", "scheduler"),
    **dict.fromkeys(("proc_done", "processors", "memory_gb")),
}
_WORKFLOW_HOOKS: _Hooks = {
    "_create_flat_graph": (),
    "_generate_flatgraph": (),
    **dict.fromkeys(("_graph", "_hierarchy")),
}
HOOKS: dict[str, tuple[type, _Hooks]] = {
    "MultiProc": (plugins.MultiProcPlugin, {**_QUEUE_HOOKS, **_POOL_HOOKS}),
    "SLURM": (plugins.SLURMPlugin, _QUEUE_HOOKS),
    "Workflow": (nipype.Workflow, _WORKFLOW_HOOKS),
}
"""For each feature, the class of Nipype that it extends and the private members that it uses."""


def lost_hooks(feature: str) -> list[str]:
    """Return the private members of Nipype that `feature`, a key of `HOOKS`, can no longer use.

    They are those that have gone, that take other arguments, or that Nipype does not use itself.
    """
    kind, hooks = HOOKS[feature]
    members = [member for base in kind.__mro__ for member in vars(base).values()]
    used = {
        name
        for member in members
        if inspect.isfunction(member)
        for name in member.__code__.co_names
    }
    return [
        name
        for name, parameters in hooks.items()
        if name not in used or (parameters is not None and _parameters(kind, name) != parameters)
    ]


def note_fallback(lost: list[str], consequence: str) -> None:
    """Warn that Nipype has changed the members `lost`, and with what `consequence`."""
    logger.warning(
        "Nipype %s has changed %s, so %s. The results are the same. Look for a newer "
        "nipype-spatialvb, or install an older Nipype.",
        *(nipype.__version__, ", ".join(lost), consequence),
    )


def _parameters(kind: type, name: str) -> tuple[str, ...] | None:
    """Return the parameters after ``self`` of a method of `kind`, or None for no such method."""
    method = getattr(kind, name, None)
    return tuple(inspect.signature(method).parameters)[1:] if callable(method) else None
