import numpy as np
import pytest
from macro.solids import solid

import wavehmm as wh
from wavehmm.runtime.notice_filters import notices_once

pytestmark = pytest.mark.serial


def square(elements=8, degree=1, d=2):
    return wh.Box(lower=[0] * d, upper=[1] * d, elements=elements, degree=degree)


def rubber(poisson, **more):
    return wh.Material(kind="elastic", young=3, poisson=poisson, **more)


def run(**settings):
    with notices_once() as notices:
        result = wh.solve(wh.Problem(**settings), end=0.5, step=0.02)
    return result, list(notices)


def test_locking_gets_a_notice_whose_remedy_works():
    swirl = ["t^2*sin(pi*x1)^2*sin(2*pi*x2)", "-t^2*sin(2*pi*x1)*sin(pi*x2)^2"]
    (locked, [message]), (mended, none), (coarser, _) = (
        run(domain=domain, material=rubber(0.499), exact=swirl)
        for domain in (square(16), square(16, degree=2), square(8, degree=2))
    )
    assert "up to 500 times as much as shear" in message
    assert "Set domain.degree = 2" in message
    assert none == []
    assert mended.error < locked.error / 10
    assert coarser.error < locked.error / 2


@pytest.mark.parametrize(
    ("material", "d", "locks"),
    [
        (rubber(0.45), 2, False),
        (rubber(0.45), 3, False),
        (rubber(0.452), 2, True),
        (rubber(0.452), 3, True),
        (rubber("0.3 + 0.19*x1"), 2, True),
        (rubber(0.499, plane="stress"), 2, False),
        (rubber(0.49, void="(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.1"), 2, False),
        (solid(lame=100, shear="2 + sin(2*pi*y1)"), 2, True),
        (wh.Material(kind="elastic", stiffness=np.diag([1000, 1, 0.01])), 2, False),
    ],
)
def test_locking_is_judged_by_the_effective_tensor(material, d, locks):
    _, notices = run(domain=square(4, d=d), material=material)
    assert any("lock in it" in message and "degree 1" in message for message in notices) == locks


NARROW = "exp(-((x1 - 0.53)^2 + (x2 - 0.47)^2)/0.01^2)"


@pytest.mark.parametrize(
    ("key", "data"),
    [
        ("equation.u0[1]", {"u0": [0, NARROW]}),
        ("equation.v0", {"v0": lambda x: [0, np.sin(61 * x[0])]}),
        ("equation.source[1]", {"source": ["x1", NARROW]}),
        ("equation.nonlinearity[1]", {"nonlinearity": [0, f"-v2*{NARROW}"]}),
        ("boundary.top.neumann[1]", {"boundary": {"top": wh.Boundary(neumann=[0, "sin(300*t)"])}}),
        ("boundary.top.dirichlet[1]", {"boundary": {"top": wh.Boundary(dirichlet=["free", "t*sin(61*x1)"])}}),
    ],
)
def test_mesh_guard_looks_at_every_component(key, data):
    _, [message] = run(domain=square(), material=solid(), **data)
    assert message.startswith(f"{key} = ")
    assert "changes faster than" in message


def test_room_is_needed_for_all_components():
    def needed(material):
        with pytest.raises(wh.InputError, match="needs about") as refusal:
            wh.Discretization(wh.Problem(domain=square(2000, d=3), material=material))
        return float(str(refusal.value).split("needs about ")[1].split()[0])

    assert 5 < needed(solid()) / needed(wh.Material(a=1)) < 9
