"""A case file with a line of receivers, on any number of ranks. Reports the summary.

python -m benchmarks.contenders.recording CASE OUT COUNT [KEY=VALUE ...]
"""

import sys
from dataclasses import replace

from mpi4py import MPI

import wavehmm as wh
from benchmarks.harness import report

case, count = wh.load_case(sys.argv[1], sys.argv[4:]), int(sys.argv[3])
if count:
    line = wh.Receivers(line=[case.output.probes[0], [0.95, 0.7]], count=count)
    case = replace(case, receivers={"line": line})
summary = wh.run(case, out=sys.argv[2])
if MPI.COMM_WORLD.rank == 0:
    report(**summary)
