"""Pores that the domain's mesh meets, against closed forms and meshes of the solid alone."""

from dataclasses import replace

import basix.ufl
import dolfinx.fem.petsc
import meshio
import numpy as np
import pytest
import scipy.special
import ufl
from macro.solids import centre, nodal
from measuring import orders

import wavehmm as wh
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.distance import relative_distance

FREE = wh.Boundary(neumann=0)
SQUARE_HOLE = "max(abs(x1 - 0.5), abs(x2 - 0.5)) < 0.25"
ELASTIC = {"kind": "elastic", "young": 1, "poisson": 0.3}
# A pore in the middle, and a notch in the side x1 = 0 and so in x1 = 1.
NOTCHED = np.array([[0, 1, 1, 1], [1, 1, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]])


def square(elements, **more):
    return wh.Box(lower=[0, 0], upper=[1, 1], elements=elements, **more)


def total_load(discretization, name="source"):
    """The sum of f(0), or of g(0, 0, 0), over all nodes."""
    system = discretization.system
    load, zero = (dolfinx.fem.petsc.create_vector(discretization.space) for _ in range(2))
    system.source(0.0, load) if name == "source" else system.nonlinearity(0.0, zero, zero, load)
    return load.sum()


@pytest.mark.serial
@pytest.mark.parametrize("model", ["resolved", "classical"])
def test_slits_along_the_wave_leave_its_speed(model):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[4, 0.25], elements=[64, 4], degree=3),
        material=wh.Material(a=1, void="y2 < 0.25", epsilon=0.25, model=model),
        boundary={"all": FREE},
        u0="exp(-16*(x1 - 1)^2)",
        v0="32*(x1 - 1)*exp(-16*(x1 - 1)^2)",
    )
    assert centre(wh.solve(problem, end=2, step=0.004).u) == pytest.approx(3, abs=1e-3)


def write_frame(path, comm, with_hole):
    """8 × 8 squares, with the groups "rim" and "wall", and "core" where the hole is."""
    i, j = np.indices((8, 8)).reshape(2, -1)
    quads = (9 * i + j)[:, None] + [0, 9, 10, 1]
    core = (abs(i - 3.5) < 2) & (abs(j - 3.5) < 2)
    points = np.pad(np.indices((9, 9)).reshape(2, -1).T / 8, ((0, 0), (0, 1)))
    edges = np.unique(np.sort(quads[:, [[0, 1], [1, 2], [2, 3], [3, 0]]].reshape(-1, 2)), axis=0)
    rings = np.abs(points[edges, :2] - 0.5).max(axis=2)
    rim, wall = (edges[(rings == ring).all(axis=1)] for ring in (0.5, 0.25))
    kept = ~(core & with_hole)
    tags = [1 + core[kept], np.repeat([3, 4], [len(rim), len(wall)])]
    mesh = meshio.Mesh(
        points,
        [("quad", quads[kept]), ("line", np.vstack([rim, wall]))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"frame": [1, 2], "rim": [3, 1], "wall": [4, 1]} | ({} if with_hole else {"core": [2, 2]}),
    )
    on_root(comm, lambda: mesh.write(path, "gmsh22", binary=False))
    return wh.Mesh(mesh=path, degree=2)


@pytest.mark.parametrize("kind", ["scalar", "elastic", "homogenized"])
@pytest.mark.parametrize("domain", ["box", "file", "ghosted"])
def test_a_hole_by_void_is_a_hole_in_the_mesh(domain, kind, comm, shared_path, caplog):
    keys = {"scalar": {"a": "1 + x1"}, "elastic": ELASTIC, "homogenized": {"a": "2 + x1 + sin(2*pi*y1)"}}[
        kind
    ]
    source = ["x1", "1 + t"] if kind == "elastic" else "x1 + t"
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    domains = {
        "box": lambda: square(8, degree=2, shape="quadrilateral"),
        "file": lambda: write_frame(shared_path / "whole.msh", comm, with_hole=False),
        "ghosted": lambda: wh.Mesh(
            mesh=dolfinx.mesh.create_unit_square(
                comm, 8, 8, dolfinx.mesh.CellType.quadrilateral, ghost_mode=ghosts
            ),
            degree=2,
        ),
    }
    voided = wh.Discretization(
        wh.Problem(domain=domains[domain](), material=wh.Material(void=SQUARE_HOLE, **keys), source=source)
    )
    meshed = wh.Problem(
        domain=write_frame(shared_path / "frame.msh", comm, with_hole=True),
        material=wh.Material(**keys),
        boundary={"wall": wh.Boundary(neumann=[0, 0]) if kind == "elastic" else FREE},
        source=source,
    )
    found, expected = (nodal(wh.solve(each, end=0.5, step=0.1).u)[1] for each in (voided, meshed))
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())
    assert voided.unknowns == (17**2 - 7**2) * len(found)
    assert voided.volume == pytest.approx(0.75)
    assert not comm.bcast(caplog.text)


def test_regions_and_a_named_wall_carry_over(comm, shared_path):
    problem = wh.Problem(
        domain=write_frame(shared_path / "whole.msh", comm, with_hole=False),
        regions={"frame": wh.Material(a=1, density=3), "core": wh.Material(a=1, void="x1 > 0")},
        boundary={"rim": wh.Boundary(neumann=1), "wall": wh.Boundary(neumann=10)},
    )
    discretization = wh.Discretization(problem)
    assert total_load(discretization) == pytest.approx(4 + 10 * 2)
    assert (discretization.element_inertias() == pytest.approx(3)) and discretization.volume == pytest.approx(
        0.75
    )


def test_curved_elements_stay_curved(comm):
    """Two rings of cubic elements, of which the outer is a pore."""
    element = basix.ufl.element("Lagrange", "quadrilateral", 3, shape=(2,))
    corners = np.indices((2, 4)).reshape(2, -1).T
    places, cells = np.unique(
        (corners[:, None] + element.basix_element.points).round(12).reshape(-1, 2),
        axis=0,
        return_inverse=True,
    )
    points = (1 + places[:, :1]) * np.column_stack([f(places[:, 1] * np.pi / 8) for f in (np.cos, np.sin)])
    own = slice(None if comm.rank == 0 else 0)
    mesh = dolfinx.mesh.create_mesh(comm, cells.reshape(8, -1)[own], ufl.Mesh(element), points[own])
    problem = wh.Problem(
        domain=wh.Mesh(mesh=mesh, degree=3), material=wh.Material(a=1, void="x1^2 + x2^2 > 4")
    )
    assert wh.Discretization(problem).volume == pytest.approx(3 * np.pi / 4, rel=1e-5)


@pytest.mark.serial
def test_the_frequency_of_a_free_disc_converges():
    """The mode J0(k r). A staircase is of first order."""
    k, radius = scipy.special.jn_zeros(1, 1)[0] / 0.4, "sqrt((x1 - 0.5)^2 + (x2 - 0.5)^2)"

    def error(elements):
        problem = wh.Problem(
            domain=square(elements),
            material=wh.Material(a=1, void=f"{radius} > 0.4"),
            u0=lambda x: scipy.special.j0(k * np.hypot(*(x - 0.5))),
        )
        system = wh.Discretization(problem).system
        # Inverse iteration, shifted to near the mode.
        shifted, u = system.stiffness - 0.9 * k**2 * system.mass, system.initial.u.x.petsc_vec.copy()
        solver = dolfinx.fem.petsc.PETSc.KSP().create(system.comm)
        solver.setOperators(shifted)
        solver.setType("preonly")
        solver.pc.setType("lu")
        for _ in range(6):
            solver.solve(system.mass @ u, u)
        return abs(np.sqrt(u.dot(system.stiffness @ u) / u.dot(system.mass @ u)) / k - 1)

    coarse, fine = error(16), error(128)
    assert fine < min(coarse / 8, 2e-3)


@pytest.mark.serial
@pytest.mark.parametrize("load", ["source", "traction"])
@pytest.mark.parametrize("kind", ["scalar", "elastic"])
def test_resolved_runs_approach_the_classical_model(kind, load):
    is_solid = kind == "elastic"
    phase = wh.Phase(young=1, poisson=0.3) if is_solid else 1
    data = ["sin(t)^2", "t^2*x2/2"] if is_solid else "sin(t)^2*(1 + x2)"
    free = wh.Boundary(neumann=[0, 0]) if is_solid else FREE
    right = wh.Boundary(neumann=data) if load == "traction" else free

    def solved(model, periods, elements):
        problem = wh.Problem(
            domain=square(elements, degree=1 if model == "resolved" else 2, shape="quadrilateral"),
            material=wh.Material(
                kind=kind, image=NOTCHED, phases={0: "void", 1: phase}, epsilon=1 / periods, model=model
            ),
            boundary={"top": free, "bottom": free, "right": right},
            source=data if load == "source" else None,
            nonlinearity=["-v1", "-v2"] if is_solid else "-v",
        )
        return wh.solve(problem, end=2, step=0.1).u

    # Both take one element a pixel, so that the limit is the classical solution itself.
    classical = solved("classical", 4, 16)
    distances = [
        relative_distance(classical, solved("resolved", n, 4 * n), has_holes=True) for n in (8, 16, 32)
    ]
    assert distances[-1] < 0.03
    assert orders(distances) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("loads", ["auto", "ufl"])
@pytest.mark.parametrize(
    ("void", "volume", "loaded"),
    [
        ("max(y1, y2) < 0.5", 0.75, 1),
        ("max(y1, y2) < where(x1 < 0.5, 0.25, 0.75)", 22 / 32, 1),
        ("max(y1, y2) < 0.5 or x1 > 0.75", 0.75**2, 0.75),
        ("x1 > 0.75", 0.75, 0.75),
    ],
)
def test_loads_are_per_unit_of_the_composite(void, volume, loaded, loads):
    problem = wh.Problem(
        domain=square(16, degree=3),
        material=wh.Material(a=1, void=void, epsilon=0.25, model="resolved"),
        boundary={"all": FREE},
        source=2,
        nonlinearity="3 + u",
    )
    discretization = wh.Discretization(problem, solver=wh.Solver(loads=loads))
    assert discretization.volume == pytest.approx(volume)
    assert total_load(discretization) == pytest.approx(2 * loaded)
    assert total_load(discretization, "nonlinearity") == pytest.approx(3 * loaded)
    pulled = replace(problem, source=None, boundary={"bottom": wh.Boundary(neumann=5)})
    assert total_load(wh.Discretization(pulled)) == pytest.approx(5 * loaded)


def test_a_cell_mesh_with_a_hole_is_resolved(comm, shared_path):
    cell = write_frame(shared_path / "cell.msh", comm, with_hole=True).mesh
    material = wh.Material(mesh=cell, a=1, epsilon=0.5, model="resolved")
    discretization = wh.Discretization(wh.Problem(domain=square(8, degree=3), material=material, source=1))
    assert discretization.volume == pytest.approx(0.75)
    assert total_load(discretization) == pytest.approx(1)


@pytest.mark.parametrize("length", [1e-7, 1, 1e5])
def test_a_porous_cube_takes_the_whole_traction_in_any_units(length):
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * 3, upper=[length] * 3, elements=4, shape="hexahedron"),
        material=wh.Material(void="max(y1, y2, y3) < 0.5", epsilon=length / 2, model="resolved", **ELASTIC),
        boundary={"back": wh.Boundary(neumann=[0, 0, 2])},
        source=[1 / length, 0, 0],
    )
    discretization = wh.Discretization(problem)
    assert discretization.volume / length**3 == pytest.approx(7 / 8)
    assert total_load(discretization) / length**2 == pytest.approx(3)


def test_each_side_has_its_own_share_of_solid():
    """The last period of the bottom is cut short, and all pore there."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1.125, 1], elements=[18, 16], degree=3),
        material=wh.Material(a=1, void="y1 < 0.5 and y2 < 0.25", epsilon=0.25, model="resolved"),
    )
    for where, length in {"x1 < 1e-9": 1, "x2 < 1e-9": 1.125, "x2 > 1 - 1e-9": 1.125}.items():
        pulled = replace(problem, boundary={"all": wh.Boundary(neumann=f"where({where}, 1, 0)")})
        assert total_load(wh.Discretization(pulled)) == pytest.approx(length)


def test_the_solid_fraction_follows_a_smooth_grading():
    void = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < (0.1 + 0.3*x1 + 0.2*x2^2)/pi"
    material = wh.Material(a=1, void=void, epsilon=0.25, model="resolved")
    checked = wh.Discretization(wh.Problem(domain=square(40), material=material)).checked
    x = checked.mesh.geometry.x[checked.mesh.geometry.dofmaps[0]].mean(axis=1).T
    np.testing.assert_allclose(1 / checked.holes.load_scales, 0.9 - 0.3 * x[0] - 0.2 * x[1] ** 2, atol=0.01)


def test_loose_islands_add_no_mass_and_take_no_load(comm, caplog):
    image = np.pad(np.pad([[1]], 1), 1, constant_values=1)
    material = wh.Material(image=image, phases={0: "void", 1: 1}, epsilon=0.5, model="resolved")
    problem = wh.Problem(domain=square(10, degree=2), material=material, boundary={"all": FREE}, source=1)
    discretization = wh.Discretization(problem)
    assert discretization.volume == pytest.approx(16 / 25)
    np.testing.assert_allclose(wh.solve(discretization, end=1, step=0.5).v.x.array, 25 / 16, rtol=1e-7)
    assert "5.9 % of the solid elements of material lie in loose islands" in comm.bcast(caplog.text)


@pytest.mark.parametrize("shape", ["interval", "triangle", "tetrahedron"])
def test_an_element_that_a_pore_cuts_is_solid_throughout(shape):
    d = ["interval", "triangle", "tetrahedron"].index(shape) + 1
    problem = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[1] * d, elements=4, degree=2, shape=shape),
        material=wh.Material(
            a="where(x1 > 0.2, 8, -1)", density="where(x1 > 0.2, 2, 0)", void="x1 <= 0.2 or x1 > 0.96"
        ),
        boundary={"all": wh.Boundary(absorbing=True)},
    )
    discretization = wh.Discretization(problem)
    np.testing.assert_allclose(discretization.element_inertias(), 2)
    np.testing.assert_allclose(discretization.element_tensors() - 8 * np.eye(d), 0, atol=1e-12)
    if d == 1:  # the wall is free, and the right end has the solid's impedance
        assert discretization.system.damping.getRowSum().sum() == pytest.approx(4)


@pytest.mark.serial
@pytest.mark.parametrize("scheme", ["imex", "implicit-midpoint", "crank-nicolson", "explicit-midpoint"])
def test_energy_is_kept(scheme):
    material = wh.Material(void="(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.1", epsilon=0.5, model="resolved", **ELASTIC)
    problem = wh.Problem(domain=square(20), material=material, v0=["sin(pi*x1)*sin(pi*x2)", 0])
    explicit = scheme == "explicit-midpoint"
    run = wh.states(problem, end=0.1 if explicit else 2, step=1e-3 if explicit else 0.1, scheme=scheme)
    energies = [state.energy for state in run]
    assert energies == pytest.approx([energies[0]] * len(energies), rel=1e-5 if explicit else 1e-8)


def test_a_rank_may_be_left_without_elements():
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[4, 0.25], elements=[16, 1], degree=3),
        material=wh.Material(a=1, void="x1 > 1"),
        boundary={"top": FREE, "bottom": FREE},
        u0="sin(pi*x1/2)",
    )
    x, u = nodal(wh.solve(problem, end=0.5, step=0.01).u)
    np.testing.assert_allclose(u[0], np.sin(np.pi * x[0] / 2) * np.cos(np.pi / 4), atol=1e-4)


@pytest.mark.parametrize(
    ("a", "void", "volume", "across"),
    [
        ("3", SQUARE_HOLE, 0.75, 3),
        ("where(mod(x1/epsilon, 1) < 0.5, 2, 4)", SQUARE_HOLE, 0.75, 3),
        ("3", "mod(x1/epsilon, 1) < 0.25", 1, 2.25),
    ],
)
def test_a_black_box_tells_a_drilled_hole_from_fine_pores(a, void, volume, across):
    problem = wh.Problem(domain=square(4), material=wh.Material(a=a, void=void, epsilon=1 / 128))
    discretization = wh.Discretization(problem)
    assert discretization.volume == pytest.approx(volume)
    np.testing.assert_allclose(discretization.element_tensors()[:, 1, 1], across, rtol=0.01)


def test_a_domain_without_solid_is_refused():
    with pytest.raises(wh.InputError, match="no solid is left"):
        wh.Discretization(wh.Problem(domain=square(4), material=wh.Material(a=1, void="x1 < 2")))
