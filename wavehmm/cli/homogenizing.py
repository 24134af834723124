"""`wavehmm homogenize`. Not collective."""

import json
import re
from pathlib import Path

import numpy as np

from wavehmm.cli.reports import labelled
from wavehmm.files.meshes import read_mesh
from wavehmm.formulas import Scope
from wavehmm.micro import Homogenization, homogenize, material_dimension
from wavehmm.output.pictures.unit_cell import draw_unit_cell
from wavehmm.problem import Box, Material
from wavehmm.problem.case_file.loading import Materials, load_materials
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import point_text, shown, suggestion

_PICTURES = (".png", ".pdf", ".svg", ".jpg")


def homogenization_report(
    path: Path, overrides: list[str], at: list[str], region: str | None, as_json: bool, plot: Path | None
) -> str:
    """The text to print: every chosen material at every point."""
    case = load_materials(path, overrides)
    materials = _chosen(case.by_key, region)
    points = _points(case, at)
    if plot is not None:
        _check_plot(plot, len(materials) * len(points))
    results = [
        (
            key,
            homogenize(
                material,
                at=point,
                key=key,
                unit_cell=case.unit_cell,
                parameters=case.parameters,
                options=case.solver.cell,
            ),
        )
        for key, material in materials.items()
        for point in points
    ]
    if plot is not None:
        draw_unit_cell(results[0][1], plot)
    return _json(results) if as_json else "\n\n".join(_table(key, result) for key, result in results)


def _chosen(materials: dict[str, Material], region: str | None) -> dict[str, Material]:
    if region is None:
        return materials
    keys = {key.removeprefix("regions."): key for key in materials}
    if region not in keys:
        raise InputError(
            f"--region {region} is not in the case.{suggestion(region, keys)} Choose {', '.join(keys)}."
        )
    return {keys[region]: materials[keys[region]]}


def _points(case: Materials, at: list[str]) -> list[list[float]]:
    centre = _centre(case)
    if not at and centre is not None:
        return [centre]
    if not at:
        dimensions = (material_dimension(material, key) for key, material in case.by_key.items())
        if dimension := next(filter(None, dimensions), None):
            return [[0.0] * dimension]
        raise InputError("The dimension is not known. Give a point, like --at 0,0, or a [domain].")
    scope = Scope(dimension=3, parameters=case.parameters)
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


def _json(results: list[tuple[str, Homogenization]]) -> str:
    fields = {"points": "point", "tensors": "tensor"}
    fields |= {name: name for name in ("harmonic", "arithmetic", "damping", "omitted_damping")}
    columns = {
        name: [np.asarray(getattr(r, field)).tolist() for _, r in results] for name, field in fields.items()
    }
    return json.dumps(columns | {"materials": [key for key, _ in results]})


def _table(key: str, result: Homogenization) -> str:
    rows = [
        ("effective tensor", _matrix(result.tensor)),
        ("lower bound (harmonic mean)", _matrix(result.harmonic)),
        ("upper bound (arithmetic mean)", _matrix(result.arithmetic)),
    ]
    if np.any(result.damping):
        rows.append(("damping at low frequency", _matrix(result.damping)))
        rows.append(("omitted by the classical model", f"{100 * result.omitted_damping:.1f} % of β"))
    return f"{key} at x = {point_text(result.point)}\n{labelled(rows)}"


def _matrix(matrix: np.ndarray) -> str:
    """Entries that are rounding errors beside the diagonal show as 0."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    cleaned = np.where(np.abs(matrix) <= 1e-10 * np.outer(scale, scale), 0.0, matrix)
    return "\n".join(" ".join(f"{entry:<14.7g}" for entry in row).rstrip() for row in cleaned)
