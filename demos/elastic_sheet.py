"""The time schemes on your own vector-valued UFL forms: in-plane waves in a rotating elastic sheet.

A short push sends out a fast pressure wave and a slow shear wave. The Coriolis force makes the damping
form non-symmetric, and a hardening foundation is the nonlinearity.

    python demos/elastic_sheet.py        (about 10 seconds; writes results/elastic_sheet.png)
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import wavehmm as wh

LAMBDA, MU = 0.5, 0.25  # Lamé's constants: with density 1, the wave speeds are 1 and 1/2
VISCOSITY = 1e-3
ROTATION = 1.0
HARDENING = 400.0


def sheet(elements: int) -> wh.Forms:
    domain = mesh.create_rectangle(
        MPI.COMM_WORLD, [[-1, -1], [1, 1]], [elements, elements], mesh.CellType.quadrilateral
    )
    space = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    w, phi = ufl.TrialFunction(space), ufl.TestFunction(space)
    x, dx = ufl.SpatialCoordinate(domain), ufl.dx(degree=5)

    strain = ufl.sym(ufl.grad(w))
    stress = LAMBDA * ufl.tr(strain) * ufl.Identity(2) + 2 * MU * strain
    elasticity = ufl.inner(stress, ufl.grad(phi))

    def push(t: fem.Constant) -> ufl.Form:
        return 200 * ufl.exp(-ufl.dot(x, x) / 0.12**2 - ((t - 0.15) / 0.05) ** 2) * phi[0] * dx

    domain.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
    return wh.Forms(
        mass=ufl.dot(w, phi) * dx,
        stiffness=elasticity * dx,
        damping=(VISCOSITY * elasticity + 2 * ROTATION * ufl.dot(ufl.perp(w), phi)) * dx,
        nonlinearity=lambda t, u, v: -HARDENING * ufl.dot(u, u) * ufl.dot(u, phi) * dx,
        source=push,
        bcs=[fem.dirichletbc(np.zeros(2), rim, space)],
    )


def draw(u: fem.Function, path: Path) -> None:
    """The pressure wave is the divergence of u, and the shear wave its curl."""
    domain = u.function_space.mesh
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    waves = fem.Function(space)
    waves.interpolate(
        fem.Expression(ufl.as_vector([ufl.div(u), ufl.curl(u)]), space.element.interpolation_points)
    )
    rows = np.hstack([space.tabulate_dof_coordinates()[:, :2], waves.x.array.reshape(-1, 2)])
    parts = domain.comm.gather(rows[: space.dofmap.index_map.size_local])
    if domain.comm.rank != 0:
        return
    x1, x2, *fields = np.vstack(parts).T
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    titles = ["pressure wave: div u", "shear wave: curl u"]
    for axes, values, title in zip(figure.subplots(1, 2), fields, titles, strict=True):
        top = np.abs(values).max()
        figure.colorbar(axes.tripcolor(x1, x2, values, shading="gouraud", cmap="RdBu_r", vmin=-top, vmax=top))
        axes.set(title=title, aspect="equal", xlabel="$x_1$", ylabel="$x_2$", xlim=(-1, 1), ylim=(-1, 1))
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path)


if __name__ == "__main__":
    result = wh.solve(sheet(elements=64), end=0.8, step=0.004, scheme="imex")
    draw(result.u, Path("results/elastic_sheet.png"))
    if MPI.COMM_WORLD.rank == 0:
        print(f"energy {result.energy:.5g} at t = {result.time:g}; picture in results/elastic_sheet.png")
