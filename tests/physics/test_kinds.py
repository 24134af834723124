"""From a material's keys to the coefficients of its equation, for materials without a fine structure."""

import math

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.physics import Elastic

pytestmark = pytest.mark.serial

# Steel, in every way of giving it.
YOUNG, POISSON, DENSITY = 210e9, 0.28, 7850
SHEAR, BULK = YOUNG / (2 * (1 + POISSON)), YOUNG / (3 * (1 - 2 * POISSON))
LAME = BULK - 2 * SHEAR / 3
WAYS = [
    {"young": YOUNG, "poisson": POISSON},
    {"bulk": BULK, "shear": SHEAR},
    {"lame": LAME, "shear": SHEAR},
    {"p_speed": math.sqrt((LAME + 2 * SHEAR) / DENSITY), "s_speed": math.sqrt(SHEAR / DENSITY)},
]
COMPLIANCE = np.diag([1 + POISSON] * 3 + [2 + 2 * POISSON] * 3) / YOUNG
COMPLIANCE[:3, :3] -= POISSON / YOUNG
IN_PLANE = np.ix_([0, 1, 5], [0, 1, 5])


def solid(dimension, **keys):
    return wh.homogenize(wh.Material(kind="elastic", density=DENSITY, **keys), at=[0] * dimension)


@pytest.mark.parametrize("way", WAYS, ids="-".join)
def test_every_way_of_giving_a_solid_obeys_hookes_law(way):
    whole = np.linalg.inv(COMPLIANCE)
    assert solid(3, **way).tensor == pytest.approx(whole, abs=1)
    assert solid(2, **way).tensor == pytest.approx(whole[IN_PLANE], abs=1)
    assert solid(2, plane="stress", **way).tensor == pytest.approx(np.linalg.inv(COMPLIANCE[IN_PLANE]), abs=1)


def test_a_voigt_table_is_taken_as_it_is_and_tells_the_dimension():
    table = np.linalg.inv(COMPLIANCE) + 1e9
    assert wh.homogenize(wh.Material(kind="elastic", stiffness=table)).tensor == pytest.approx(table)


def test_speed_and_density_give_a_scalar_material_and_a_fluid():
    scalar, fluid = (
        wh.homogenize(wh.Material(kind=kind, speed=1500, density=1000), at=[0])
        for kind in ("scalar", "fluid")
    )
    assert (scalar.tensor.item(), scalar.inertia) == pytest.approx((2.25e9, 1000))
    assert (fluid.tensor.item() * 1000, fluid.inertia * 2.25e9) == pytest.approx((1, 1))


def test_each_wave_gets_its_own_quality():
    result = solid(3, quality=[80, 50], frequency=1e6, **WAYS[0])
    qualities = np.diag(result.tensor) / (2e6 * np.pi * np.diag(result.damping))
    assert qualities == pytest.approx([80] * 3 + [50] * 3)


def test_viscosities_are_those_of_compression_and_of_shear():
    damping = solid(3, bulk_viscosity=5, shear_viscosity=3, **WAYS[0]).damping
    assert damping @ [1, 1, 1, 0, 0, 0] == pytest.approx([15, 15, 15, 0, 0, 0])
    assert damping @ [1, -1, 0, 0, 0, 2] == pytest.approx([6, -6, 0, 0, 0, 6])
    assert solid(3, shear_viscosity=3, **WAYS[0]).damping[0, :3].sum() == pytest.approx(0, abs=1e-14)


def test_a_plates_damping_is_that_of_the_complex_moduli_at_low_frequency():
    keys, s = {"quality": [80, 50], "frequency": 1e6, **WAYS[0]}, 1j
    whole, plate = solid(3, **keys), solid(2, plane="stress", **keys)
    condensed = np.linalg.inv(np.linalg.inv(whole.tensor + s * whole.damping)[IN_PLANE])
    assert plate.damping == pytest.approx(condensed.imag, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"speed": 2000},
        {"a": 2000**2 * DENSITY},
        {"kind": "fluid", "speed": 2000},
        {"kind": "elastic", "p_speed": 2000, "s_speed": 900},
    ],
)
def test_attenuation_is_what_a_plane_wave_loses_at_that_frequency(keys):
    result = wh.homogenize(wh.Material(density=DENSITY, attenuation=3, frequency=1e6, **keys), at=[0, 0])
    s = 2e6j * np.pi
    decay = np.sqrt((result.inertia * s**2 + result.drag * s) / (result.tensor + s * result.damping)[0, 0])
    assert 20 * np.log10(np.e) * decay.real == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_free_motions_are_all_that_have_no_strain(dimension):
    physics = Elastic(dimension)
    at_origin, *along_axes = np.moveaxis(physics.free_motions(np.eye(dimension + 1, dimension, -1)), 1, 0)
    gradients = np.stack(along_axes, axis=-1) - at_origin[..., None]
    assert not np.einsum("sci,mci->ms", physics.operator, gradients).any()
    assert np.linalg.matrix_rank(gradients.reshape(len(gradients), -1)) == dimension**2 - physics.strains
