"""Compare the methods with smoothing on null designs, planted signal or held-out runs.

The adaptive method was tuned on seeds below 100.
"""

import argparse

from nipype_spatialvb.estimators import METHODS
from nipype_spatialvb.machine import available_cpus, use_threads

from .data import SOURCES
from .held_out import report_held_out
from .null import report_null
from .planted import SHAPES, report_planted

CASES = [f"{shape},{strength},1" for shape in SHAPES for strength in ("weak", "strong")]
CASES += ["blobs,mixed,3", "spheres,mixed,3"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("test", choices=["null", "planted", "held-out"])
parser.add_argument("--noise", choices=SOURCES, default="simulated")
parser.add_argument("--methods", nargs="+", choices=METHODS, default=["adaptive", "vb", "joint"])
parser.add_argument("--first-seed", type=int, default=100)
parser.add_argument("--seeds", type=int, default=20)
parser.add_argument("--cases", nargs="+", default=CASES, metavar="SHAPE,STRENGTH,CONDITIONS")
parser.add_argument("--shift", type=float, default=-5, help="of the onsets of held-out runs")
parser.add_argument("--threads", type=int, default=available_cpus())
arguments = parser.parse_args()

seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
with use_threads(arguments.threads):
    if arguments.test == "null":
        report_null(SOURCES[arguments.noise], arguments.methods, seeds)
    elif arguments.test == "planted":
        report_planted(SOURCES[arguments.noise], arguments.methods, seeds, arguments.cases)
    else:
        report_held_out(arguments.methods, seeds, arguments.shift)
