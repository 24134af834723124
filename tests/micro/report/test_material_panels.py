"""What the panels hold, read back from Matplotlib."""

import numpy as np
import pytest

from wavehmm.output.pictures.figures import blank_figure
from wavehmm.output.pictures.material_panels import draw_cell, draw_speeds
from wavehmm.physics import Elastic, Scalar

pytestmark = pytest.mark.serial


def cell_picture(medium, dimension):
    axes = blank_figure(4, 4).add_subplot()
    draw_cell(axes, medium, np.zeros(dimension))
    return axes.images[0].get_array().filled(np.nan), axes


@pytest.mark.parametrize("model", ["classical", "resolved"])
def test_the_cell_has_y1_to_the_right_and_blank_pores(medium, model):
    image = np.array([[0, 1], [2, 2]])
    made = medium(image=image, phases={0: "void", 1: 3, 2: 5}, model=model, epsilon=0.1)
    picture, _ = cell_picture(made, 2)
    np.testing.assert_equal(picture[[0, -1]][:, [0, -1]], [[np.nan, 5], [3, 5]])


def test_the_slice_and_the_coefficient_are_those_that_vary(medium):
    picture, axes = cell_picture(medium(3, a=1, density="where(y3 < 0.25, 7, 2)"), 3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$y_1$", "$y_3$")
    assert r"\rho" in axes.get_title()
    assert (picture == 7).mean() == 0.25


def test_a_black_box_is_drawn_around_its_point(medium):
    picture, _ = cell_picture(medium(a="2 + cos(2*pi*x1/epsilon)", epsilon=0.01), 2)
    assert picture[0, [0, picture.shape[1] // 2]] == pytest.approx([1, 3], abs=1e-3)


def test_the_polar_plot_has_each_wave_in_each_plane():
    figure = blank_figure(8, 4)
    solid = Elastic(3)
    axes = draw_speeds(figure, (1, 2, 1), solid, solid.isotropic(np.array(10.0), np.array(4.0)), 2.0)
    radii = np.array([line.get_ydata() for line in axes.lines])
    np.testing.assert_allclose(radii.T, np.broadcast_to([3, 2**0.5, 2**0.5] * 3, radii.T.shape))
    axes = draw_speeds(figure, figure.add_gridspec(1, 2)[1], Scalar(2), np.diag([4.0, 0.0]), 1.0)
    angles, radii = axes.lines[0].get_data()
    np.testing.assert_allclose(radii, 2 * np.abs(np.cos(angles)), atol=1e-12)
    assert draw_speeds(figure, (1, 2, 1), Scalar(1), np.array([[18.0]]), 2.0).get_title() == "wave speed: 3"
    figure.canvas.draw()
