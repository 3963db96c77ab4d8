"""Reading the timing of events in the formats of BIDS, SPM, FSL, AFNI and Nipype."""

from ._factors import Cells, read_conditions
from ._given_files import timing_files
from ._pooled_runs import divide_among_runs, run_starts
from ._session_info import read_session
from ._timing_files import count_runs, read_timing
