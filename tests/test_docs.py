"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

import pytest

import wavehmm as wh

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|toml)\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


@pytest.mark.waves
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for number, (language, text) in enumerate(examples(page)):
        path = tmp_path / f"example{number}.{'py' if language == 'python' else 'toml'}"
        path.write_text(text)
        if language == "python":
            runpy.run_path(str(path), run_name="__main__")
        else:
            case = wh.load_case(path)
            assert wh.run(case)["time"] == case.time.end
    on_waves = [each for each in caplog.messages if "phase error" in each or "wavelengths thick" in each]
    assert on_waves == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_public_name_and_key_is_in_the_manual():
    api, keys = ((ROOT / "docs" / name).read_text() for name in ("python-api.md", "case-file.md"))
    assert [name for name in wh.__all__ if f"`{getattr(wh, name).__name__}" not in api] == []
    sections = (wh.Material, wh.UnitCell, wh.Boundary, wh.Time, wh.Solver, wh.Output)
    assert [
        each.name for section in sections for each in fields(section) if f"`{each.name}`" not in keys
    ] == []
