"""Notices and progress bars: on standard error, from rank 0 alone."""

import logging
import sys

from mpi4py import MPI

from tqdm import tqdm

logger = logging.getLogger("wavehmm")


def notice(comm: MPI.Comm, message: str) -> None:
    """Tell the user something that does not stop the run. Only rank 0's call has an effect."""
    if comm.rank == 0:
        logger.warning(message)


def progress(comm: MPI.Comm, label: str, total: int, unit: str) -> tqdm:
    """A progress bar that appears once a phase has lasted two seconds. Use it as a context manager."""
    # mpirun hides the terminal, so the bar cannot depend on one; a log gets few updates.
    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        delay=2.0,
        mininterval=0.2 if sys.stderr.isatty() else 2.0,
        leave=False,
        file=sys.stderr,
        disable=comm.rank != 0 or not logger.isEnabledFor(logging.WARNING),
    )
