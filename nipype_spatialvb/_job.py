"""The program that a SLURM job runs, as ``python -m nipype_spatialvb._job FOLDER``."""

import sys
from pathlib import Path

from .machine import tune_process

if __name__ == "__main__":
    tune_process()
    from .execution import run_job

    sys.exit(run_job(Path(sys.argv[1])))
