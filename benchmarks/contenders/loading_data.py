"""Loads a signal (CSV) or a grid of the unit cube (NPY), and evaluates it at 0.3.

python -m benchmarks.contenders.loading_data FILE
"""

import resource
import sys
import time

from mpi4py import MPI

import numpy as np

import wavehmm as wh
from benchmarks.harness import peak_bytes, report
from wavehmm.files.data import read_data
from wavehmm.formulas import Scope

path = sys.argv[1]
is_grid = path.endswith(".npy")
read_data({"warm": wh.Data(file=np.array([[0, 0], [1, 1]]))}, MPI.COMM_SELF)  # imports what it needs
before, start, own = peak_bytes(), time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_utime
tables = read_data({"f": wh.Data(file=path, box=[[0] * 3, [1] * 3] if is_grid else None)}, MPI.COMM_SELF)
seconds, grown = time.process_time() - start, peak_bytes() - before
own = resource.getrusage(resource.RUSAGE_SELF).ru_utime - own
start = time.process_time()
np.load(path) if is_grid else np.loadtxt(path, delimiter=",")
report(
    plain_seconds=time.process_time() - start,
    seconds=seconds,
    user_seconds=own,
    bytes=grown,
    value=Scope(dimension=3, data=tables).number("f", "f(0.3, 0.3, 0.3)" if is_grid else "f(0.3)"),
)
