"""Each setting that a message advises is accepted, and ends the notice."""

import re

import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial

CASE = """
domain = {box = [[0], [1]], elements = 20}
time = {end = 0.02, step = 0.01}
output = {plots = false, fields = false}
[material]
a = "2 + 1.5*sin(2*pi*y1)"
"""
DERIVED = ["equation.exact=t^2*x1*(1 - x1)", "material.beta=0.1"]


@pytest.fixture
def notices_of(tmp_path):
    def run(*overrides):
        (tmp_path / "case.toml").write_text(CASE)
        return wh.run(wh.load_case(tmp_path / "case.toml", overrides), out=tmp_path / "out", overwrite=True)[
            "notices"
        ]

    return run


@pytest.mark.parametrize(
    ("overrides", "rewritten"),
    [
        (["material.beta=0.1"], []),
        (["material.beta=0.1", "material.model=resolved", "material.epsilon=0.01"], []),
        (["material.a=1", "material.beta=1 + sin(2000*x1)"], ["material.beta=1 + sin(2*pi*y1)"]),
    ],
)
def test_the_advised_model_is_accepted(overrides, rewritten, notices_of):
    (message,) = notices_of(*overrides)
    assert "epsilon to its period" not in message
    assert notices_of(*overrides, *rewritten, re.search(r'material\.model = "\w+"', message)[0]) == []


def test_no_other_model_is_advised_where_the_source_is_derived(notices_of):
    assert notices_of(*DERIVED, "equation.exact_coefficient=sqrt(1.75)") == []
    assert "memory" not in "".join(notices_of(*DERIVED, "material.model=resolved", "material.epsilon=0.01"))
    with pytest.raises(wh.InputError, match="cannot be derived"):
        notices_of(*DERIVED, "material.model=memory")
