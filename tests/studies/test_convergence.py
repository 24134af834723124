import math

import meshio
import numpy as np
import pytest

from wavehmm.problem import Boundary, Box, Case, Material, Mesh, Problem, Time, UnitCell
from wavehmm.runtime.parallel import on_root
from wavehmm.studies.convergence import converge

LINE = Box(lower=[0], upper=[1], elements=8)
LAYERS = Material(a="2 + sin(2*pi*y1)")


def case(time=None, **problem):
    return Case(problem=Problem(**problem), time=time or Time(end=0.25, step=1 / 16))


@pytest.mark.parametrize("length", [1, 1e-7])
def test_difference_in_space_is_that_of_the_interpolants(length):
    # At rest, linear elements hold u = x (L − x) at the nodes, with a relative error of H/L in u′.
    box = Box(lower=[0], upper=[length], elements=8)
    at_rest = case(
        Time(end=length, step=length), domain=box, material=Material(a=1), exact=f"x*({length} - x)"
    )
    levels = converge(at_rest, refine="space").levels
    seminorm_share = math.sqrt((1 / 3) / (1 / 3 + length**2 / 30))
    errors = seminorm_share / np.array([8, 16, 32])
    assert [level.size for level in levels] == [length / 8, length / 16, length / 32]
    assert [level.error for level in levels] == pytest.approx(errors, rel=2e-3)
    assert [level.difference for level in levels[:2]] == pytest.approx(
        errors[:2] * math.sqrt(3) / 2, rel=5e-3
    )
    assert [level.error_order for level in levels[1:]] == pytest.approx([1, 1], abs=0.01)
    assert (levels[0].error_order, levels[2].difference) == (None, None)


def test_differences_show_the_order_in_time_where_the_error_has_levelled_off():
    exact = "sin(pi*x) * cos(pi*t)"
    study = converge(
        case(Time(end=0.25, step=0.026), domain=LINE, material=Material(a=1), exact=exact), refine="time"
    )
    assert [level.steps for level in study.levels] == [10, 20, 40]
    assert study.levels[1].error_order == pytest.approx(0, abs=0.01)
    assert study.levels[1].difference_order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("degree", [1, 2])
def test_order_in_the_cell(degree):
    cell = UnitCell(resolution=16, degree=degree)
    study = converge(case(domain=LINE, material=LAYERS, unit_cell=cell, u0="sin(pi*x)"), refine="cell")
    assert study.order == 2 * degree
    assert study.levels[1].difference_order == pytest.approx(2 * degree, abs=0.1)


def test_cell_of_an_image_is_refined_from_whole_pixels():
    material = Material(image=np.array([0, 1, 1]), phases={0: 1, 1: 2})
    study = converge(
        case(domain=LINE, material=material, unit_cell=UnitCell(resolution=4)), refine="cell", levels=2
    )
    assert [level.size for level in study.levels] == [1 / 6, 1 / 12]


def test_mesh_file_is_refined_with_its_regions_and_sides(comm, shared_path):
    # Two materials in series, pulled at the right end: u is exact on every mesh that keeps them apart.
    points = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
    tags = [np.array([5]), np.array([1, 1, 2, 2]), np.array([6])]
    cells = [
        ("line", [[2, 5]]),
        ("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]),
        ("line", [[0, 3]]),
    ]
    mesh = meshio.Mesh(points, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    on_root(comm, lambda: mesh.write(shared_path / "bar.msh", "gmsh22", binary=False))
    bar = case(
        Time(end=1, step=0.5),
        domain=Mesh(mesh=shared_path / "bar.msh"),
        regions={1: Material(a=1), 2: Material(a=4)},
        boundary={5: Boundary(neumann=4), 6: Boundary(dirichlet=0), "all": Boundary(neumann=0)},
        exact="min(4*x1, 3 + x1)",
        source=0,
    )
    levels = converge(bar).levels
    assert [level.unknowns for level in levels] == [6, 15, 45]
    assert max(level.error for level in levels) < 1e-7
    assert max(level.difference for level in levels[:2]) < 1e-7
