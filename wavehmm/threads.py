"""Holding BLAS to one thread while wavehmm works.

Its calls are many and small, so more threads only wait for each other: cell problems take up to 50 times as
long on one rank, and up to 370 times on two.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import threadpoolctl


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator. Afterwards the caller's settings are as they were."""
    changed = [(pool, count) for pool in _pools() if (count := pool.get_num_threads()) > 1]
    for pool, _ in changed:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, count in changed:
            pool.set_num_threads(count)


@functools.cache
def _pools() -> list[threadpoolctl.LibController]:
    """The search takes milliseconds, so it is done once, with every BLAS that wavehmm calls loaded."""
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc  # noqa: F401

    import dolfinx  # noqa: F401
    import scipy.linalg  # noqa: F401

    return list(threadpoolctl.ThreadpoolController().lib_controllers)
