"""The files and pictures of solids, fluids and scalar fields with a density."""

from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from output.results import field, frames, summary, table
from PIL import Image

import wavehmm as wh
from wavehmm.cli.reports import print_summary
from wavehmm.output.pictures import overview

pytestmark = pytest.mark.usefixtures("few_samples")

# P waves travel at 1, and S waves at 1/2.
SOLID = wh.Material(kind="elastic", lame=2, shear=1, density=4)


def case(material, dimension=2, elements=2, degree=1, output=None, **data):
    counts = [elements, *[1] * (dimension - 1)]
    box = wh.Box(lower=[0] * dimension, upper=[1] * dimension, elements=counts, degree=degree)
    return wh.Case(
        problem=wh.Problem(domain=box, material=material, **data),
        time=wh.Time(end=0.02, step=0.002),
        output=wh.Output(**{"plots": False} | (output or {})),
    )


def tags(path, name):
    """The attributes of the tags with this name, which meshio does not read."""
    header = path.read_bytes().partition(b"<AppendedData")[0] + b"</VTKFile>"
    return [tag.attrib for tag in ElementTree.fromstring(header).iter(name)]


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_file_holds_a_standing_p_and_s_wave(shared_path, capsys, dimension):
    sizes, rates = np.array([1, 2, -3])[:dimension], np.pi * np.array([1, 0.5, 0.5])[:dimension]

    def wave(x1, t):
        shape, phase = sizes * np.sin(np.pi * np.asarray(x1))[..., None], rates * t
        return shape * np.cos(phase), -rates * shape * np.sin(phase)

    exact = [f"{size}*sin(pi*x1)*cos({rate}*t)" for size, rate in zip(sizes, rates, strict=True)]
    probes = [[0.25, 0.5, 0.4][:dimension], [0.5, 0.3, 0.7][:dimension]]
    standing = case(SOLID, dimension, 8, 3, {"probes": probes}, exact=exact, source=0)
    result = wh.run(standing, out=shared_path)
    assert result == summary(shared_path)
    assert result["kind"] == "elastic"
    for name, values in zip("uv", wave([0.25, 0.5], 0.02), strict=True):
        np.testing.assert_allclose([probe[name] for probe in result["probes"]], values, atol=2e-3)
    print_summary(result, shared_path)
    assert "u = (0.99" in capsys.readouterr().out

    header = (shared_path / "probes.csv").read_text().partition("\n")[0]
    assert header.startswith({2: "t,u1_1,u2_1,u1_2,u2_2,v1_1,", 3: "t,u1_1,u2_1,u3_1,u1_2,"}[dimension])
    expected = [[t, *np.ravel(wave([0.25, 0.5], t))] for t in np.linspace(0, 0.02, 11)]
    np.testing.assert_allclose(table(shared_path / "probes.csv"), expected, atol=2e-3)

    time, path = frames(shared_path)[-1]
    read = meshio.read(path)
    for name, values in zip("uv", wave(read.points[:, 0], time), strict=True):
        np.testing.assert_allclose(
            read.point_data[name], np.pad(values, [(0, 0), (0, 3 - dimension)]), atol=5e-3
        )
    assert tags(path, "PointData") == [{"Vectors": "u"}]

    path = shared_path / "effective_tensor.vtu"
    data, (names,) = (
        meshio.read(path).cell_data,
        (t for t in tags(path, "DataArray") if "ComponentName0" in t),
    )
    entries = {names[f"ComponentName{i}"]: each for i, each in enumerate(data["effective_tensor"][0].T)}
    for name, value in {"C11": 4, "C22": 4, "C12": 2, "C16": 0, "C66": 1}.items():
        np.testing.assert_allclose(entries[name], np.full(8, value))
    np.testing.assert_allclose(data["density"][0], np.full(8, 4))
    assert replace(wh.load_case(shared_path / "case_as_run.toml"), name="case") == standing


@pytest.mark.parametrize(
    ("material", "expected"),
    [
        (wh.Material(a=2), {}),
        (wh.Material(a=2, density="where(y1 < 0.5, 1, 5)"), {"density": 3}),
        (wh.Material(kind="fluid", speed=2, density="where(y1 < 0.5, 1, 0.25)"), {"compressibility": 0.625}),
    ],
)
def test_the_mean_that_multiplies_the_acceleration_is_written_under_its_name(shared_path, material, expected):
    result = wh.run(case(material, 1, u0="x*(1 - x)", output={"probes": [[0.5]]}), out=shared_path)
    data = meshio.read(shared_path / "effective_tensor.vtu").cell_data
    assert {name: each[0][0] for name, each in data.items() if name != "effective_tensor"} == pytest.approx(
        expected
    )
    assert result["kind"] == material.kind
    assert result["probes"][0]["u"] == field(frames(shared_path)[-1][1], "u")[1]


LAYERS = "where(y1 < 0.5, 1, 3)"


@pytest.mark.parametrize(
    ("material", "dimension", "expected"),
    [
        (wh.Material(a=1), 2, ["$u$", "$u_t$", "wave speeds"]),
        (wh.Material(a=LAYERS), 1, ["$u$", "$u_t$", "unit cell", "wave speed: 1.225"]),
        (wh.Material(a=[[1, 0], [0, "1 + x1"]]), 2, ["$u$", "$u_t$", "coefficient $a_{22}$"]),
        (wh.Material(a=LAYERS, density="1 + x1"), 2, ["$u$", "$u_t$", "effective density"]),
        # The mean over each element is uniform here, and has not the material's speed.
        (wh.Material(a=LAYERS, epsilon=0.5, model="resolved"), 1, ["$u$", "$u_t$", "coefficient $a_{11}$"]),
        (wh.Material(kind="fluid", speed="1 + x1"), 2, ["pressure", "rate", "compressibility"]),
        (replace(SOLID, shear=LAYERS), 2, ["$u_1$", "$u_2$", "$|u_t|$", "unit cell", "wave speeds"]),
        (replace(SOLID, shear="1 + x1"), 3, ["$u_1$", "$u_2$", "$u_3$", "$|u_t|$", "stiffness $C_{11}$"]),
    ],
)
@pytest.mark.serial
def test_the_overview_shows_what_varies_or_else_the_cell_and_its_speeds(
    tmp_path, monkeypatch, material, dimension, expected
):
    figures = []
    monkeypatch.setattr(overview, "save_figure", lambda figure, _: figures.append(figure))
    wh.run(case(material, dimension, output={"plots": True, "fields": False}), out=tmp_path)
    titles = [axes.get_title() for axes in figures[0].axes]
    assert all(words in title for words, title in zip([*expected, "energy"], titles, strict=True))


def test_each_component_is_drawn_in_its_own_panel(shared_path):
    output = {"plots": True, "animation": True, "every": 0.02, "probes": [[0.3, 0.3]]}
    wh.run(case(SOLID, output=output, exact=[1, -1]), out=shared_path)
    with Image.open(shared_path / "animation.gif") as film, Image.open(shared_path / "overview.png") as whole:
        assert film.n_frames == 2
        for picture in film, whole.crop((0, 0, 2 * whole.width // 3, whole.height // 2)):
            red, _, blue = np.moveaxis(np.asarray(picture.convert("RGB"), dtype=int), 2, 0)
            positive, negative = (np.median(np.nonzero(each > 40)[1]) for each in (red - blue, blue - red))
            assert positive < picture.width / 2 < negative
