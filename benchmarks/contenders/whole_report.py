"""`wavehmm homogenize CASE --json`, with the peak memory of all its ranks.

python -m benchmarks.contenders.whole_report CASE
"""

import io
import json
import sys
from contextlib import redirect_stdout

from benchmarks.harness import peak_bytes, report
from wavehmm.cli import main

sys.argv[1:] = ["homogenize", sys.argv[1], "--json"]
try:
    with redirect_stdout(io.StringIO()) as printed:
        main()
except SystemExit as end:
    if end.code:
        raise

from mpi4py import MPI  # noqa: E402  (the command starts MPI in its own way)

in_all = MPI.COMM_WORLD.reduce(peak_bytes())
if MPI.COMM_WORLD.rank == 0:
    report(tensor=json.loads(printed.getvalue())["tensors"][0], bytes_in_all=in_all)
