"""The distance from a known solution, in the paper's norm."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.formulas import Formula
from wavehmm.macro.given_functions import Derivatives, Known, finite_values
from wavehmm.macro.meshes.geometry import ElementMap, gauss_rule
from wavehmm.runtime.parallel import together


def relative_error(
    exact: Formula, time: float, u: fem.Function, v: fem.Function, degree: int | None, comm: MPI.Comm
) -> float:
    """(‖u_H − u‖_H1 + ‖v_H − u_t‖_L2) / (‖u‖_H1 + ‖u_t‖_L2), by a rule of this degree. Collective.

    Where the known solution is zero, it is the numerator alone.
    """
    space = u.function_space
    mesh = space.mesh
    degree = 2 * space.ufl_element().degree + 4 if degree is None else degree
    reference, reference_weights = gauss_rule(mesh.topology.cell_name(), degree)
    mapping = ElementMap(space, reference)
    # Text needs no scales.
    derivatives = exact.derivatives if isinstance(exact, Known) else Derivatives([], comm)
    gradient = [derivatives.in_space(exact, axis) for axis in range(mapping.dimension)]
    formulas = [derivatives.in_time(exact), exact, *gradient]

    squares = np.zeros((2, len(formulas)))  # of the error and of the solution
    with together(comm):
        for piece in mapping.pieces():
            points, jacobians = mapping.points(piece), mapping.jacobians(piece)
            weights = np.abs(np.linalg.det(jacobians)) * reference_weights
            local_u, local_v = (function.x.array[mapping.dofs[piece]] for function in (u, v))
            slopes, inverses = local_u @ mapping.basis_slopes.transpose(0, 2, 1), np.linalg.inv(jacobians)
            computed = [local_v @ mapping.basis.T, local_u @ mapping.basis.T]
            computed += [
                sum(slope * inverses[:, :, r, axis] for r, slope in enumerate(slopes))
                for axis in range(mapping.dimension)
            ]
            for column, (formula, values) in enumerate(zip(formulas, computed, strict=True)):
                known = finite_values(formula, points, time)
                with np.errstate(over="ignore"):
                    squares[:, column] += [np.vdot(weights * each, each) for each in (values - known, known)]
    derivatives.report_doubts()
    error, size = (math.sqrt(row[0]) + math.sqrt(row[1:].sum()) for row in comm.allreduce(squares))
    return error / size if size else error
