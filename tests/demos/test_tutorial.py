import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.serial
def test_the_tutorial_ends_in_a_paraview_file(tmp_path):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    interpreters = {"python": [sys.executable, "-c"], "sh": ["sh", "-ec"]}
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
        if language == "text":
            assert block in printed
            continue
        done = subprocess.run(
            [*interpreters[language], block],
            cwd=tmp_path,
            env=os.environ | path,
            timeout=600,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        printed = done.stdout

    results = tmp_path / "results" / "plate"
    frames = ElementTree.parse(results / "solution.pvd").findall(".//DataSet")
    assert len(frames) == 21
    assert meshio.read(results / frames[0].get("file")).point_data["u"].max() == pytest.approx(1)
