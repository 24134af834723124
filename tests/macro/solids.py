"""What the tests of elastic problems share."""

import numpy as np

import wavehmm as wh


def full_table(dimension):
    """A positive definite Voigt table without a zero or a symmetry."""
    index = np.arange(3 * dimension - 3)
    return (0.3 * np.cos(np.outer(index + 1, index + 1)) + np.diag(3 - 0.3 * index)).round(3).tolist()


def nodal(function):
    """The nodes (axis, n) and the values (component, n) from all ranks, in an order of their positions."""
    space, d = function.function_space, function.function_space.mesh.topology.dim
    own = space.dofmap.index_map.size_local
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)
    rows = np.vstack(
        space.mesh.comm.allgather(np.hstack([space.tabulate_dof_coordinates()[:, :d], values])[:own])
    )
    rows = rows[np.lexsort((rows[:, :d] / np.abs(rows[:, :d]).max()).round(9).T)].T
    return rows[:d], rows[d:]


def solid(**properties):
    """With λ = 2, μ = 1 and ρ = 4 unless told otherwise, so that P waves have the speed 1 and S waves ½."""
    return wh.Material(kind="elastic", **({"lame": 2, "shear": 1, "density": 4} | properties))


def strip(length, elements, degree=3):
    """One element high, for plane waves along x1."""
    return wh.Box(lower=[0, 0], upper=[length, length / elements], elements=[elements, 1], degree=degree)


def along(component, value):
    return [value if c == component else 0 for c in range(2)]


def moving_only(component):
    """The sides of a strip, such that it moves as the whole plane would in this component."""
    return wh.Boundary(dirichlet=along(component, "free"))


def centre(function, component=0):
    """Of a pulse along x1."""
    x, u = nodal(function)
    return np.average(x[0], weights=u[component] ** 2)
