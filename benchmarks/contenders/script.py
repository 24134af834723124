"""A user's script that runs a case file. Reports the summary.

python -m benchmarks.contenders.script CASE OUT [KEY=VALUE ...]
"""

import sys

import wavehmm as wh
from benchmarks.harness import report

report(**wh.run(wh.load_case(sys.argv[1], sys.argv[3:]), out=sys.argv[2]))
