"""A long wave leaves a resolved fine structure through an absorbing side."""

import numpy as np
import pytest

import wavehmm as wh
from wavehmm.runtime.notices import recording

EPSILON = 1 / 64
LAYERS = {"speed": "where(y1 < 0.5, 5.9, 2.6)", "density": "where(y1 < 0.5, 7.85, 1.2)"}
BLACK_BOX = {key: text.replace("y1", "mod(x1/epsilon, 1)") for key, text in LAYERS.items()}


def strip(dimension=1, **material):
    return wh.Problem(
        domain=wh.Box(lower=[0] * dimension, upper=[1, EPSILON][:dimension], elements=[256, 4][:dimension]),
        material=wh.Material(epsilon=EPSILON, model="resolved", **material),
        boundary={"right": wh.Boundary(absorbing=True), "all": wh.Boundary(neumann=0)},
        u0="exp(-(x1/0.25)^2)",
    )


@pytest.mark.parametrize(
    ("problem", "speed"),
    [
        (strip(**LAYERS), 1.866),
        (strip(**BLACK_BOX), 1.866),
        (strip(kind="fluid", quality=1e9, frequency=1, **LAYERS), 1.866),
        (strip(2, a=1, void="y2 < 0.5"), 1),
        (strip(2, a=1, void="abs(y1 - 0.5) < 0.25 and abs(y2 - 0.5) < 0.25"), 0.87),
        (strip(2, a=1, void="abs(y1 - 0.5) > 0.25 and abs(y2 - 0.5) < 0.25"), 0.87),
    ],
    ids=["layers", "black box", "fluid", "slits", "pores", "cut pores"],
)
def test_the_side_has_the_effective_impedance(problem, speed):
    def mean_u(state):
        own = state.u.x.array[: state.u.function_space.dofmap.index_map.size_local]
        return np.abs(np.concatenate(state.u.function_space.mesh.comm.allgather(own))).mean()

    first, *_, last = (mean_u(state) for state in wh.states(problem, end=1.8 / speed, step=0.02 / speed))
    assert last < 0.02 * first


def test_a_structure_without_effective_medium_gets_a_notice(comm):
    with recording() as notices:
        wh.Discretization(strip(2, a=1, void="abs(y1 - 0.5) < 0.25 or abs(y2 - 0.5) < 0.25"))
    assert any("cannot be homogenized" in each for each in comm.bcast(notices))
