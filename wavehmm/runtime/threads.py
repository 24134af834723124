"""Taking no more than one core a rank while wavehmm works.

Its calls to BLAS are many and small, so more threads only wait for each other: cell problems take up to 50
times as long on one rank, and up to 370 times on two.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import threadpoolctl

from wavehmm.runtime.waiting import giving_way


@contextmanager
def one_thread() -> Iterator[None]:
    """One thread, which gives way to others where cores are scarce. Also a decorator. Not collective.

    Afterwards the caller's settings are as they were.
    """
    changed = [(pool, count) for pool in _pools() if (count := pool.get_num_threads() or 1) > 1]
    try:
        for pool, _ in changed:
            pool.set_num_threads(1)
        with giving_way():
            yield
    finally:
        for pool, count in changed:
            pool.set_num_threads(count)


@functools.cache
def _pools() -> list[threadpoolctl.LibController]:
    """The search takes milliseconds, so it is done once, with every BLAS that wavehmm calls loaded."""
    from petsc4py import PETSc  # noqa: F401

    import dolfinx  # noqa: F401
    import scipy.linalg  # noqa: F401

    return list(threadpoolctl.ThreadpoolController().lib_controllers)
