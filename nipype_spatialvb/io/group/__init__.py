"""A group analysis's maps, its design, and its results."""

from ._data import GroupData, count_voxels, read_group
from ._folders import files_behind
from ._maps import MapInMemory
from ._plan import GroupPlan, plan_group
from ._results import (
    check_group_folder,
    cluster_rows,
    contrast_summaries,
    group_summary,
    subject_rows,
    write_group,
)
