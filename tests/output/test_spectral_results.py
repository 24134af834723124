"""What is written and read of a solution on spectral elements."""

import itertools
from dataclasses import replace

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import fem
from output.fine_scale.windows import reconstruct
from output.results import PULSE, assert_refused, assert_same_fine_scale, distance, table
from point_source_waves import force_wave, moment_wave, ricker, scalar_wave
from recording import misfit, record

import wavehmm as wh
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.vtu import VtuWriter
from wavehmm.runtime.parallel import on_root

LOBATTO = "domain.quadrature=lobatto"


def box(*elements, degree=8, lower=0, upper=1):
    d = len(elements)
    return wh.Box(
        lower=[lower] * d, upper=[upper] * d, elements=elements, degree=degree, quadrature="lobatto"
    )


def vtk_lattice(d, p):
    """A Lagrange cell's nodes in VTK's order: corners, edges, faces, inside. * stands for inner nodes."""
    parts = {
        1: "0 1 *",
        2: "00 10 11 01 *0 1* *1 0* **",
        3: "000 100 110 010 001 101 111 011 *00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 01* 11* "
        "0** 1** *0* *1* **0 **1 ***",
    }[d]
    along = {"0": [0], "1": [p], "*": range(1, p)}
    places = [each for part in parts.split() for each in itertools.product(*(along[c] for c in part[::-1]))]
    return np.array(places)[:, ::-1] / p


def polynomial(x):
    return (1 + x[0] - 0.7 * x[1] + 0.3 * x[2]) ** 8


@pytest.mark.parametrize("shape", ["interval", "quadrilateral", "hexahedron"])
def test_paraview_gets_every_node_of_degree_8_in_its_place(unit_mesh, shared_path, shape):
    mesh = unit_mesh(shape)
    d = mesh.topology.dim
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 8, (d,))))
    u.interpolate(lambda x: np.outer(np.arange(1, d + 1), polynomial(x)))
    VtuWriter(mesh, 8, (d,)).write(shared_path / "a.vtu", {"u": u})
    read = meshio.read(shared_path / "a.vtu")
    expected = np.outer(polynomial(read.points.T), np.arange(1, d + 1))
    np.testing.assert_allclose(read.point_data["u"][:, :d], expected, atol=1e-12 * expected.max())
    nodes = read.points[read.cells[0].data]
    sides = nodes[:, [1, 3, 4][:d]] - nodes[:, :1]
    np.testing.assert_allclose(nodes, nodes[:, :1] + vtk_lattice(d, 8) @ sides, atol=1e-13)


def test_a_curved_element_of_degree_8_is_written_exactly(arch, shared_path):
    u = fem.Function(fem.functionspace(arch, ("Lagrange", 8)))
    u.interpolate(lambda x: x[0] ** 8 + x[1] ** 4)
    VtuWriter(arch, 8).write(shared_path / "a.vtu", {"u": u})
    read = meshio.read(shared_path / "a.vtu")
    x1, x2 = vtk_lattice(2, 8).T
    x2 = x2 + 2 * x1 * (0.7 - x1)
    nodes = read.cells[0].data[0]
    np.testing.assert_allclose(read.points[nodes, :2], np.column_stack([x1, x2]), atol=1e-13)
    np.testing.assert_allclose(read.point_data["u"][nodes], x1**8 + x2**4, atol=1e-12)


@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
def test_pictures_show_the_polynomial_of_degree_8(unit_mesh, comm, shape):
    u = fem.Function(fem.functionspace(unit_mesh(shape), ("Lagrange", 8, (2,))))
    u.interpolate(lambda x: np.array([polynomial(x), x[1]]))
    raster = Raster(u.function_space)
    picture, x = comm.bcast(raster.of_function(u)), np.moveaxis(raster.points, -1, 0)
    x = np.concatenate([x, np.zeros_like(x[: 3 - len(x)])])
    np.testing.assert_allclose(picture, np.stack([polynomial(x), x[1]], axis=-1), atol=1e-10)


@pytest.mark.usefixtures("few_samples")
@pytest.mark.parametrize("elements", [(3,), (2, 2), (2, 1, 1)])
def test_the_stress_has_each_side_s_material_up_to_a_jump(elements):
    d = len(elements)
    problem = wh.Problem(
        domain=box(*elements, degree=6, upper=elements[0]),
        material=wh.Material(a="where(x1 < 1, 1 + x1, 5)"),
        u0="x1^5",
        boundary={"all": wh.Boundary(neumann=0)},
    )
    # A window needs a material with a period.
    material = replace(problem.material, epsilon=0.5 * elements[0], model="resolved")
    field = reconstruct(replace(problem, material=material), [[0.51] * d, [1.5] * d])
    x = field.lines[0].reshape(-1, *[1] * (d - 1))
    expected = np.broadcast_to(np.where(x < 1, 1 + x, 5) * 5 * x**4, field.stress.shape[:-1])
    np.testing.assert_allclose(field.stress[..., 0], expected, rtol=1e-7)


def test_the_fine_scale_field_of_a_laminate_is_its_closed_form():
    material = wh.Material(a="1 / (2 + cos(2*pi*y1))", epsilon=1 / 16)
    problem = wh.Problem(
        domain=box(2), material=material, unit_cell=wh.UnitCell(resolution=64, degree=3), u0="sin(pi*x1)"
    )
    field = reconstruct(problem, [[0.25], [0.75]])
    (x,) = field.lines
    slope = np.pi * np.cos(np.pi * x)
    np.testing.assert_allclose(field.fine[:, 1], slope * (1 + np.cos(32 * np.pi * x) / 2), atol=1e-4)
    np.testing.assert_allclose(field.stress[:, 0], slope / 2, atol=1e-4)


@pytest.mark.usefixtures("few_samples")
def test_a_run_with_memory_goes_on_from_other_ranks(shared_path, comm):
    def case(end):
        settings = [
            *(LOBATTO, "domain.degree=5", "domain.elements=[3, 2]", f"time.end={end}"),
            *("material.model=memory", "material.beta=0.05 + 0.02*cos(2*pi*y2)", "material.epsilon=0.125"),
            *("boundary.right.absorbing=true", "output.window=[[0.3, 0.3], [0.55, 0.55]]"),
        ]
        return wh.load_case(PULSE, settings)

    whole, parts = shared_path / "whole", shared_path / "parts"
    wh.run(case(0.2), out=whole)
    wh.run(case(0.05), out=parts)
    on_root(comm, lambda: wh.run(case(0.15), out=parts, resume=True, comm=MPI.COMM_SELF))
    wh.run(case(0.2), out=parts, resume=True)
    assert distance(parts, whole) < 1e-7
    assert_same_fine_scale(parts, whole, 1e-6)
    assert wh.load_case(parts / "case_as_run.toml").problem.domain == case(0.2).problem.domain


@pytest.mark.parametrize(("first", "second"), [([LOBATTO], []), ([], [LOBATTO])])
def test_a_resume_with_another_quadrature_is_refused(shared_path, first, second):
    wh.run(wh.load_case(PULSE, [*first, "time.end=0.02"]), out=shared_path)
    assert_refused(shared_path, wh.load_case(PULSE, second), "domain.quadrature was")


@pytest.mark.serial
@pytest.mark.waves
@pytest.mark.parametrize("kind", ["scalar", "force", "moment"])
def test_a_point_source_between_the_nodes_sends_its_known_wave(kind, tmp_path):
    solid, at = (1.7, 1.0, 2.0), np.array([0.071, -0.043])
    material, source, wave = wh.Material(kind="elastic", p_speed=1.7, s_speed=1, density=2), {}, None
    if kind == "scalar":
        material, wave = wh.Material(a=2, density=2), lambda *each: scalar_wave(*each, 2 * np.eye(2), 2)
    elif kind == "force":
        source, wave = {"direction": [1, 2]}, lambda *each: force_wave(*each, np.array([1, 2]), *solid)
    else:
        source, wave = {"moment": 1}, lambda *each: moment_wave(*each, np.eye(2), *solid)
    problem = wh.Problem(
        domain=box(14, 14, lower=-3.5, upper=3.5),
        material=material,
        point_sources={"shot": wh.PointSource(at=at, signal="ricker(t - 1.2, 1)", **source)},
    )
    offset = np.array([0.9, 0.7])
    times, (trace,), notices = record(problem, tmp_path, [at + offset], 3.2, 0.004, "explicit4")
    assert misfit(trace, wave(lambda t: ricker(t - 1.2), times, offset)) < 0.002
    assert notices == []


def test_receivers_read_a_line_and_the_mean_over_a_side(shared_path):
    problem = wh.Problem(
        domain=box(2, 2),
        material=wh.Material(a=1),
        u0="cos(pi*x1) * sin(pi*x2)",
        boundary=dict.fromkeys(("left", "right"), wh.Boundary(neumann=0)),
    )
    receivers = {
        "line": wh.Receivers(line=[[0.1, 0.3], [0.8, 0.3]], count=3),
        "side": wh.Receivers(boundary="left"),
    }
    time, output = wh.Time(end=0.2, step=0.004, scheme="explicit4"), wh.Output(plots=False, fields=False)
    wh.run(wh.Case(problem=problem, time=time, receivers=receivers, output=output), out=shared_path)
    line, side = (table(shared_path / "receivers" / f"{name}.csv") for name in receivers)
    swing = np.cos(2**0.5 * np.pi * line[:, :1])
    shape = np.cos(np.pi * np.array([0.1, 0.45, 0.8])) * np.sin(0.3 * np.pi)
    np.testing.assert_allclose(line[:, 1:4], swing * shape, atol=1e-7)
    np.testing.assert_allclose(side[:, 1:2], swing * 2 / np.pi, atol=1e-7)
