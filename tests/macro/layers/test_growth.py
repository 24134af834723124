"""Nothing grows in a layer, whatever the tensor."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from macro.layers.bodies import body

import wavehmm as wh

pytestmark = pytest.mark.serial

KINDS = ["scalar", "fluid", "elastic"]


def random_material(kind, random):
    """Undamped, with moduli that differ by up to 100 along axes that lie anyhow."""
    if kind == "fluid":  # only a unit cell makes it anisotropic
        waves = zip(
            random.uniform([1, 0, 0], [2.5, 1, 1]),
            random.permutation(["y1 + y2", "y1 - 2*y2", "y1"]),
            strict=True,
        )
        density = " + ".join(f"{size}*sin(2*pi*({phase}))" for size, phase in waves)
        return wh.Material(kind=kind, density=f"exp({density})", speed=1)
    rows = 3 if kind == "elastic" else 2
    axes = np.linalg.qr(random.normal(size=(rows, rows)))[0]
    tensor = axes * [1, *10 ** random.uniform(-2, -0.3, rows - 1)] @ axes.T
    table = ((tensor + tensor.T) / 2).tolist()
    return wh.Material(kind=kind, **{"stiffness" if kind == "elastic" else "a": table})


def squares(kind, count):
    """Each has its own material and its own layers. Those of the lowest row have a free surface."""
    random = np.random.default_rng(KINDS.index(kind))
    domain = body(
        [(2 * (i % 5), 2 * (i // 5)) for i in range(count)],
        5,
        sides=[lambda x: np.isclose(x[1], 0)],
        region_of=lambda x: x[0] // 2 + 5 * (x[1] // 2),
    )
    pulse = "burst(t, 2, 2)*exp(-40*((mod(x1, 2) - 0.45)^2 + (mod(x2, 2) - 0.55)^2))"
    return wh.Discretization(
        wh.Problem(
            domain=domain,
            regions={i: random_material(kind, random) for i in range(count)},
            unit_cell=wh.UnitCell(resolution=16) if kind == "fluid" else wh.UnitCell(),
            boundary={
                "all": wh.Boundary(layer=0.4),
                1: wh.Boundary(neumann=[0, 0] if kind == "elastic" else 0),
            },
            source=[pulse, f"0.5*{pulse}"] if kind == "elastic" else pulse,
        )
    )


def sparse(matrix):
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


@pytest.mark.parametrize("kind", KINDS)
def test_mass_damping_and_stiffness_stay_symmetric_and_semidefinite(kind):
    system = squares(kind, 2).system
    mass, damping, stiffness = (
        sparse(each).toarray() for each in (system.mass, system.damping, system.stiffness)
    )
    for matrix in mass, damping, stiffness:
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-13 * matrix.max())
        rates = scipy.linalg.eigvalsh(matrix, mass)
        assert rates[0] > -1e-12 * rates[-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_grows_in_100000_steps_for_20_tensors(kind):
    discretization = squares(kind, 20)
    system, x = discretization.system, discretization.space.tabulate_dof_coordinates()
    square = ((x[:, 0] + 0.5) // 2 + 5 * ((x[:, 1] + 0.5) // 2)).astype(int).repeat(system.components)
    mass, stiffness = sparse(system.mass), sparse(system.stiffness)
    energies, sizes = [], []
    for state in wh.states(discretization, end=2000, step=0.02):
        if state.time >= 1 and state.step % 50 == 0:
            u, v = state.u.x.array, state.v.x.array
            energies.append(np.bincount(square, v * (mass @ v) + u * (stiffness @ u)) / 2)
            sizes.append([np.abs(u[square == i]).max() for i in range(20)])
    energies, sizes = np.array(energies) / energies[0], np.array(sizes)
    rise, late = np.diff(energies, axis=0).max(), (sizes[1000:].max(axis=0) / sizes[:1000].max(axis=0)).max()
    print(f"{kind}: largest rise {rise:.1e}, left {energies[-1].max():.1e}, late over early u {late:.3g}")
    assert (state.step, energies.shape[1]) == (100_000, 20)
    assert rise < 1e-12
    assert energies[-1].max() < 1e-3
    assert late < 1
