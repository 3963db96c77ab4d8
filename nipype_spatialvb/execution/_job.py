"""What a SLURM job runs: ``python -m nipype_spatialvb.execution._job FOLDER``."""

import sys
from pathlib import Path

from nipype import config, logging
from nipype.utils.filemanip import loadpkl

from ..io.files import write_bytes
from ..machine import available_cpus
from ._plugin import run_node
from ._queue import NODE_FILE, OUTCOME_FILE


def main(folder: Path) -> int:
    node, updatehash = loadpkl(folder / NODE_FILE)
    config.update_config(node.config)
    logging.update_logging(config)
    node.n_procs = min(node.n_procs, available_cpus())
    fault = run_node(node, updatehash)
    print(fault, end="", file=sys.stderr)
    write_bytes(folder / OUTCOME_FILE, fault.encode(errors="replace"))
    return 1 if fault else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
