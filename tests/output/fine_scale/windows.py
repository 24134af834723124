"""Getting the fine-scale field of a problem, in memory or as files."""

from mpi4py import MPI

import wavehmm as wh
from wavehmm.output.fine_scale.field import FineScale


def box(*elements, degree=2):
    return wh.Box(lower=[0] * len(elements), upper=[1] * len(elements), elements=elements, degree=degree)


def reconstruct(problem, window, end=0.0, step=0.02):
    discretization = wh.Discretization(problem)
    fine_scale = FineScale(discretization, window)
    for state in wh.states(discretization, end=end or 1.0, step=step):
        fine_scale.observe(state)
        if not end:
            break
    return MPI.COMM_WORLD.bcast(fine_scale.field(state))


def run_with_window(problem, window, folder, plots=True):
    """One step, too short to move anything."""
    time, output = wh.Time(end=1e-9, step=1e-9), wh.Output(window=window, plots=plots)
    return wh.run(wh.Case(problem=problem, time=time, output=output), out=folder)
