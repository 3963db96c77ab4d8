"""Which columns to take from fMRIPrep's confounds, whose names vary with the release and run."""

from collections.abc import Sequence

from ._tables import Table

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_OLD_MOTION = ("X", "Y", "Z", "RotX", "RotY", "RotZ")
_NON_STEADY_STATE = "non_steady_state_outlier*"
"""Matches the older NonSteadyStateOutlier00 too."""
_VARYING_IN_NUMBER = ("non_steady_state", "NonSteadyState", "motion_outlier")


def fmriprep_patterns(table: Table, wanted: Sequence[str]) -> list[str]:
    """`wanted`, or else the motion; and the non-steady-state scans. A run may have no outliers."""
    motion = _OLD_MOTION if all(map(table.matching, _OLD_MOTION)) else _MOTION
    return [
        pattern
        for pattern in (*(wanted or motion), _NON_STEADY_STATE)
        if table.matching(pattern) or not pattern.startswith(_VARYING_IN_NUMBER)
    ]
