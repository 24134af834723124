import codecs
import re
from importlib import resources

import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wavehmm.problem import Boundary, Box, Case, Material, Output, Phase, Problem, Time, UnitCell
from wavehmm.problem.case_file import case_to_dict, load_case, load_materials
from wavehmm.runtime.errors import InputError

pytestmark = pytest.mark.serial

CLEAN = """\
# Größe in µm
[parameters]
n = 4

[domain]
box = [[-0.5, 0], [1, 2]]
elements = ["2*n", 3]

[material]
image = "my cells/new.png"
phases = {0 = "1 + x1²", "#ff0000" = {a = 5, beta = 0.5}}
epsilon = "1/n"

[unit_cell]
coupling = "neumann"

[boundary.left]
absorbing = true

[time]
end = 1.0
step = "epsilon/2"
scheme = "crank-nicolson"

[output]
probes = [[0.5, 1]]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my cells").mkdir()
    for name in ("my cells/new.png", "other.png", "part.msh"):
        (tmp_path / name).touch()
    return tmp_path


@pytest.fixture
def load(folder):
    def load(content, *overrides, reader=load_case):
        (folder / "plate.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(folder / "plate.toml", overrides)

    return load


def changed(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SAVED_AS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "crlf": changed("\n", "\r\n") + "\x1a",
    "cr": changed("\n", "\r"),
    "backslash": changed("cells/new", "cells\\new"),
    "two backslashes": changed("cells/new", "cells\\\\new"),
    "literal backslash": changed('"my cells/new.png"', "'.\\my cells\\new.png'"),
    "keys": changed("[domain]", "[Domain]", "image", "IMAGE", "unit_cell", "Unit-Cell", "beta", "Beta"),
    "choices": changed("neumann", "Ｎeumann", "crank-nicolson", "Crank–Nicolson ", "true", "True"),
    "short decimals": changed("-0.5", "-.5", "[0.5", "[.5", "1.0", "1."),
    "word processor": changed('"neumann"', "“neumann”", "-0.5", "−0.5", "n = 4", "n\u00a0= 4"),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_every_way_to_save_it_gives_the_same_case(load, folder, variant):
    phases = {"0": "1 + x1²", "#ff0000": Phase(a=5, beta=0.5)}
    problem = Problem(
        domain=Box(lower=[-0.5, 0], upper=[1, 2], elements=[8, 3]),
        material=Material(image=folder / "my cells/new.png", phases=phases, epsilon=0.25),
        unit_cell=UnitCell(coupling="neumann"),
        boundary={"left": Boundary(absorbing=True)},
        parameters={"n": 4},
    )
    time = Time(end=1, step=0.125, scheme="crank-nicolson")
    assert load(SAVED_AS[variant]) == Case(
        problem=problem, time=time, output=Output(probes=[[0.5, 1]]), name="plate"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed("end = 1.0", "end = 1,5"), "line 21, `end = 1,5`: this looks like a decimal comma"),
        (changed("[[0.5, 1]]", "[[0,5, 1]]"), "decimals take a point"),
        (changed("[1, 2]]", "[1, 2,5]]"), "Decimals take a point"),
        (changed('"epsilon/2"', "2^-4"), 'need quotes: step = "2^-4"'),
        (changed("end = 1.0", "end: 1.0"), "`key = value`"),
        (changed("n = 4", "σ = 4"), 'needs quotes: "σ"'),
        (changed("end = 1.0", "end = 1\nend = 2"), "given twice"),
        (changed("end = 1.0", "end = 1\nEnd = 2"), "time.End is given twice"),
        (CLEAN + "every = [", "never closed"),
        (changed("end = 1.0", ""), "time.end is missing"),
        (changed("elements", "lower"), "domain.lower is not a known key. Did you mean box = [[lower"),
        (changed("[time]", "[tiem]"), "tiem is not a known key. Did you mean time?"),
        (changed("coupling", "cupling"), "unit_cell.cupling is not a known key. Did you mean coupling?"),
        (changed("scheme", "u0"), "Did you mean equation.u0?"),
        (changed("beta", "bta"), "material.phases.#ff0000.bta is not a known key"),
        (changed("[time]", "[[time]]"), "is not a table"),
        (changed("absorbing = true", "absorbing = false"), "boundary.left has no condition"),
        (changed("elements", 'mesh = "part.msh"\nelements'), "domain.box is for a box"),
        (changed("new.png", "New.PNG"), "Did you mean new.png?"),
        (changed("my cells/", "C:\\Users\\"), "no drive letters"),
        ("", "has no [domain]"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (CLEAN + "#" * 1_000_000, "over 1 MB"),
        ("a = " + "[" * 100_000, "nested too deeply"),
        ("a = " + "9" * 100_000, "number too long"),
        (changed("1.0", '"9^9^9^9"'), "time.end"),
    ],
    ids=lambda case: case if len(case) < 70 and isinstance(case, str) else "",
)
def test_refusal_names_the_cause(load, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content)


def test_missing_file_and_folder(folder):
    with pytest.raises(InputError, match=r"Did you mean part\.msh"):
        load_case(folder / "prat.msh")
    with pytest.raises(InputError, match="directory"):
        load_case(folder)


def test_overrides(load, folder):
    case = load(
        changed("[time]", "[TIME]"),
        *("parameters.n=8", "time.END = 2^3", "time.scheme=imex", "domain.elements=[5, 'n']"),
        *("material.image=.\\other.png", 'material.phases."#ff0000".a=7', "boundary.left={neumann='t'}"),
        *("parameters.k=2", "equation.u0=k*(x1 == 0)", "output.fields=False", "solver.step.ksp_rtol=1e-9"),
    )
    assert case.time == Time(end=8, step=1 / 16)
    assert case.problem.domain.elements == (5, 8)
    assert case.problem.material.image == folder / "other.png"
    assert case.problem.material.phases["#ff0000"] == Phase(a=7, beta=0.5)
    assert case.problem.boundary == {"left": Boundary(neumann="t")}
    assert (case.problem.u0, case.output.fields, case.solver.step) == (
        "k*(x1 == 0)",
        False,
        {"ksp_rtol": 1e-9},
    )


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("time.step", "lacks a key or a value"),
        ("time.step=", "lacks a key or a value"),
        ("time..step=1", "lacks a key or a value"),
        ("time.step=0,5", "decimal comma"),
        ("time.step=1 # 2", "'#'"),
        ("time.step.x=1", "time.step is no table"),
        ("step=1", "time.step"),
        ("parameters.N=1", "no formula uses it. Did you mean n?"),
        ("domain.elements=[2^3, 1]", "need quotes"),
    ],
)
def test_bad_override(load, override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(CLEAN, override)


REGIONS = """
domain.mesh = "part.msh"
time = {end = 1, step = 1}
material = {image = "other.png", phases = {0 = 1}, beta = 0.1, epsilon = 0.5, model = "memory"}
regions.Steel = {a = 7}
regions.damper = {beta = 2, epsilon = "epsilon/2"}
regions.3 = {phases = {0 = 9}}
regions.meshed = {mesh = "part.msh"}
"""


def test_regions_inherit_what_does_not_clash(load, folder):
    shared = {"beta": 0.1, "epsilon": 0.5, "model": "memory"}
    image = folder / "other.png"
    assert load(REGIONS).problem.regions == {
        "Steel": Material(a=7, **shared),
        "damper": Material(image=image, phases={"0": 1}, beta=2, epsilon=0.25, model="memory"),
        "3": Material(image=image, phases={"0": 9}, **shared),
        "meshed": Material(mesh=folder / "part.msh", phases={"0": 1}, **shared),
    }


def test_material_may_hold_only_what_regions_share(load):
    problem = load(REGIONS, "material={beta=3}", "regions={one={a=1}}").problem
    assert (problem.material, problem.regions) == (None, {"one": Material(a=1, beta=3)})


@pytest.mark.parametrize(
    ("override", "message"),
    [("regions.steel.model=classical", "one model"), ("regions.3.a=1", "regions.3.a and regions.3.phases")],
)
def test_bad_region(load, override, message):
    with pytest.raises(InputError, match=message):
        load(REGIONS, override)


def test_homogenizing_needs_only_the_material(load):
    assert load("material.a = 2", reader=load_materials).by_key == {"material": Material(a=2)}


EXAMPLES = {path.name: path.read_bytes() for path in (resources.files("wavehmm") / "cases").iterdir()}


@pytest.mark.parametrize("content", [CLEAN, REGIONS, *EXAMPLES.values()], ids=["clean", "regions", *EXAMPLES])
def test_saved_case_loads_again_from_elsewhere(load, folder, content):
    case = load(content)
    tables = case_to_dict(case)
    assert tables["time"]["source"] == "average"
    (folder / "my cells/plate.toml").write_text(tomli_w.dumps(tables), "utf-8")
    assert load_case(folder / "my cells/plate.toml") == case


KEYS = """domain domain.box domain.elements domain.mesh material material.a material.image material.phases
material.phases.0 material.epsilon regions regions.a parameters parameters.n unit_cell unit_cell.shape
boundary boundary.top equation equation.u0 time time.scheme solver.cell
output.probes output.window output.plots"""
VALUES = (
    """0 -1 nan true 1979-05-27 '' 'n' "\\u0000" [] [[]] [1,2] [[1,2],[3,'x']] [{}] {} {a=1} {a={a={}}} ~x"""
)


@settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
@given(
    st.lists(
        st.tuples(st.sampled_from(KEYS.split()), st.sampled_from(VALUES.split())), min_size=1, max_size=2
    )
)
def test_any_value_under_any_key_loads_or_is_an_input_error(load, changes):
    try:
        case = load(CLEAN, *map("=".join, changes))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert load(tomli_w.dumps(case_to_dict(case))) == case
