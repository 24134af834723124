"""Whether the domain lies within the grids of `data`, and whether a run meets its signals."""

from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import Mesh

from wavehmm.formulas import Formula, intervals
from wavehmm.formulas.lookups import has_grids, lookups_in
from wavehmm.formulas.tables import Signal
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

_FEW_SAMPLES = 8  # as in a ramp that was typed in, of which a run may well need just the start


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


def notice_missed_signals(formulas: Iterable[Formula], mesh: Mesh, end: float) -> None:
    """For signals of which a run up to `end` meets next to nothing, as with a wrong unit. Collective."""
    reach: dict[Signal, list[float]] = {}
    for call in lookups_in(formula.expression for formula in formulas):
        if isinstance(call.table, Signal):
            argument, limits = Formula.from_expression("", call.args[0]), (-np.inf, np.inf)
            if argument.variables in ({"t"}, {"x", "t"}):
                lower, upper = bounding_box(mesh)
                limits = intervals.bounds(call.args[0], {"x": lower, "t": 0.0}, {"x": upper, "t": end})
            reach.setdefault(call.table, []).extend(map(float, limits))
    for signal, ends in reach.items():
        first, last, times = min(ends), max(ends), signal.times
        met = np.count_nonzero((first <= times) & (times <= last))
        if last <= times[0] or first >= times[-1] or (met < 2 and len(times) > _FEW_SAMPLES):
            notice(
                mesh.comm,
                f"The run calls data.{signal.name} from {first:.3g} to {last:.3g}, and so meets next to none "
                f"of its samples, which reach from {times[0]:.3g} to {times[-1]:.3g}. Check "
                f"data.{signal.name}.time_unit, or shift the call, as in {signal.name}(t + {times[0]:.6g}).",
            )
