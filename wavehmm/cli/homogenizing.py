"""`wavehmm homogenize`. All ranks solve each cell problem, and rank 0 does the rest."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wavehmm.cli.material_json import as_json
from wavehmm.cli.material_text import Report, as_text
from wavehmm.files.data import read_data
from wavehmm.files.meshes import read_mesh
from wavehmm.formulas import Scope
from wavehmm.micro import homogenize
from wavehmm.micro.report.dimension import implied_dimension
from wavehmm.micro.report.study import ACCURACY
from wavehmm.output.pictures.unit_cell import draw_unit_cell
from wavehmm.problem import Box, Material
from wavehmm.problem.case_file.loading import Materials, load_materials
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notice_filters import notices_where
from wavehmm.runtime.parallel import on_root, together
from wavehmm.runtime.wording import shown, suggestion

_PICTURES = (".png", ".pdf", ".svg", ".jpg")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options."""

    at: list[str]
    region: str | None
    frequencies: list[str]
    study: bool
    accuracy: float | None
    as_json: bool
    plot: Path | None


def homogenization_report(path: Path, overrides: list[str], request: Request, comm: MPI.Comm) -> str:
    """The text to print: every chosen material at every point. Collective."""
    case = on_root(comm, lambda: load_materials(path, overrides))
    materials = _chosen(case.by_key, request.region)
    points = on_root(comm, lambda: _points(case, request.at))
    frequencies, accuracy = _frequencies(case, request.frequencies), _accuracy(request)
    if (plot := request.plot) is not None:
        on_root(comm, lambda: _check_plot(plot, len(materials) * len(points)))
    reports = []
    for (key, material), point in itertools.product(materials.items(), points):
        result = homogenize(
            material,
            at=point,
            key=key,
            unit_cell=case.unit_cell,
            parameters=case.parameters,
            data=case.data,
            options=case.solver.cell,
            comm=comm,
        )
        with together(comm):
            if comm.rank == 0:
                is_wanted = frequencies or (result.is_damped and (plot or result.has_cheap_attenuation))
                attenuation = result.attenuation(frequencies) if is_wanted else None
                if plot is not None:
                    draw_unit_cell(result, plot, frequencies)
                reports.append(
                    Report(key, result, attenuation, result.study(accuracy) if request.study else None)
                )
    return on_root(comm, lambda: as_json(reports) if request.as_json else "\n\n".join(map(as_text, reports)))


def _scope(case: Materials) -> Scope:
    return Scope(dimension=3, parameters=case.parameters, data=dict.fromkeys(case.data))


def _frequencies(case: Materials, texts: list[str]) -> list[float] | None:
    frequencies = [_scope(case).number("--frequency", text) for text in texts]
    for text, frequency in zip(texts, frequencies, strict=True):
        if frequency <= 0:
            raise InputError(f"--frequency {shown(text)} is not positive. Give it in cycles a unit time.")
    return frequencies or None


def _accuracy(request: Request) -> float:
    if request.accuracy is None:
        return ACCURACY
    if not request.study:
        raise InputError("--accuracy has no use without --study. Add that, or remove it.")
    if not 0 < request.accuracy < 1:
        raise InputError(f"--accuracy {request.accuracy:g} is not a fraction. For 5 %, give 0.05.")
    return request.accuracy


def _chosen(materials: dict[str, Material], region: str | None) -> dict[str, Material]:
    if region is None:
        return materials
    keys = {key.removeprefix("regions."): key for key in materials}
    if region not in keys:
        raise InputError(
            f"--region {region} is not in the case.{suggestion(region, keys)} Choose {', '.join(keys)}."
        )
    return {keys[region]: materials[keys[region]]}


def _points(case: Materials, at: list[str]) -> Sequence[list[float] | None]:
    centre = _centre(case)
    if not at and centre is not None:
        return [centre]
    if not at and len(case.by_key) == 1 and next(iter(case.by_key.values())).image is not None:
        return [None]  # `homogenize` takes the dimension from the image, which then is read only once
    if not at:
        with notices_where(lambda _: False):  # `homogenize` gives them
            scope = replace(_scope(case), data=read_data(case.data, MPI.COMM_SELF))
        if dimension := implied_dimension(case.by_key, scope):
            return [[0.0] * dimension]
        raise InputError(
            "The material does not tell its dimension, or depends on x. Give a point, like --at 0,0, or a "
            "[domain]."
        )
    scope = _scope(case)
    # Commas within a formula's brackets do not part coordinates.
    points = [[scope.number("--at", part) for part in re.split(r",(?![^()]*\))", text)] for text in at]
    dimension = len(centre or points[0][:3])
    for text, point in zip(at, points, strict=True):
        if len(point) != dimension:
            raise InputError(
                f"--at {shown(text)} is not a point in {dimension}D. "
                "Put commas between coordinates, and write decimals with a point."
            )
    return points


def _centre(case: Materials) -> list[float] | None:
    if case.domain is None:
        return None
    if isinstance(case.domain, Box):
        corners = np.array([case.domain.lower, case.domain.upper])
    else:
        corners = read_mesh(case.domain.mesh, "domain.mesh").points
    return [float(coordinate) for coordinate in (corners.min(axis=0) + corners.max(axis=0)) / 2]


def _check_plot(plot: Path, count: int) -> None:
    if count > 1:
        raise InputError(
            f"--plot draws one unit cell, and there are {count}. Give one --at, and one --region."
        )
    if plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot} is no picture's name. End it with one of {', '.join(_PICTURES)}.")
    if not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}. Create it, or choose another.")
