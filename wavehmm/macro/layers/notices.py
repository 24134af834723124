"""Notices for layers that cannot absorb well, and for data that they would swallow."""

from collections.abc import Iterable, Iterator

from mpi4py import MPI

import numpy as np
import sympy
from dolfinx import fem

from wavehmm.formulas import Formula, VectorFormula
from wavehmm.formulas.separation import separate_time
from wavehmm.macro.layers.slabs import Layers
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

# Elements across a layer, times their degree. With fewer, a wave of any length returns with some 2 % or more.
_FEWEST_NODES, _FEWEST_AT_DEGREE_1, _ADVISED_NODES = 15, 11, 30
# The largest value in the layers over the largest outside them.
_MOSTLY_INSIDE = 2.0


def check_thickness(layers: Layers, space: fem.FunctionSpace, comm: MPI.Comm) -> None:
    """Collective."""
    mesh, degree = space.mesh, space.ufl_element().degree
    x, nodes = mesh.geometry.x[:, : mesh.topology.dim], mesh.geometry.dofmaps[0]
    thinnest: dict[str, tuple[float, float]] = {}
    for layer in layers:
        sizes = np.ptp(layer.plane.distance(x[nodes[np.flatnonzero(layer.elements)]]), axis=1)
        if total := comm.allreduce(sizes.sum()):
            # Large elements count by their size, lest a few refined spots hide them.
            size = comm.allreduce(sizes @ sizes) / total
            found = layer.thickness / size, size
            thinnest[layer.key] = min(found, thinnest.get(layer.key, found))
    for key, (count, size) in thinnest.items():
        if count * degree < (_FEWEST_NODES if degree > 1 else _FEWEST_AT_DEGREE_1) * (1 - 1e-6):
            notice(
                comm,
                f"{key} is only {count:.2g} elements of degree {degree} thick, so it may send back several "
                f"per cent of a wave. Make it {_ADVISED_NODES * size / degree:.3g} thick or more, "
                "with a domain that has room for that, or refine the mesh.",
            )


def check_data(layers: Layers, data: Iterable[tuple[VectorFormula, np.ndarray]], comm: MPI.Comm) -> None:
    """For formulas in x and t, each with this rank's points (..., axis) at which it acts. Collective."""
    for formula, points in data:
        shapes = list(_shapes(formula))
        if not shapes:
            continue
        inside = layers.depth(points) > 0
        with together(comm):
            sizes = np.nan_to_num([np.abs(shape(x=np.moveaxis(points, -1, 0))) for shape in shapes])
        peaks = np.array([sizes[:, part].max(axis=1, initial=0.0) for part in (inside, ~inside)])
        comm.Allreduce(MPI.IN_PLACE, peaks, op=MPI.MAX)
        if (peaks[0] > _MOSTLY_INSIDE * peaks[1]).any():
            notice(
                comm,
                f"{formula.key} lies mostly, or with one of its terms, in an absorbing layer, which distorts "
                "and swallows it. Layers lie inside the domain: enlarge it by their thickness, "
                "or move the data.",
            )


def _shapes(vector: VectorFormula) -> Iterator[Formula]:
    """The F of each term c(t) F(x), and 1 for where the formula acts at all."""
    if not vector.is_zero:
        yield Formula.from_expression(vector.key, sympy.S.One)
    for formula in vector.components:
        if formula.is_zero:
            continue
        if "t" not in formula.variables:
            yield formula
        elif formula.expression is not None:
            for shape in separate_time(formula.expression)[0].values():
                yield Formula.from_expression(formula.key, shape)
