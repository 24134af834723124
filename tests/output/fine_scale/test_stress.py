"""The strain and the stress of the fine-scale field, against closed forms and resolved runs."""

from dataclasses import replace

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from output.fine_scale.windows import box, reconstruct, run_with_window

import wavehmm as wh
from wavehmm.runtime.parallel import on_root

pytestmark = pytest.mark.usefixtures("few_samples")

GRADIENT = np.array([[1, 0.7, 0.3], [-0.2, 0.5, 0.4], [0.6, -0.1, -0.8]])
WINDOW = np.array([[0.4, 0.5, 0.1], [0.5, 0.55, 0.12]])


def uniformly_strained(domain, material, gradient, rate=0.0, **more):
    """u = (1 + rate t) gradient x."""
    rows = [
        f"(1 + {rate}*t) * ({' + '.join(f'{g}*x{i + 1}' for i, g in enumerate(row))})" for row in gradient
    ]
    exact = rows if material.kind == "elastic" else rows[0]
    return wh.Problem(domain=domain, material=material, exact=exact, source=0, **more)


def read(folder):
    return on_root(MPI.COMM_WORLD, lambda: meshio.read(folder / "fine_scale.vtu"))


def laminate(lame, shear, gradient):
    """The strain and stress tensors in equal layers normal to x1, in which the traction is continuous."""
    d = len(gradient)
    mean, normal = (gradient + gradient.T) / 2, np.eye(d)[0]

    def stress(strain):
        return (
            lame[:, None, None] * np.einsum("lii,jk->ljk", strain, np.eye(d))
            + 2 * shear[:, None, None] * strain
        )

    moduli = shear[:, None] + np.outer(lame + shear, normal)
    loads = stress(np.array([mean, mean]))[:, 0]
    traction = (loads / moduli).mean(axis=0) / (1 / moduli).mean(axis=0)
    jumps = ((traction - loads) / moduli)[:, :, None] * normal
    strain = mean + (jumps + jumps.mT) / 2
    return strain, stress(strain)


@pytest.mark.parametrize(
    ("dimension", "unit_cell"),
    [(2, {}), (2, {"degree": 2, "shape": "triangle"}), (2, {"freeze": False, "resolution": 4}), (3, {})],
)
def test_a_backus_laminate_has_its_strain_and_stress_in_each_layer(shared_path, dimension, unit_cell):
    lame, shear, gradient = np.array([2.0, 9.0]), np.array([1.0, 7.0]), GRADIENT[:dimension, :dimension]
    material = wh.Material(
        kind="elastic",
        image=np.indices([2] * dimension)[0],
        phases={n: wh.Phase(lame=lame[n], shear=shear[n], density=1 + n) for n in (0, 1)},
        quality=5 / np.pi,
        frequency=1,
        epsilon=0.05,
    )
    domain, cell = box(*[2] * dimension, degree=1), wh.UnitCell(**unit_cell)
    problem = uniformly_strained(domain, material, gradient, rate=3.0, unit_cell=cell)
    run_with_window(problem, WINDOW[:, :dimension].tolist(), shared_path, plots=dimension == 3)
    file = read(shared_path)
    layer = (file.points[:, 0] / 0.05 % 1 > 0.5).astype(int)
    strain, stress = (each[layer] for each in laminate(lame, shear, gradient))
    pairs = ([0, 1, 0], [0, 1, 1]) if dimension == 2 else ([0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2])
    np.testing.assert_allclose(file.point_data["strain"], strain[:, *pairs], atol=1e-6)
    # β is a/10, and the strain grows at three times its size.
    np.testing.assert_allclose(file.point_data["stress"], 1.3 * stress[:, *pairs], atol=1e-5)
    np.testing.assert_allclose(
        file.point_data["strain_H"] - ((gradient + gradient.T) / 2)[pairs], 0, atol=1e-7
    )
    macro = file.points[:, :dimension] @ gradient.T
    np.testing.assert_allclose(file.point_data["u_H"], np.pad(macro, [(0, 0), (0, 3 - dimension)]), atol=1e-7)
    # u₁ − u_H₁ rises with the excess strain of the first layer, and falls again in the second.
    peak = 0.05 / 4 * (laminate(lame, shear, gradient)[0][0, 0, 0] - gradient[0, 0])
    corrector = np.interp(file.points[:, 0] / 0.05 % 1, [0, 0.5, 1], [-peak, peak, -peak])
    np.testing.assert_allclose(file.point_data["u"][:, 0] - macro[:, 0], corrector, atol=1e-7)


@pytest.mark.serial
def test_the_traction_of_a_relaxing_laminate_is_continuous_with_its_viscous_part():
    """Two Kelvin-Voigt layers in series, held at a shear strain of 1, relax at one rate."""
    a, beta, t = np.array([1.0, 5.0]), np.array([0.6, 0.2]), 0.1
    phases = {n: wh.Phase(lame=1, shear=a[n], shear_viscosity=beta[n]) for n in (0, 1)}
    material = wh.Material(
        kind="elastic", image=np.array([[0], [1]]), phases=phases, epsilon=0.05, model="memory"
    )
    problem = uniformly_strained(box(1, 1, degree=1), material, [[0, 0], [1, 0]])
    field = reconstruct(problem, WINDOW[:, :2], end=t)
    rate, final = a.sum() / beta.sum(), 2 * a[1] / a.sum()
    rest = (1 - final) * np.exp(-rate * t)
    first = field.lines[0][:, None] / 0.05 % 1 < 0.5
    np.testing.assert_allclose(
        field.fine[..., 1, 1] - np.where(first, final + rest, 2 - final - rest), 0, atol=1e-6
    )
    np.testing.assert_allclose(field.stress[..., 2], a[0] * (final + rest) - beta[0] * rate * rest, rtol=1e-5)


@pytest.mark.parametrize("kind", ["scalar", "fluid"])
@pytest.mark.parametrize("model", ["classical", "resolved"])
def test_a_scalar_field_has_its_flux(shared_path, kind, model):
    keys = (
        {"a": "where(y1 < 0.5, 1, 4)"}
        if kind == "scalar"
        else {"speed": 1, "density": "where(y1 < 0.5, 1, 1/4)"}
    )
    material = wh.Material(kind=kind, epsilon=0.5, model=model, **keys)
    run_with_window(
        uniformly_strained(box(4, 2, degree=1), material, [[0, 2]]),
        [[0, 0], [1, 0.1]],
        shared_path,
        plots=False,
    )
    file = read(shared_path)
    a = np.where(file.points[:, 0] / 0.5 % 1 < 0.5, 1, 4)
    np.testing.assert_allclose(file.point_data["flux"], np.outer(a, [0, 2, 0]), atol=1e-7)


@pytest.mark.parametrize(("poisson", "degree"), [(0.3, 1), (0.499, 1), (0.499, 2)])
def test_the_mean_stress_is_the_effective_one_where_an_interface_cuts_elements(poisson, degree):
    disc = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3^2"
    material = wh.Material(
        kind="elastic", young=f"where({disc}, 1000, 1)", poisson=f"where({disc}, 0.2, {poisson})", epsilon=0.1
    )
    cell = wh.UnitCell(resolution=16, degree=degree)
    problem = uniformly_strained(box(1, 1, degree=1), material, GRADIENT[:2, :2], unit_cell=cell)
    field = reconstruct(problem, [[0.2, 0.2], [0.3, 0.3]])
    expected = wh.homogenize(material, at=[0, 0], unit_cell=cell).tensor @ [1, 0.5, 0.5]
    np.testing.assert_allclose(field.stress.mean(axis=(0, 1)), expected, rtol=1e-6)
    # The stiff phase's a with the soft phase's strain would give hundreds of times the mean.
    assert abs(field.stress).max() < 10 * abs(expected).max()


@pytest.mark.parametrize(("degree", "resolution"), [(1, 32), (2, 8)])
def test_the_pressure_in_rubbers_of_one_shear_modulus_is_hills(degree, resolution):
    """(λ + 2μ) div u is uniform, and so to 0.1 % is the pressure."""
    lame = "1/(1e-3 + 8e-4*sin(2*pi*y1)*sin(2*pi*y2)) - 2"
    material = wh.Material(kind="elastic", lame=lame, shear=1, epsilon=0.1)
    cell = wh.UnitCell(resolution=resolution, degree=degree)
    field = reconstruct(
        uniformly_strained(box(1, 1, degree=1), material, np.eye(2), unit_cell=cell), [[0.2, 0.2], [0.3, 0.3]]
    )
    np.testing.assert_allclose(field.stress[..., :2].mean(axis=-1), 2 * 999, rtol=2e-3)


SLITS = wh.Material(kind="elastic", young=3, poisson=0.25, plane="stress", epsilon=0.25)


def slit_mesh(path):
    """Three quarters of the unit square, in two strips along y1."""
    points = [[y1, y2, 0] for y2 in (0, 0.25, 0.5, 1) for y1 in (0, 0.5, 1)]
    quads = [[first, first + 1, first + 4, first + 3] for first in (0, 1, 6, 7)]
    tags = {"gmsh:physical": [[1] * 4], "gmsh:geometrical": [[1] * 4]}
    cell = meshio.Mesh(points, [("quad", quads)], cell_data=tags)
    on_root(MPI.COMM_WORLD, lambda: cell.write(path, "gmsh22", binary=False))
    return {"mesh": path, "phases": {1: wh.Phase(density=2)}}


@pytest.mark.parametrize("way", ["formula", "memory", "image", "mesh", "resolved"])
def test_pores_are_blank_and_strips_between_them_bear_a_uniaxial_stress(shared_path, way):
    void = {"void": "abs(y2 - 0.375) < 0.125"}
    solid = wh.Phase(density=2)
    keys = {
        "formula": lambda: void,
        "memory": lambda: void | {"model": "memory", "shear_viscosity": "1e-3*(1 + y2)"},
        "image": lambda: {"image": np.array([[1, 0, 1, 1]] * 4), "phases": {0: "void", 1: solid}},
        "mesh": lambda: slit_mesh(shared_path / "cell.msh"),
        "resolved": lambda: void | {"model": "resolved"},
    }[way]()
    problem = uniformly_strained(box(2, 16, degree=1), replace(SLITS, **keys), [[1, 0], [0, -0.25]])
    run_with_window(problem, [[0.25, 0.25], [0.5, 0.75]], shared_path, plots=way == "formula")
    file = read(shared_path)
    y2 = file.points[:, 1] / 0.25 % 1
    assert not (abs(y2 - 0.375) < 0.125).any()
    spacing = np.diff(np.unique(file.points[:, 0])).mean()
    assert len(y2) * spacing**2 == pytest.approx(0.75 * 0.25 * 0.5)
    np.testing.assert_allclose(file.point_data["stress"] - [3, 0, 0], 0, atol=1e-6)
    np.testing.assert_allclose(file.point_data["strain"] - [1, -0.25, 0], 0, atol=1e-6)


def test_a_loose_island_is_blank_too():
    image = np.pad(np.pad([[1]], 1), 1, constant_values=1)
    material = wh.Material(image=image, phases={0: "void", 1: 2}, epsilon=0.1)
    field = reconstruct(uniformly_strained(box(1, 1, degree=1), material, [[1, 0]]), [[0.2, 0.2], [0.3, 0.3]])
    assert np.isnan(field.fine[..., 0]).mean() == pytest.approx(9 / 25)
    assert np.isfinite(field.macro).all()


def test_a_window_within_a_pore_gets_a_notice_and_the_run_its_summary(shared_path):
    material = wh.Material(a=1, void="(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.3^2", epsilon=0.1)
    problem = uniformly_strained(box(1, 1, degree=1), material, [[1, 0]])
    result = run_with_window(problem, [[0.24, 0.24], [0.26, 0.26]], shared_path)
    assert any("lies within a pore" in message for message in result["notices"])
    assert not (shared_path / "fine_scale.vtu").exists()


def distances_in_a_solid(periods, per_period, elements):
    """From the resolved run: of the strain and the stress with the corrector, and of the strain without."""
    weave = "sin(2*pi*y1)*cos(2*pi*y2)"
    material = wh.Material(
        kind="elastic",
        young=f"exp({weave} + 0.4*sin(2*pi*(y1 + y2)))",
        poisson=0.3,
        density=f"2 + {weave}",
        quality=f"exp(0.7*{weave})",
        frequency=0.5,
        epsilon=1 / periods,
    )
    memory, resolved = (
        reconstruct(
            wh.Problem(
                domain=box(count, count),
                material=replace(material, model=model),
                unit_cell=wh.UnitCell(resolution=per_period, degree=2, tolerance=1e-4),
                source=["t^2 * sin(pi*x1) * sin(pi*x2)", "t^2 * sin(2*pi*x1) * sin(pi*x2)"],
            ),
            [[0.25, 0.25], [0.75, 0.75]],
            end=1.0,
            step=0.1,
        )
        for model, count in (("memory", elements), ("resolved", per_period * periods))
    )
    strain = resolved.strain(resolved.fine)
    pairs = (
        (memory.strain(memory.fine), strain),
        (memory.stress, resolved.stress),
        (memory.strain(memory.macro), strain),
    )
    return [np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) for ours, theirs in pairs]


@pytest.mark.serial
@pytest.mark.parametrize(
    ("periods", "per_period", "elements"),
    [((4, 8), 4, 16), pytest.param((4, 8, 16), 8, 32, marks=pytest.mark.slow)],
)
def test_strain_and_stress_converge_to_the_resolved_ones(monkeypatch, periods, per_period, elements):
    # The lattice of the finest resolved run, for all runs.
    monkeypatch.setattr("wavehmm.output.fine_scale.window._FEWEST_ACROSS", (32, 16 * periods[-1], 16))
    rows = np.array([distances_in_a_solid(count, per_period, elements) for count in periods])
    np.testing.assert_allclose(np.log2(rows[:-1, :2] / rows[1:, :2]), 1, atol=0.15)
    assert rows[-1, 2] > max(0.8 * rows[-2, 2], 3 * rows[-1, 0])
