"""Changing the units of length, time and u, each by up to 1e±9, changes nothing else."""

import itertools
import re
from dataclasses import dataclass, replace
from typing import get_args

import meshio
import numpy as np
import pytest

import wavehmm as wh
from wavehmm.problem import Model, SchemeName

pytestmark = pytest.mark.serial

SCHEMES, MODELS = get_args(SchemeName.__value__), get_args(Model.__value__)
STEP, STEPS, EPSILON = 0.002, 10, 0.125
# Cell problems are interpolated and their modes compressed to this; all else holds to far less.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Units:
    """The numbers that stand for the length, the time and the displacement 1."""

    L: float = 1.0
    T: float = 1.0
    U: float = 1.0

    def quantity(self, text, dimension, as_callable):
        """From a formula in scaled variables, whose values have the unit `dimension`."""
        scales = {"x1": "L", "x2": "L", "t": "T", "u": "U", "v": "(U/T)", "u_x1": "(U/L)"}
        text = re.sub(r"\w+", lambda m: f"({m[0]}/{scales[m[0]]})" if m[0] in scales else m[0], text)
        text = f"{dimension} * ({text})"
        if not as_callable:
            return text
        for name, component in ("u_x1", "grad_u[0]"), ("x1", "x[0]"), ("x2", "x[1]"), ("y1", "y[0]"):
            text = text.replace(name, component)
        arguments = sorted(set(re.findall(r"\b(x|y|t|u|v|grad_u)\b", text)))
        return eval(f"lambda {', '.join(arguments)}: {text}", vars(np) | vars(self))


def drawn_units(seed):
    """A corner of the range, and a point within it."""
    corner = list(itertools.product((1e-9, 1e9), repeat=3))[seed % 8]
    return Units(*corner), Units(*(10 ** np.random.default_rng(seed).uniform(-9, 9, 3)).tolist())


def write_mesh(path, length):
    """Uneven triangles in the unit square, with the sides of a box and two regions."""
    count = 5
    numbers = np.arange(count**2).reshape(count, count)
    grid = np.indices((count, count)).reshape(2, -1).T / (count - 1)
    points = grid + 0.2 * grid * (1 - grid) * np.sin(9 * grid[:, ::-1])
    a, b, c, d = (numbers[i : count - 1 + i, j : count - 1 + j].ravel() for i, j in np.ndindex(2, 2))
    triangles = np.vstack([np.column_stack([a, c, d]), np.column_stack([a, d, b])])
    sides = {"left": numbers[0], "right": numbers[-1], "top": numbers[:, -1]}
    lines = np.vstack([np.column_stack([side[:-1], side[1:]]) for side in sides.values()])
    tags = [np.repeat([1, 2, 3], count - 1), 4 + (grid[triangles, 0].mean(axis=1) > 0.75)]
    names = {name: [i, 1] for i, name in enumerate(sides, 1)} | {"bulk": [4, 2], "rim": [5, 2]}
    mesh = meshio.Mesh(
        np.pad(length * points, ((0, 0), (0, 1))),
        [("line", lines), ("triangle", triangles)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.write(path, mesh, file_format="gmsh22", binary=False)
    return path


def full_case(units, folder, domain, scheme, model, as_callable):
    """All features at once. Its u0 misses the Dirichlet data, so that there is a notice to compare."""

    def given(text, dimension):
        return units.quantity(text, dimension, as_callable)

    L, T = units.L, units.T
    d, across = (1, "1") if domain == "line" else (2, "(1 + x2/3)")
    beta = "0.002 * (1 + x1)" if model == "classical" else "0.002 * (1.5 + cos(2*pi*y1))"
    material = wh.Material(
        a=given("1.5 + 0.5*sin(2*x1) + 0.8*sin(2*pi*y1)", "L**2/T**2"),
        beta=given(beta, "L**2/T"),
        epsilon=EPSILON * L,
        model=model,
    )
    boundary = {
        "left": wh.Boundary(dirichlet=given(f"0.1*sin(40*t + 0.5) * {across}", "U")),
        "right": wh.Boundary(absorbing=True),
    }
    regions = {}
    if domain == "file":
        mesh = wh.Mesh(mesh=write_mesh(folder / "mesh.msh", L), degree=2)
        regions["rim"] = wh.Material(a=given("2 + x2", "L**2/T**2"), model=model)
    else:
        mesh = wh.Box(lower=[0] * d, upper=[L] * d, elements=40 if d == 1 else 5, degree=1 if d == 1 else 2)
    if d == 2:
        boundary["top"] = wh.Boundary(neumann=given("cos(30*t + x1)", "U*L/T**2"))
        boundary["all"] = wh.Boundary(neumann=0)
    problem = wh.Problem(
        domain=mesh,
        material=material,
        regions=regions,
        unit_cell=wh.UnitCell(resolution=8, tolerance=TOLERANCE),
        boundary=boundary,
        parameters=vars(units),
        nonlinearity=given("-20*u**3 - v*abs(v) + sin(u_x1 + x1*t)", "U/T**2"),
        source=given("30*sin(3*x1)*cos(20*t) + 10*exp(-(x1 - 9*t)**2)", "U/T**2"),
        u0=given(f"sin(pi*x1) * {across}", "U"),
        v0=given("2*x1*(1 - x1)", "U/T"),
    )
    output = wh.Output(
        probes=L * np.array([[0.3, 0.4], [0.0, 0.2], [1.0, 1.0]])[:, :d],
        window=None if model == "resolved" else L * np.array([[0.27, 0.31], [0.43, 0.33]])[:, :d],
        every=4 * STEP * T,
        checkpoint_every=3 * STEP * T,
        velocity_series=True,
        plots=False,
    )
    return wh.Case(
        problem=problem, time=wh.Time(end=STEPS * STEP * T, step=STEP * T, scheme=scheme), output=output
    )


def scaled_results(units, folder, summary, d):
    L, T, U = units.L, units.T, units.U
    probes, energy = (
        np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1) for n in ("probes", "energy")
    )
    results = {
        "times": probes[:, 0] / T,
        "u at probes": probes[:, 1:4] / U,
        "v at probes": probes[:, 4:] / (U / T),
        "energy": energy[:, 1] / (U**2 * L**d / T**2),
        "volume": summary["volume"] / L**d,
    }
    results |= {key: summary[key] for key in ("steps", "modes", "omitted_damping")}
    scales = {"u": U, "v": U / T, "u_H": U, "grad_u": U / L, "grad_u_H": U / L, "flux": U * L / T**2}
    for path in [*folder.glob("fine_scale.vtu"), *folder.glob("fields/*.vtu")]:
        field = meshio.read(path)
        order = np.lexsort((field.points / L).round(9).T)
        results[f"points of {path.name}"] = field.points[order] / L
        results |= {f"{n} in {path.name}": each[order] / scales[n] for n, each in field.point_data.items()}
    return results


def assert_same(results, reference, tolerance, label):
    assert results.keys() == reference.keys()
    for name, expected in reference.items():
        allowed = tolerance * np.abs(expected).max()
        np.testing.assert_allclose(results[name], expected, rtol=0, atol=allowed, err_msg=f"{name}, {label}")


def notices(caplog):
    """Their wording, without the numbers and the formulas that they quote."""
    said = [
        re.sub(r'"[^"]*"|<lambda>\([^)]*\)|-?\d([\d.,]*\d)?(e[+-]?\d+)?', "#", each)
        for each in caplog.messages
    ]
    caplog.clear()
    return {message for message in said if not message.startswith("Resuming")}


@pytest.mark.parametrize("sweep", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_whole_run(scheme, model, sweep, tmp_path, caplog):
    row, column = SCHEMES.index(scheme), MODELS.index(model)
    seed = 13 * sweep + 3 * row + column
    domain = ("line", "square", "file")[(row + column + sweep) % 3]

    def outcome(units, as_callable, resumed):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        case = full_case(units, folder, domain, scheme, model, as_callable)
        if resumed:
            wh.run(replace(case, time=replace(case.time, end=4 * case.time.step)), out=folder / "out")
        summary = wh.run(case, out=folder / "out", resume=resumed)
        return scaled_results(units, folder / "out", summary, 1 if domain == "line" else 2), notices(caplog)

    tolerance = 10 * TOLERANCE if model == "memory" else 1e-7
    for as_callable in False, True:
        reference, said = outcome(Units(), as_callable, resumed=False)
        assert any("u# differs" in message for message in said)
        units = drawn_units(seed)[(seed // 8 + as_callable) % 2]
        results, also_said = outcome(units, as_callable, resumed=seed % 2 == as_callable)
        assert_same(results, reference, tolerance, f"{units}, callables: {as_callable}")
        assert also_said == said


def test_window_takes_the_same_cell_problems_in_any_unit_of_length(tmp_path):
    """Several of its points are equally near the centre of a period, and rounding must not choose."""
    results = []
    for number, length in enumerate([1, 121.2643620721417, 1.5859368934122081e-09, 27.97066255753198]):
        units, out = Units(L=length), tmp_path / str(number)
        case = full_case(units, tmp_path, "square", "imex", "classical", as_callable=False)
        results.append(scaled_results(units, out, wh.run(case, out=out), 2))
        assert_same(results[-1], results[0], 1e-7, units)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("as_callable", [False, True])
def test_known_solution(seed, as_callable, caplog):
    """Its data are derived by differentiation. `error` adds unlike norms, unless L = T = 1."""

    def outcome(units):
        solution = "sin(3*x1 - 6*t + 1) + x1*t"
        problem = wh.Problem(
            domain=wh.Box(lower=[-units.L], upper=[units.L], elements=12, degree=3),
            material=wh.Material(a="4*L^2/T^2"),
            parameters=vars(units),
            exact=units.quantity(solution, "U", as_callable),
            source=0 if as_callable else None,
        )
        result = wh.solve(problem, end=0.05 * units.T, step=0.005 * units.T, scheme=SCHEMES[seed % 4])
        x = result.u.function_space.tabulate_dof_coordinates()[:, 0] / units.L
        u, v = result.u.x.array / units.U, result.v.x.array * units.T / units.U
        np.testing.assert_allclose(u, np.sin(3 * x + 0.7) + 0.05 * x, atol=1e-3)
        return {"u": u, "v": v}, result.error

    reference, error = outcome(Units())
    for units in drawn_units(seed):
        assert_same(outcome(units)[0], reference, 1e-7, units)
        assert outcome(Units(U=units.U))[1] == pytest.approx(error, rel=1e-4)
    assert caplog.messages == []


CELLS = {
    "matrix": ([["2 + x1*sin(2*pi*y1)", "0.3*cos(2*pi*y2)"], ["0.3*cos(2*pi*y2)", "1"]], {}),
    "inclusion": ("where((y1 - 0.5)^2 + (y2 - 0.5)^2 < (0.2 + x1/9)^2, 1e4, 1)", {"coupling": "neumann"}),
    "unfrozen": ("2 + x1*sin(2*pi*y1)", {"freeze": False, "coupling": "dirichlet", "size": 2}),
    "black box": ("2 + sin(16*pi*x1)*cos(16*pi*x2)", {"shape": "triangle", "degree": 2}),
}


@pytest.mark.parametrize("name", CELLS)
def test_effective_tensors(name, caplog):
    a, options = CELLS[name]

    def outcome(units):
        scaled = np.vectorize(lambda entry: units.quantity(entry, "L**2/T**2", False))(a).tolist()
        material = wh.Material(a=scaled, beta="0.01*L^2/T", epsilon=EPSILON * units.L)
        result = wh.homogenize(
            material,
            at=[0.3 * units.L, 0.6 * units.L],
            unit_cell=wh.UnitCell(resolution=8, **options),
            parameters=vars(units),
        )
        results = {key: getattr(result, key) * (units.T / units.L) ** 2 for key in ("tensor", "harmonic")}
        return results | {"damping": result.damping * units.T / units.L**2}, notices(caplog)

    reference, said = outcome(Units())
    for units in itertools.chain(*map(drawn_units, range(0, 8, 2))):
        results, also_said = outcome(units)
        assert_same(results, reference, 1e-7, units)
        assert also_said == said
