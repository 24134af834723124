"""What the installed wavehmm offers, as one fact a line.

interface.txt is what `python listing.py` printed under the release fc19dce, and is never regenerated.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import tempfile
import tomllib
import typing
from pathlib import Path

import meshio
import typer
from typer.testing import CliRunner

import wavehmm as wh
from wavehmm.cli.commands import app

HERE = Path(__file__).parent
FEWEST_KEYS = """
domain = {box = [[0], [1]], elements = 4}
material.a = "2 + sin(2*pi*y1)"
time = {end = 0.1, step = 0.1}
"""
# The release's manual names these. Other attributes of these objects may change.
ATTRIBUTES = {
    "Result": "time u v energy error steps cell_problems linear_solves",
    "State": "time step steps u v energy v_is_free",
    "Discretization": "mesh space unknowns volume error element_tensors cells",
    "Discretization.cells": "solves error omitted_damping",
    "homogenize()": "tensor harmonic arithmetic damping omitted_damping correctors",
}


def facts(folder):
    (folder / "fewest.toml").write_text(FEWEST_KEYS)
    return {*_python(), *_attributes(folder), *_commands(), *_results(folder)}


def _python():
    for name in wh.__all__:
        thing = getattr(wh, name)
        yield f"name {name}"
        if isinstance(thing, type) and issubclass(thing, Exception):
            yield from (
                f"{name} is a {base.__name__}" for base in thing.__mro__ if base.__module__ == "builtins"
            )
        elif name not in ATTRIBUTES or name == "Discretization":
            yield from _arguments(name, thing)
    yield from _arguments("Discretization.error", wh.Discretization.error)


def _arguments(name, function):
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {each.name: each.default_factory for each in fields if callable(each.default_factory)}
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        label = f"{name}({argument.name})"
        yield f"argument {label}"
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            yield f"argument {label} is number {place}"
        if argument.name in factories:
            yield f"default {label} = {factories[argument.name].__name__}()"
        elif argument.default is not argument.empty:
            yield f"default {label} = {argument.default!r}"
        elif argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"required {label}"
        yield from (f"choice {label} = {choice}" for choice in _choices(argument.annotation))


def _choices(annotation):
    if isinstance(annotation, typing.TypeAliasType):
        return _choices(annotation.__value__)
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def _attributes(folder):
    case = wh.load_case(folder / "fewest.toml")
    discretization = wh.Discretization(case.problem)
    objects = {
        "Result": wh.solve(discretization, end=0.1, step=0.1),
        "State": next(wh.states(discretization, end=0.1, step=0.1)),
        "Discretization": discretization,
        "Discretization.cells": discretization.cells,
        "homogenize()": wh.homogenize(case.problem.material, at=[0]),
    }
    names = {kind: listed.split() for kind, listed in ATTRIBUTES.items()}
    for value in case, case.problem, *vars(case).values(), *vars(case.problem).values():
        if dataclasses.is_dataclass(value):
            kind = type(value).__name__
            objects[kind], names[kind] = value, [each.name for each in dataclasses.fields(value)]
    for kind, value in objects.items():
        yield from (f"attribute {kind}.{name}" for name in names[kind] if hasattr(value, name))


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for place, parameter in enumerate(command.params):
            is_option = parameter.param_type_name == "option"
            for flag in parameter.opts if is_option else [f"argument {place}"]:
                yield f"flag {name} {flag}"
                yield (
                    f"required {name} {flag}"
                    if parameter.required
                    else f"default {name} {flag} = {parameter.default}"
                )
                if is_option and parameter.multiple:
                    yield f"flag {name} {flag} may be repeated"
                if "|" in (parameter.metavar or ""):
                    yield from (f"choice {name} {flag} = {each}" for each in parameter.metavar.split("|"))
    yield from (
        f"example {name}" for name in re.findall(r"^\w+", _printed("example", "--list"), re.MULTILINE)
    )
    demo = subprocess.run(
        [sys.executable, "-m", "wavehmm.demo", "-h"], capture_output=True, text=True, check=True
    )
    yield from (f"flag demo {flag}" for flag in re.findall(r"--\w[\w-]*", demo.stdout))


def _results(folder):
    out = folder / "every"
    returned = wh.run(wh.load_case(HERE / "every_key.toml"), out=out)
    yield from (f"run() has {key}" for key, _ in _leaves(returned))
    for path in out.iterdir():
        if path.name[0] != ".":
            yield f"file {path.name}"
    yield from (
        f"summary.json has {key}" for key, _ in _leaves(json.loads((out / "summary.json").read_text()))
    )
    for path in out.glob("*.csv"):
        columns = path.read_text().splitlines()[0].split(",")
        yield from (f"{path.name} has {name} as column {place}" for place, name in enumerate(columns))
    for path in *out.glob("*.vtu"), *out.glob("fields/*.vtu"):
        mesh = meshio.read(path)
        yield from (f"{path.relative_to(out)} has {name}" for name in [*mesh.point_data, *mesh.cell_data])

    fewest = folder / "fewest.toml"
    yield from (
        f"homogenize --json has {key}" for key in json.loads(_printed("homogenize", fewest, "--json"))
    )
    _printed("run", fewest, "--out", folder / "fewest")
    as_run = tomllib.loads((folder / "fewest" / "case_as_run.toml").read_text())
    yield from (f"key {key} = {value}" for key, value in _leaves(as_run))


def _leaves(table, prefix=""):
    for key, value in table.items():
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict):
            yield from _leaves(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(facts(Path(scratch)))))
