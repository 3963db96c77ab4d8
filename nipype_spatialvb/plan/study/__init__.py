"""Flags or a model file as one plan: which runs make which fit, and which maps which group."""

from ._equivalent import add_group_to_equivalent, write_equivalent
from ._model_fits import ModelFit, SubjectLevels, outputs_of, plan_fits
from ._model_folder import NodeResults, check_model_folder, record_model, set_aside_groups
from ._model_groups import GroupFit, has_fits, plan_groups, stored_outputs
from ._model_runs import Selection
