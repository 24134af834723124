"""Drives that a run from rest meets too late, or not at all."""

from collections.abc import Iterable
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from wavehmm.formulas import VectorFormula, intervals
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice

_PLACES, _INSTANTS = 64, 1024
# Of a drive's peak: what counts as part of a pulse, and what as the quiet before it.
_LOUD, _QUIET = 0.2, 0.02

# A formula in x and t, with this rank's points (..., axis) at which it acts.
type Drive = tuple[VectorFormula, np.ndarray]


def check_onsets(drives: Iterable[Drive], mesh: Mesh, step: float, end: float) -> None:
    """A Python function has no bounds and is never asked for t < 0, so it is not judged. Collective."""
    for formula, points in drives:
        if "t" not in formula.variables or formula.has_functions:
            continue
        lower, upper = bounding_box(mesh)
        corners = {"x": lower, "t": 0.0}, {"x": upper, "t": end}
        if (
            np.abs([intervals.bounds(each, *corners) for each in formula.expressions]).max()
            < np.finfo(float).tiny
        ):
            notice(
                mesh.comm,
                f"{formula.key} is 0 throughout the run, which ends at t = {end:g}. Check its delay and its "
                "unit of time, or raise time.end.",
            )
        elif delay := _lost_start(formula, points.reshape(-1, len(lower)), step, end, mesh.comm):
            notice(
                mesh.comm,
                f"{formula.key} is a pulse that begins before t = 0, so the run misses its start. Delay it: "
                f"write t - {delay:.3g} in place of t.",
            )


def _lost_start(formula: VectorFormula, points: np.ndarray, step: float, end: float, comm: MPI.Comm) -> float:
    """How long before t = 0 it rises out of quiet, if it is loud by then; or else 0."""
    since = np.union1d(np.geomspace(step / 2, end, _INSTANTS), np.linspace(0, end, _INSTANTS))
    times, sizes = np.concatenate([-since, since]), np.zeros((2, len(since)))
    with suppress(InputError):  # it need not be defined before the start
        values = formula(x=points[:: 1 + len(points) // _PLACES].T[..., None], t=times)
        sizes[:] = np.nan_to_num(np.abs(values), posinf=0).max(axis=(0, 1), initial=0).reshape(2, -1)
    comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    before, peak = sizes[0], sizes.max()
    if not before.max() > _LOUD * peak or before[since > end / 2].max() > _QUIET * peak:
        return 0.0
    return 1.25 * float(since[before > _QUIET * peak].max())
