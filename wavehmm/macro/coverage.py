"""Whether the domain lies within the grids of `data`, and whether a run meets its signals."""

from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import Mesh

from wavehmm.formulas import Formula, intervals
from wavehmm.formulas.lookups import has_grids, lookups_in
from wavehmm.formulas.tables import Signal
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.problem import Time
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

_FEW_SAMPLES = 8  # as in a ramp that was typed in, of which a run may well need just the start
# Shares of the samples, and of their peak.
_LEAST_SHARE, _FAINT = 0.01, 0.01


def require_covered(
    formulas: Iterable[Formula],
    mesh: Mesh,
    elements: np.ndarray | slice = slice(None),
    t: float | None = None,
) -> None:
    """Refuse a node of these elements beyond a grid, which quadrature points might not show. Collective.

    Calls that depend on more than x and this t are checked where they are made.
    """
    if calling := [formula for formula in formulas if has_grids([formula.expression])]:
        with together(mesh.comm):
            is_used = np.zeros(len(mesh.geometry.x), dtype=bool)
            is_used[mesh.geometry.dofmaps[0][elements]] = True
            nodes = mesh.geometry.x[is_used, : mesh.topology.dim]
            for formula in calling:
                formula.require_covered(x=nodes.T, t=t)


def notice_missed_signals(formulas: Iterable[Formula], mesh: Mesh, time: Time) -> bool:
    """For signals of which a run meets next to nothing, as with a wrong unit. Whether any. Collective."""
    reach: dict[Signal, list[float]] = {}
    for call in lookups_in(formula.expression for formula in formulas):
        if isinstance(call.table, Signal):
            argument, limits = Formula.from_expression("", call.args[0]), (-np.inf, np.inf)
            if argument.variables in ({"t"}, {"x", "t"}):
                lower, upper = bounding_box(mesh)
                limits = intervals.bounds(call.args[0], {"x": lower, "t": 0.0}, {"x": upper, "t": time.end})
            reach.setdefault(call.table, []).extend(map(float, limits))
    findings = {signal: _missed(signal, min(ends), max(ends), time.step) for signal, ends in reach.items()}
    for message in filter(None, findings.values()):
        notice(mesh.comm, message)
    return any(findings.values())


def _missed(signal: Signal, first: float, last: float, step: float) -> str | None:
    name, times, sizes = signal.name, signal.times, np.abs(signal.cubics[:, 0] - signal.baseline)
    check = f"Check data.{name}.time_unit"
    if times[-1] - times[0] < step < last - first < np.inf:
        return f"All of data.{name} lasts {times[-1] - times[0]:.3g}, which is less than a step. {check}."
    is_met = (first <= times) & (times <= last)
    is_idle = (
        is_met.mean() < _LEAST_SHARE
        and not (sizes[is_met[:-1]] > max(signal.noise, _FAINT * sizes.max())).any()
    )
    if (
        last > times[0]
        and first < times[-1]
        and not (len(times) > _FEW_SAMPLES and (is_met.sum() < 2 or is_idle))
    ):
        return None
    shift = f", or shift the call, as in {name}(t {'-' if times[0] < 0 else '+'} {abs(times[0]):.6g})"
    return (
        f"The run calls data.{name} from {first:.3g} to {last:.3g}, and so meets next to none of its "
        f"samples, which reach from {times[0]:.3g} to {times[-1]:.3g}. {check}{shift * (not is_met.any())}."
    )
