"""In 1D (a + sβ)_eff is the harmonic mean of a + sβ, and the cell's flux is the same throughout."""

import numpy as np
import pytest

from wavehmm.micro.cell import Modes
from wavehmm.problem import Phase

S = np.array([0, 0.3, 5, 40, 900, 1j, 20j, 300j, 1e4j])
PIXELS = np.arange(5)


def modes_at_points(coefficients):
    names = ("stiffness", "damping", "rates", "weights", "start")
    return Modes(**{name: getattr(coefficients, name)[coefficients.index] for name in names})


@pytest.mark.parametrize(
    "beta, values",
    [
        (0.05, lambda x: 0.05 + 0 * x),
        ("max(x1 - 0.3, 0)", lambda x: np.maximum(x - 0.3, 0)),
        ("0.01*(1 + x1 + (pixel - 2)^2)", lambda x: 0.01 * (1 + x + (PIXELS - 2) ** 2)),
    ],
    ids=["constant", "β(x)", "β(x, y)"],
)
@pytest.mark.parametrize("count", [3, 300], ids=["direct", "interpolated"])
def test_the_modes_give_the_harmonic_mean_at_every_point(medium, points, comm, beta, values, count):
    x = points(count, 1)
    material = medium(1, image=PIXELS, a="1 + (0.2 + x1)*pixel^2", beta=beta, model="memory")
    coefficients, report = material.sample(x)
    modes, a = modes_at_points(coefficients), (1 + (0.2 + x) * PIXELS**2)[:, None]
    whole = a + S[:, None] * values(x)[:, None]
    exact = 1 / np.mean(1 / whole, axis=-1)
    np.testing.assert_allclose(modes.effective(S)[..., 0, 0], exact, rtol=2e-6)
    # s times the transform of the flux when the strain starts uniform and its mean stays 1.
    held = exact * np.mean(a / whole, axis=-1)
    flux = modes.stiffness[:, 0] + modes.start_response(S)[..., 0, 0]
    assert (abs(flux - held) <= 2e-6 * abs(exact)).all()
    assert (modes.rates > 0).all()
    assert set(comm.allgather(modes.rates.shape[1])) <= {3, 4, 5}
    assert len(set(comm.allgather(modes.rates.shape[1]))) == 1
    assert report.solves <= min(count, 110)
    assert report.omitted_damping == 0


def test_interpolated_modes_agree_with_direct_solves_in_2d(medium, points):
    image = np.zeros((6, 6), dtype=int)
    image[1:4, 2:5] = image[3:5, :3] = 1
    phases = {0: Phase(a="1 + x1*x2", beta=0.1), 1: Phase(a=[[8, 2], [2, 5]], beta=0.02)}
    material, x = medium(image=image, phases=phases, model="memory"), points(15)
    coefficients, report = material.sample(x)
    modes, s = modes_at_points(coefficients), S[:5].real
    assert report.solves < 40
    assert np.linalg.eigvalsh(modes.damping).min() > 0
    for i in range(0, len(x), 37):
        a, beta, labels = material.coefficients_at(x[i])
        for each, found in zip(s, modes.effective(s)[i], strict=True):
            exact = material.cell_solver.solve(
                a + each * beta[:, None, None] * np.eye(2), labels=labels
            ).tensor
            np.testing.assert_allclose(found, exact, atol=1e-6 * exact.max())


def test_a_looser_tolerance_takes_fewer_modes(medium, points):
    def count(tolerance):
        material = medium(1, {"tolerance": tolerance}, a="2 + x1*sin(2*pi*y1)", beta=0.1, model="memory")
        return material.sample(points(100, 1))[0].rates.shape[1]

    assert 1 <= count(1e-2) < count(1e-6) <= 5


@pytest.mark.parametrize("beta", [0, "0*x1", lambda x: 0 * x[0]])
def test_without_damping_there_are_no_modes(medium, points, beta):
    coefficients, _ = medium(1, a="where(y1 < 0.5, 1, 3)", beta=beta, model="memory").sample(points(5, 1))
    assert coefficients.rates.shape[1] == 0
    np.testing.assert_allclose(coefficients.stiffness, 1.5)
    np.testing.assert_array_equal(coefficients.damping, 0)


def test_a_black_box_may_hide_an_oscillating_beta(medium, points):
    beta = "0.1*(2 + sin(2*pi*x1/epsilon))"
    material = medium(1, {"degree": 3}, a=1, beta=beta, epsilon=0.013, model="memory")
    modes = modes_at_points(material.sample(points(3, 1))[0])
    exact = np.sqrt((1 + 0.2 * S) ** 2 - (0.1 * S) ** 2)
    np.testing.assert_allclose(modes.effective(S)[..., 0, 0] / exact, 1, rtol=2e-6)


@pytest.mark.parametrize("model", ["classical", "memory"])
def test_interpolated_solids_agree_with_the_layers_of_backus(medium, points, model):
    x, s = points(600, 1) * [1, 0], np.array([0, 0.3j, 3j, 30j])[: 4 if model == "memory" else 1]
    keys = {"lame": "where(y1 < 0.5, 1, 3 + x1)", "shear": "where(y1 < 0.5, 1, 5 + x1)"}
    keys |= {"bulk_viscosity": 0.3, "shear_viscosity": 0.1}
    found, report = medium(cell={"resolution": 2}, kind="elastic", model=model, **keys).sample(x)
    modes = modes_at_points(found)
    lame = np.array([np.ones(len(x)), 3 + x[:, 0]])[..., None] + s * (0.3 - 0.2 / 3)
    shear = np.array([np.ones(len(x)), 5 + x[:, 0]])[..., None] + s * 0.1
    normal = 1 / (1 / (lame + 2 * shear)).mean(axis=0)
    expected = [normal, normal * (lame / (lame + 2 * shear)).mean(axis=0), 1 / (1 / shear).mean(axis=0)]
    np.testing.assert_allclose(
        np.moveaxis(modes.effective(s)[..., [0, 0, 2], [0, 1, 2]], -1, 0), expected, rtol=3e-6
    )
    assert report.solves < 40
