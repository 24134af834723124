"""Which keys of a material go together, what is refused, and what phases and regions inherit."""

import logging
import re

import numpy as np
import pytest
import tomli_w

import wavehmm as wh
from wavehmm.problem.case_file import case_to_dict

pytestmark = pytest.mark.serial

SOLID = {"kind": "elastic", "young": 1, "poisson": 0.3}
LAYERS = np.array([[0, 1], [0, 1]])
INDEFINITE = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]
REFUSED = [
    ({"a": 1, "density": 0}, 'material.density = "0" is not allowed: it must be positive. For a pore'),
    ({"a": 1, "density": "0.5 - y1"}, "at y = ("),
    ({"a": 1, "density": "1 + sin(2*pi*y1)"}, "is 0 at y = (0.75"),
    ({"a": "2 + y1", "density": "x1 - 1"}, "is -1 at x = (0, 0)"),
    ({"a": 0}, "For a pore, set `void`"),
    ({"speed": -3}, "material.speed"),
    (SOLID | {"poisson": 0.5}, "between −1 and 0.5"),
    (SOLID | {"poisson": -1}, "between −1 and 0.5"),
    (SOLID | {"poisson": 0.7, "plane": "stress"}, "between −1 and 0.5"),
    (SOLID | {"poisson": "0.3 + y1/4"}, "material.poisson"),
    (SOLID | {"young": -1, "poisson": 2}, "material.young"),
    ({"kind": "elastic", "bulk": 1, "shear": 0}, 'kind = "fluid"'),
    ({"kind": "elastic", "lame": -1, "shear": 1}, "−2/3 of `shear`"),
    ({"kind": "elastic", "p_speed": 3200, "s_speed": 5900}, "swap the two"),
    ({"kind": "elastic", "stiffness": INDEFINITE}, "positive definite, but has the eigenvalue -1"),
    ({"kind": "elastic", "stiffness": np.triu(np.ones((3, 3)))}, "must be symmetric"),
    ({"kind": "elastic", "stiffness": np.eye(6)}, "is not a 3×3 table"),
    ({"kind": "elastic", "stiffness": 5}, "Give a Voigt table"),
    ({"young": 1, "poisson": 0.3}, 'Set material.kind = "elastic"'),
    (SOLID | {"a": 1}, 'material.a is a key of the kind "scalar"'),
    (SOLID | {"beta": 0.1}, "quality"),
    ({"kind": "fluid", "a": 1}, "use only speed, density"),
    ({"a": 1, "speed": 1}, "material.a and material.speed are different ways"),
    (SOLID | {"shear": 1}, "different ways of giving the stiffness"),
    ({"kind": "elastic", "bulk": 1, "lame": 1, "shear": 1}, "different ways"),
    ({"a": 1, "beta": 1, "quality": 5, "frequency": 1}, "different ways of giving the damping"),
    ({"kind": "elastic", "young": 1}, "material.poisson is missing"),
    ({"kind": "elastic"}, "material.young is missing"),
    ({"a": 1, "quality": 5}, "Set material.frequency"),
    ({"a": 1, "frequency": 5}, "no use without quality"),
    ({"a": 1, "quality": 0, "frequency": 1}, "For no damping, leave it out"),
    ({"a": 1, "attenuation": -1, "frequency": 1}, "not negative"),
    ({"a": 1, "quality": [5, 5], "frequency": 1}, "Give one Q"),
    (SOLID | {"quality": [1, 2, 3], "frequency": 1}, "[Q_p, Q_s]"),
    (SOLID | {"quality": [1000, 10], "frequency": 1}, "Lower Q_p"),
    ({"a": np.eye(2), "attenuation": 1, "frequency": 1}, "one `quality`"),
    ({"kind": "elastic", "stiffness": np.eye(3), "shear_viscosity": 1}, "one `quality`"),
    ({"a": 1, "plane": "stress"}, "is for a solid"),
    ({"kind": "fluid", "speed": 1, "void": "y1 < 0.5"}, "Give the gas as a phase"),
    ({"kind": "fluid", "image": LAYERS, "phases": {0: {"speed": 1}, 1: "void"}}, "material.phases.1 makes"),
    ({"kind": "elastic", "image": LAYERS, "phases": {0: 1, 1: 2}}, "Give a table with young and poisson"),
    ({"image": LAYERS, "phases": {0: 1, 1: {"young": 1}}}, "material.phases.1.young is a key of the kind"),
    ({"image": LAYERS, "phases": {0: 1, 1: {"density": 1}}}, "material.phases.1.a is missing"),
    ({"image": LAYERS, "phases": {0: "void", 1: "void"}}, "as a solid"),
    ({"a": 1, "void": 1}, "leaves no solid"),
    ({"a": 1, "void": "sqrt(y1 - 0.5)"}, "void must be finite"),
]


@pytest.mark.parametrize(("keys", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_bad_input_is_refused_with_its_remedy(keys, words):
    with pytest.raises(wh.InputError, match=re.escape(words)):
        wh.homogenize(wh.Material(**keys), at=[0, 0])


@pytest.mark.parametrize(
    "keys", [{"a": "1 + y1", "quality": "5 + y1"}, SOLID | {"young": "1 + y1", "quality": [20, 10]}]
)
def test_a_run_with_a_quality_that_varies_in_the_cell_needs_the_memory_model(keys):
    domain = wh.Box(lower=[0, 0], upper=[1, 1], elements=2)
    with pytest.raises(wh.InputError, match=re.escape('material.model = "memory"')):
        wh.Discretization(wh.Problem(domain=domain, material=wh.Material(frequency=1, **keys)))


@pytest.mark.parametrize(
    ("keys", "at", "words"), [({}, [0], "with speed"), ({"plane": "stress"}, [0] * 3, "in 2D")]
)
def test_a_solid_needs_a_fitting_dimension(keys, at, words):
    with pytest.raises(wh.InputError, match=words):
        wh.homogenize(wh.Material(**SOLID, **keys), at=at)


def test_a_parameter_called_void_keeps_its_meaning():
    material = wh.Material(image=LAYERS, phases={0: 1, 1: "void"})
    tensor = wh.homogenize(material, parameters={"void": 4}).tensor
    assert sorted(np.diag(tensor)) == pytest.approx([1.6, 2.5])


def test_a_phase_takes_from_the_material_what_it_leaves_out(caplog):
    phases = {0: {"density": 1}, 1: {"a": 4, "beta": 0}}
    keys = {"speed": 1, "density": 3, "quality": 10, "frequency": 1 / (2 * np.pi), "model": "memory"}
    result = wh.homogenize(wh.Material(image=LAYERS, phases=phases, **keys))
    assert sorted(np.diag(result.tensor)) == pytest.approx([1.6, 2.5])
    assert (result.inertia, np.diag(result.damping).min()) == pytest.approx((2, 0.05))
    assert not caplog.records


def test_a_key_that_every_phase_replaces_gets_a_notice(caplog):
    with caplog.at_level(logging.WARNING):
        wh.homogenize(wh.Material(image=LAYERS, phases={0: 1, 1: 4}, speed=3))
    assert "material.speed has no effect" in caplog.text


def regions_of(folder, material, **regions):
    (folder / "part.msh").touch()
    (folder / "cell.png").touch()
    tables = {"domain": {"mesh": "part.msh"}, "time": {"end": 1, "step": 1}}
    (folder / "case.toml").write_text(tomli_w.dumps(tables | {"material": material, "regions": regions}))
    case = wh.load_case(folder / "case.toml")
    (folder / "again.toml").write_text(tomli_w.dumps(case_to_dict(case)))
    assert wh.load_case(folder / "again.toml").problem == case.problem
    return case.problem.regions


def test_a_region_inherits_no_key_that_gives_a_property_in_another_way(tmp_path):
    shared = SOLID | {"density": 2, "quality": 50, "frequency": 3, "void": "y1 < 0.1"}
    regions = regions_of(
        tmp_path,
        shared,
        stiffer={"young": 5},
        other={"bulk": 4, "shear": 3, "shear_viscosity": 1},
        lossless={"quality": False, "void": False, "density": False},
    )
    assert regions["stiffer"] == wh.Material(**shared | {"young": 5})
    assert regions["other"] == wh.Material(kind="elastic", bulk=4, shear=3, density=2, shear_viscosity=1)
    assert regions["lossless"] == wh.Material(**SOLID)


def test_regions_may_share_part_of_a_description(tmp_path):
    shared = {"kind": "elastic", "poisson": 0.3, "frequency": 3}
    phases = {"0": {"young": 2, "quality": 9}, "255": "void"}
    regions = regions_of(tmp_path, shared, plain={"young": 1}, porous={"image": "cell.png", "phases": phases})
    assert regions["plain"] == wh.Material(**SOLID)
    assert (regions["porous"].poisson, regions["porous"].frequency) == (0.3, 3)


def test_a_region_with_beta_0_has_no_damping(tmp_path):
    regions = regions_of(tmp_path, {"speed": 2, "quality": 5, "frequency": 1}, dry={"beta": 0}, wet={"a": 3})
    assert regions == {"dry": wh.Material(speed=2, beta=0), "wet": wh.Material(a=3, quality=5, frequency=1)}


def test_a_problem_has_one_kind(tmp_path):
    with pytest.raises(wh.InputError, match="a problem has one kind"):
        regions_of(tmp_path, {"speed": 1}, water={"kind": "fluid"})
