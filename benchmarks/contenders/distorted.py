"""Time the steps of the pulse on a box, or on a Delaunay mesh of its vertices after each was moved.

python -m benchmarks.contenders.distorted box|delaunay|shuffled DIMENSION DEGREE ELEMENTS WARM_UP STEPS

`shuffled` numbers the same mesh's vertices and elements at random. This also runs on the released commit.
"""

import sys
import time

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import scipy.spatial
import ufl

import wavehmm as wh
from benchmarks import workloads
from benchmarks.harness import report
from benchmarks.probing import values_at

comm = MPI.COMM_WORLD
SHAPES = {2: "triangle", 3: "tetrahedron"}


def delaunay_mesh(dimension: int, elements: int, shuffled: bool) -> dolfinx.mesh.Mesh:
    """Each inner vertex moves by up to a quarter of an element along each axis."""
    vertices, corners = np.empty((0, dimension)), np.empty((0, dimension + 1), np.int64)
    if comm.rank == 0:
        random = np.random.default_rng(0)
        lattice = np.indices((elements + 1,) * dimension).reshape(dimension, -1).T
        is_free = (lattice > 0) & (lattice < elements)
        # In 3D the sides' vertices move within them, since four on a circle would give a flat element.
        moves = is_free if dimension == 3 else is_free.all(axis=1, keepdims=True)
        vertices = (lattice + moves * random.uniform(-0.25, 0.25, lattice.shape)) / elements
        corners = scipy.spatial.Delaunay(vertices).simplices.astype(np.int64)
        if shuffled:
            order = random.permutation(len(vertices))
            vertices, corners = vertices[order], random.permutation(np.argsort(order)[corners])
    element = ufl.Mesh(basix.ufl.element("Lagrange", SHAPES[dimension], 1, shape=(dimension,)))
    return dolfinx.mesh.create_mesh(comm, cells=corners, x=vertices, e=element)


def pulse(kind: str, dimension: int, degree: int, elements: int) -> wh.Problem:
    domain: wh.Box | wh.Mesh
    if kind == "box":
        corners = {"lower": [0] * dimension, "upper": [1] * dimension}
        domain = wh.Box(**corners, elements=elements, shape=SHAPES[dimension], degree=degree)
    else:
        domain = wh.Mesh(mesh=delaunay_mesh(dimension, elements, kind == "shuffled"), degree=degree)
    square = " + ".join(f"(x{i + 1} - {workloads.PULSE_CENTRE[i]})^2" for i in range(dimension))
    return wh.Problem(
        domain=domain,
        material=wh.Material(
            a="1 + 0.5*sin(2*pi*x1)*sin(2*pi*x2)", beta=workloads.WORKLOADS["pulse-2d"].beta
        ),
        parameters={"width": workloads.PULSE_WIDTH, "pulse": f"exp(-({square}) / width^2)"},
        nonlinearity="-u^3 - 0.1*v*abs(v)",
        u0="pulse",
        v0=f"2*(x1 - {workloads.PULSE_CENTRE[0]}) / width^2 * pulse",
    )


def main() -> None:
    dimension, degree, elements, warm_up, steps = map(int, sys.argv[2:])
    problem, started = pulse(sys.argv[1], dimension, degree, elements), time.perf_counter()
    discretization = wh.Discretization(problem)
    step = 0.5 / (degree * elements)  # half the distance between two nodes
    run = wh.states(discretization, end=(1 + warm_up + steps) * step, step=step)
    state = next(run)

    def advance() -> None:
        nonlocal state
        state = next(run)

    advance()
    probes = workloads.WORKLOADS[f"pulse-{dimension}d"].probes
    measured = {
        "setup_seconds": time.perf_counter() - started,
        "milliseconds": workloads.milliseconds_a_step(advance, warm_up, steps),
        "unknowns": discretization.unknowns,
        "u": values_at(state.u, probes),
        "v": values_at(state.v, probes),
    }
    if comm.rank == 0:
        report(**measured)


if __name__ == "__main__":
    main()
