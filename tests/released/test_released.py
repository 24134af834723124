"""What was written against the release fc19dce keeps working. Its files here are never changed."""

import gzip
import math
import re
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from released.listing import facts

import wavehmm as wh

pytestmark = pytest.mark.serial

HERE = Path(__file__).parent


def run_briefly(path):
    case = wh.load_case(path)
    output = replace(case.output, plots=False, animation=False)
    summary = wh.run(replace(case, time=replace(case.time, end=2 * case.time.step), output=output))
    assert summary["steps"] == 2
    assert math.isfinite(summary["energy"])


def test_all_that_was_offered_still_is(tmp_path):
    released, today = set((HERE / "interface.txt").read_text().splitlines()), facts(tmp_path)
    assert sorted(fact for fact in released - today if not fact.startswith("required ")) == []
    # A new function or command may require what it likes.
    known = {fact.split()[1] for fact in released if fact.startswith(("name ", "command "))}
    demands = [fact for fact in today - released if fact.startswith("required ")]
    assert [fact for fact in demands if re.split(r"[ (.]", fact)[1] in known] == []


@pytest.mark.parametrize("page", sorted((HERE / "manual").iterdir()), ids=lambda page: page.name)
def test_examples_of_the_manual_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in sorted(page.iterdir()):
        if example.suffix == ".toml":
            run_briefly(shutil.copy(example, tmp_path))
        else:
            runpy.run_path(str(example), run_name="__main__")


@pytest.mark.parametrize("path", sorted((HERE / "cases").glob("*.toml")), ids=lambda path: path.stem)
def test_packaged_cases_and_demos_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = Path(shutil.copytree(HERE / "cases" / "inputs", tmp_path / "inputs"))
    (inputs / "part.msh").write_bytes(gzip.decompress((inputs / "part.msh.gz").read_bytes()))
    run_briefly(shutil.copy(path, tmp_path))
