"""The work of one SLURM job."""

import sys
from pathlib import Path

from nipype import config, logging
from nipype.utils.filemanip import loadpkl

from ..compute import share_kernels_in
from ..io.files import write_bytes
from ..machine import available_cpus
from ._files import NODE_FILE, OUTCOME_FILE, SECONDS_TO_APPEAR, await_files
from ._plugin import run_node


def run_job(folder: Path) -> int:
    """Run the node that is pickled in a job's `folder`, and return the exit status, 0 or 1.

    It writes the outcome to that folder for the submitting process: any traceback, or an empty
    file.
    """
    await_files([folder / NODE_FILE], SECONDS_TO_APPEAR)
    node, updatehash = loadpkl(folder / NODE_FILE)
    config.update_config(node.config)
    logging.update_logging(config)
    earlier_results = [Path(source[0]) for source in node.input_source.values()]
    await_files(earlier_results, float(config.get("execution", "job_finished_timeout")))
    node.n_procs = min(node.n_procs, available_cpus())
    share_kernels_in(Path(node.base_dir))
    fault = run_node(node, updatehash)
    print(fault, end="", file=sys.stderr)
    write_bytes(folder / OUTCOME_FILE, fault.encode(errors="replace"))
    return 1 if fault else 0
