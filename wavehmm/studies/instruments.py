"""What the studies make of point sources and receivers."""

from mpi4py import MPI

import numpy as np

from wavehmm.problem import Case
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice, remark
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import CheckedProblem
from wavehmm.stepping.loop import count_steps

_SILENT = 1e-3  # of a signal's peak
_MOST_INSTANTS = 4096


def remark_on_receivers(case: Case, command: str, comm: MPI.Comm) -> None:
    if case.receivers:
        names = ", ".join(f"receivers.{name}" for name in case.receivers)
        remark(comm, f"{command} measures the whole field at time.end and does not record {names}; run does.")


def require_silent_sources(case: Case, checked: CheckedProblem) -> None:
    """While a point source acts, u is singular there, and finer meshes do not agree in H¹. Collective."""
    end, loads = case.time.end, checked.point_loads
    steps = _MOST_INSTANTS if case.time.is_auto else count_steps(end, case.time.step)
    times = np.linspace(0, end, min(4 * steps, _MOST_INSTANTS) + 1)

    def still_acting() -> list[str]:
        sizes = (np.abs([signal(t=t) for t in times]) for signal in loads.signals)
        # At two times, as a signal may pass through 0 at the end.
        return [
            key for key, size in zip(loads.keys, sizes, strict=True) if size[-2:].max() > _SILENT * size.max()
        ]

    for key in on_root(checked.comm, still_acting):
        cause = f"{key} still acts at time.end = {end:g}"
        remedy = "Choose an end after its signal"
        if checked.physics.dimension > 1:
            raise InputError(
                f"{cause}, so u is singular there, and --refine space would not converge in the energy norm. "
                f"{remedy}, or compare the receivers of runs on finer meshes."
            )
        notice(
            checked.comm, f"{cause}. Unless it lies on a vertex, its kink lowers the order to 1/2. {remedy}."
        )


def notice_moments(case: Case, comm: MPI.Comm) -> None:
    for name, source in case.problem.point_sources.items():
        if source.moment is not None:
            notice(
                comm,
                f"point_sources.{name}.moment acts on the strain at its place in the fine structure, and in "
                "the homogenized models on the mean strain. So the distances need not fall with epsilon. "
                "Compare with a force.",
            )
