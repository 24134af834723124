"""What the gather, the A-scan and the marks of the set-up show."""

import numpy as np
import pytest
from output.results import table
from PIL import Image

import wavehmm as wh
from wavehmm.output.pictures import a_scan, gather, overview

pytestmark = pytest.mark.usefixtures("few_samples")


@pytest.fixture
def figures(monkeypatch):
    """By the name of their file, on rank 0."""
    found = {}
    for module in a_scan, gather, overview:
        monkeypatch.setattr(module, "save_figure", lambda figure, path: found.update({path.stem: figure}))
    return found


def travelling(**receivers):
    """A P pulse in u1 at the speed 2, and a negative S pulse in u2 at the speed 1."""
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 0.1], elements=[24, 1], degree=3, shape="quadrilateral"),
        material=wh.Material(kind="elastic", p_speed=2, s_speed=1),
        exact=["ricker(t - 0.2 - x1/2, 5)", "-ricker(t - 0.2 - x1, 5)"],
        source=0,
    )
    time = wh.Time(end=1.5, step=0.005)
    return wh.Case(problem=problem, time=time, receivers=receivers, output=wh.Output(fields=False))


@pytest.mark.serial
def test_the_gather_and_the_a_scan_show_each_wave_at_its_time(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(gather, "_MOST_TIMES", 110)
    monkeypatch.setattr(gather, "_MOST_TRACES", 41)
    backwards = [[1, 0.05], [0, 0.05]]
    receivers = {"many": {"line": backwards, "count": 81}, "few": {"line": backwards, "count": 3}}
    wh.run(travelling(**receivers, one={"at": [0.9, 0.05]}), out=tmp_path)

    heights = abs(table(tmp_path / "receivers/many.csv")[:, 1:163]).max(axis=0).reshape(81, 2)[::-2].T
    for axes, speed, sign, height in zip(figures["many"].axes, [2, 1], [1, -1], heights, strict=False):
        (image,) = axes.images
        values = sign * np.asarray(image.get_array())
        assert values.shape == (101, 41)
        assert axes.get_ylim() == pytest.approx((1.5, 0), abs=0.01)
        arrivals = 0.2 + np.linspace(0, 1, 41) / speed
        np.testing.assert_allclose(0.015 * values.argmax(axis=0) + 0.005, arrivals, atol=0.015)
        np.testing.assert_array_equal(values.max(axis=0), height)
        assert image.get_clim() == pytest.approx((-0.5, 0.5), abs=0.02)
    swing, times = figures["few"].axes[0].lines[1].get_data()
    assert (swing.max(), times[swing.argmax()]) == pytest.approx((0.5 + 0.5, 0.45), abs=0.02)

    labels = sorted(text.get_text().split("\n") for text in figures["one"].axes[0].texts)
    assert [float(labels[0][0]), *map(float, labels[1])] == pytest.approx([0.65, 1.1, 0.45], abs=0.005)


def shot(d, **output):
    def point(x1, rest):
        return [x1, *[rest] * (d - 1)]

    problem = wh.Problem(
        domain=wh.Box(lower=[0] * d, upper=[1] * d, elements=[4] * d),
        material=wh.Material(a=1),
        point_sources={"shot": wh.PointSource(at=point(0.4, 0.5), signal="t")},
        boundary={
            "right": wh.Boundary(layer=0.25),
            "probe": wh.Boundary(where="x1 < 0.001" + " and x2 > 0.5" * (d > 1), neumann=0),
        },
    )
    return wh.Case(
        problem=problem,
        time=wh.Time(end=0.02, step=0.01),
        receivers={
            "line": {"line": [point(0.1, 0.2), point(0.6, 0.2)], "count": 2},
            "mean": {"boundary": "probe"},
        },
        output=wh.Output(fields=False, **output),
    )


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_overview_marks_the_set_up(shared_path, comm, figures, d):
    wh.run(shot(d), out=shared_path)
    if comm.rank > 0:
        return
    axes = figures["overview"].axes[0]
    transducer, surface, receivers, source = (line.get_xydata()[:, : min(d, 2)] for line in axes.lines[-4:])
    for marks, corners in (
        (transducer, [[0, 0.5], [0, 1]]),
        (surface, [[0, 0.5], [0, 1]]),
        (receivers, [[0.1, 0.2], [0.6, 0.2]]),
        (source, [[0.4, 0.5]] * 2),
    ):
        np.testing.assert_allclose(
            [np.nanmin(marks, 0), np.nanmax(marks, 0)], np.array(corners)[:, :d], atol=1e-12
        )
    hatched = axes.collections[0].get_paths()[0].vertices[:, 0]
    assert (hatched.min(), hatched.max()) == pytest.approx((0.75, 1), abs=0.02)


def test_every_picture_is_written_and_the_animation_has_the_marks(shared_path):
    wh.run(shot(2, animation=True), out=shared_path)
    assert {path.name for path in shared_path.glob("receivers/*.png")} == {"line.png", "mean.png"}
    with Image.open(shared_path / "animation.gif") as film:
        pixels = np.asarray(film.convert("RGB"), dtype=int)[: int(0.8 * film.height)]
    for colour in (255, 215, 0), (255, 140, 0), (26, 150, 65):
        assert (abs(pixels - colour).max(axis=2) < 30).any()


@pytest.mark.serial
def test_the_colours_show_the_wave_and_not_the_singularity_of_its_source(tmp_path, figures):
    problem = wh.Problem(
        domain=wh.Box(lower=[0, 0], upper=[1, 1], elements=[40, 40], degree=2),
        material=wh.Material(kind="elastic", p_speed=2, s_speed=1),
        point_sources={"shot": wh.PointSource(at=[0.506, 0.508], signal="sin(20*t)^3", moment=1)},
    )
    wh.run(
        wh.Case(problem=problem, time=wh.Time(end=0.24, step=0.01), output={"fields": False}), out=tmp_path
    )
    (image,) = figures["overview"].axes[0].images
    values, limit = abs(image.get_array()), image.get_clim()[1]
    assert values.max() > 3 * limit
    assert values[:, :20].max() > 0.2 * limit
