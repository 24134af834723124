import ast
from pathlib import Path

import pytest

import wavehmm

pytestmark = pytest.mark.serial

PACKAGE = Path(wavehmm.__file__).parent
# A part imports only from earlier ones. CONTRIBUTING.md has the same map.
ORDER = [
    *(
        "runtime",
        "formulas",
        "resolution",
        "physics",
        "problem",
        "algebra",
        "stepping",
        "files",
        "micro",
        "macro",
        "accuracy",
    ),
    *("simulation", "output", "running", "studies", "cli", "demo", "__main__", "__init__"),
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "wavehmm":
            yield from node.module.split(".")[1:2] or (alias.name for alias in node.names)


def test_imports_flow_one_way():
    backwards = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        backwards += [
            (path.name, other)
            for other in imported_parts(path)
            if other not in ORDER[: ORDER.index(part) + 1]
        ]
    assert backwards == []
