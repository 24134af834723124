"""The state at t = 0."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.algebra.system import Snapshot
from wavehmm.macro.boundaries import Dirichlet
from wavehmm.macro.equation import Equation
from wavehmm.macro.given_functions import finite_values
from wavehmm.macro.meshes.geometry import onto_the_sides
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import together

_NOTABLE_MISMATCH = 0.01


def initial_state(
    equation: Equation, dirichlet: Dirichlet, space: fem.FunctionSpace, nodes: np.ndarray, comm: MPI.Comm
) -> Snapshot:
    """u0 and v0 at the nodes, except where Dirichlet data hold. Collective."""
    u, v = fem.Function(space, name="u"), fem.Function(space, name="v")
    nodes = onto_the_sides(nodes, space.mesh)
    with together(comm):
        for function, formula in (u, equation.u0), (v, equation.v0):
            function.x.array[:] = finite_values(formula, nodes).T.ravel()
    held = dirichlet.displacement(0.0)
    mismatch = comm.allreduce(np.abs(u.x.array[dirichlet.fixed] - held).max(initial=0.0), op=MPI.MAX)
    size = comm.allreduce(np.abs(u.x.array).max(initial=0.0), op=MPI.MAX)
    equation.derivatives.report_doubts(amplitude=size)
    # A drive that starts from rest has no size yet to compare with.
    if mismatch > _NOTABLE_MISMATCH * size and (size > 0 or not dirichlet.moves):
        notice(
            comm,
            f"equation.u0 differs from the Dirichlet data by up to {mismatch:.3g}. The Dirichlet data hold, "
            "so the run starts with a jump at the boundary. Sides without a condition have u = 0.",
        )
    u.x.array[dirichlet.fixed], v.x.array[dirichlet.fixed] = held, dirichlet.velocity(0.0)
    u.x.scatter_forward()
    v.x.scatter_forward()
    return Snapshot(time=0.0, u=u, v=v)
