"""Test the group level on null samples, planted signal, or halves of a real sample.

It was tuned on seeds below 100.
"""

import argparse
import gc

from nipype_spatialvb.machine import available_cpus, use_threads

from . import null, planted
from .halves import report_halves
from .samples import SOURCES

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("test", choices=["null", "planted", "halves"])
parser.add_argument("--noise", choices=SOURCES, default="wager")
parser.add_argument("--subjects", type=int, default=20, help="of planted signal")
parser.add_argument("--first-seed", type=int, default=100)
parser.add_argument("--seeds", type=int, default=20)
parser.add_argument("--tfce-seeds", type=int, default=20, help="fewer save much time")
parser.add_argument("--cases", nargs="+", help="as in the first column of the results")
parser.add_argument("--threads", type=int, default=available_cpus())
arguments = parser.parse_args()

gc.freeze()  # nilearn collects garbage for each image
seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
with use_threads(arguments.threads):
    if arguments.test == "null":
        null.report_null(arguments.noise, seeds, arguments.cases or null.CASES)
    elif arguments.test == "planted":
        cases = arguments.cases or planted.CASES[arguments.noise]
        planted.report_planted(
            arguments.noise, arguments.subjects, seeds, cases, arguments.tfce_seeds
        )
    else:
        report_halves(seeds)
