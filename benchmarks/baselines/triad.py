"""The memory bandwidth of all ranks together, by McCalpin's STREAM triad: 24 bytes for each a = b + s c."""

import sys
import time

from mpi4py import MPI

import numpy as np

from benchmarks.harness import report
from wavehmm.runtime.compiling import Kernels

_PROTOTYPE = "void triad(long n, double *restrict a, double *restrict b, double *restrict c)"


def main() -> None:
    comm, length = MPI.COMM_WORLD, int(sys.argv[1])
    kernels = Kernels(
        _PROTOTYPE + "{ for (long i = 0; i < n; i++) a[i] = b[i] + 3 * c[i]; }", _PROTOTYPE + ";"
    )
    arrays, seconds = [np.ones(length) for _ in range(3)], []
    for _ in range(10):
        comm.barrier()
        start = time.perf_counter()
        kernels("triad", length, *arrays)
        seconds.append(comm.allreduce(time.perf_counter() - start, op=MPI.MAX))
    if comm.rank == 0:
        report(bytes_a_second=24 * length * comm.size / min(seconds))


if __name__ == "__main__":
    main()
