"""Running workflows: what each node needs, and Nipype's plugins with their faults mended.

A *step* is a `Step`: a node that declares its memory and time. A *survey* is the `Survey` that
estimates those from headers and tables, and checks the inputs. In a study, a subject is known by
its *prefix*, the BIDS entities that start its files' names. `updatehash` is always Nipype's
argument of that name.
"""

from .. import interfaces  # first, as it imports Nipype without a call to its server
from ._failures import logger
from ._graph import to_dot
from ._group import GroupStep, GroupSurvey, GroupWorkflow
from ._inspection import all_nodes, faults_of, flat_graph, steps_by_subject
from ._job import run_job
from ._runner import run_plan
from ._sized import SizedNode
from ._step import Step
from ._study import StudyWorkflow
from ._survey import Survey
from ._workflow import WORK_FOLDER, AnalysisWorkflow
