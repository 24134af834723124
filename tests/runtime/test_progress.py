"""Progress is a bar on a terminal, and plain lines in a log."""

import io
import itertools
import re

import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial


@pytest.fixture
def shown(monkeypatch):
    """What a run of 400 steps writes to standard error, if each seems to take about a second."""

    def run(is_terminal):
        stream, clock = io.StringIO(), itertools.count()
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
        box = wh.Box(lower=[0], upper=[1], elements=[8])
        wh.solve(wh.Problem(domain=box, material=wh.Material(a=1), u0="sin(pi*x)"), end=4, step=0.01)
        return stream.getvalue()

    return run


def test_a_log_gets_a_plain_line_now_and_then(shown):
    lines = shown(is_terminal=False).split("\n")
    assert lines.pop() == ""
    assert 3 <= len(lines) <= 8
    assert all(re.fullmatch(r"time steps: +\d+% \d+/400 \[[ -~]+\]", line) for line in lines)


def test_a_terminal_gets_a_bar(shown):
    text = shown(is_terminal=True)
    assert "\rtime steps" in text
    assert "\n" not in text
