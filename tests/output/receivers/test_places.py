"""Receivers that are refused, and those that get a notice."""

import numpy as np
import pytest
from output.results import PULSE, table

import wavehmm as wh
from wavehmm.cli.checking import check_case

LINE = [[0.1, 0.5], [0.9, 0.5]]
PORES = "material={a = 1, void = 'abs(x1 - 0.5) < 0.1 and x2 > 0.4 or x1 > 0.9'}"


def load(*settings):
    plain = ["domain.elements=[10, 10]", "material.a=1", "time.end=0.01", "output.fields=false"]
    return wh.load_case(PULSE, [*plain, "output.probes=[]", *settings])


def notices(folder, *settings):
    found = wh.run(load(*settings), out=folder, overwrite=True)["notices"]
    return [text for text in found if text.startswith("receivers")]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no place. Give one of line"),
        ({"line": LINE, "count": 3, "boundary": "top"}, "line and boundary"),
        ({"line": LINE}, "count is missing"),
        ({"line": LINE, "count": 0}, "count = 0"),
        ({"line": LINE, "count": 2.5}, "whole number"),
        ({"line": LINE, "count": 10**12}, "too many"),
        ({"line": LINE, "count": 1}, r"at = \[0.1, 0.5\]"),
        ({"line": LINE[:1] * 2, "count": 2}, "no length"),
        ({"line": LINE[:1], "count": 2}, "two ends"),
        ({"line": [[0, 0], [0, 5, 1]], "count": 2}, "Decimals take a point"),
        ({"boundary": "top", "count": 2}, "Remove count"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(keys, message):
    with pytest.raises(wh.InputError, match=message):
        wh.Receivers(**keys)


def named(*names):
    given = load()
    return wh.Case(
        problem=given.problem, time=given.time, receivers={name: {"at": LINE[0]} for name in names}
    )


@pytest.mark.parametrize(
    "name",
    ["", "..", "../up", "/root", "a/b", "a\\b", ".hidden", "end.", "a:b", "a\n", "-r", "NUL", "x" * 300],
)
def test_a_name_must_be_a_safe_file_name(name):
    with pytest.raises(wh.InputError, match=r"cannot name a file.*Rename"):
        named(name)


@pytest.mark.parametrize("names", [("Top", "top"), (1, "1"), ("\u00e9", "E\u0301")])
def test_names_must_differ_on_every_file_system(names):
    with pytest.raises(wh.InputError, match="would be one file"):
        named(*names)


def test_ordinary_names_are_taken():
    names = ["line 1", "2.5MHz", "x+", "Empfänger", "रेखा", 7, "index", "console"]
    assert list(named(*names).receivers) == names


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            ["receivers.r={line = [[0.5, 0.5], [1.5, 0.5]], count = 5}"],
            r"receivers.r.line: \[1.25, 0.5\] lies outside .* 2 of the 5 points .* onto the mesh",
        ),
        (["receivers.r.at=[0.5, -0.1]"], r"receivers.r.at: .* Move the receiver onto the mesh"),
        (["receivers.r.at=[0.5]"], r"receivers.r.at holds \[0.5\], which is no point in 2D"),
        (["receivers.r.boundary=tpo"], r"receivers.r.boundary .*no such part. Did you mean top"),
        (
            [PORES, f"receivers.r={{line = {LINE}, count = 3}}"],
            r"\[0.5, 0.5\] lies in a pore.* Split the line",
        ),
        ([PORES, "receivers.r.boundary=right"], r"no area .* wholly in pores"),
    ],
)
def test_places_that_the_mesh_lacks_are_refused_by_run_and_check(shared_path, comm, settings, message):
    with pytest.raises(wh.InputError, match=message):
        wh.run(load(*settings), out=shared_path / "new")
    assert not (shared_path / "new").exists()
    with pytest.raises(wh.InputError, match=message):
        check_case(load(*settings), comm)


def test_a_mean_leaves_out_the_pores(shared_path):
    notices(shared_path, PORES, "equation.u0=x1", "boundary.all.neumann=0", "receivers.r.boundary=top")
    assert table(shared_path / "receivers/r.csv")[0, 1] == pytest.approx((0.4 * 0.2 + 0.3 * 0.75) / 0.7)


def test_a_transducer_has_its_own_mean_and_is_no_part_of_its_side(shared_path):
    sides = "boundary={all.neumann = 0, probe = {where = 'x2 > 0.999 and x1 < 0.3', neumann = 0}}"
    notices(shared_path, sides, "equation.u0=x1", "receivers={a.boundary = 'probe', b.boundary = 'top'}")
    first = [table(shared_path / f"receivers/{name}.csv")[0, 1] for name in "ab"]
    np.testing.assert_allclose(first, [0.15, 0.65])


@pytest.mark.parametrize(
    ("receivers", "expected"),
    [
        (
            "{line = [[0.1, 0.5], [0.9, 0.5]], count = 9}",
            "2 of its 9 receivers, the first at (0.8, 0.5), inside",
        ),
        ("{at = [0.8, 0.5]}", "inside an absorbing layer"),
        ("{boundary = 'top'}", "30 % of its area inside"),
        ("{line = [[0, 0], [0.7, 1]], count = 9}", None),
        ("{boundary = 'bottom'}", "Dirichlet"),
        ("{line = [[0.03, 0], [0.61, 0]], count = 9}", "Dirichlet"),
        ("{at = [0.33, 0.001]}", None),
    ],
)
def test_receivers_in_a_layer_or_on_a_held_side_get_a_notice(shared_path, receivers, expected):
    sides = "boundary={right.layer = 0.3, top.neumann = 0}"
    found = notices(shared_path, sides, f"receivers.r={receivers}")
    assert any(expected in text for text in found) if expected else found == []
