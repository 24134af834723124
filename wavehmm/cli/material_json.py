"""Material reports as JSON: one list for each key, with an entry for each material and point."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from wavehmm.cli.material_text import Report


def as_json(reports: list[Report]) -> str:
    entries = [_plain(_entry(report)) for report in reports]
    return json.dumps({key: [entry[key] for entry in entries] for key in entries[0]}, allow_nan=False)


def _entry(report: Report) -> dict[str, Any]:
    result = report.result
    attributes = (
        *("harmonic", "arithmetic", "damping", "omitted_damping", "inertia", "drag"),
        *("density", "density_tensor", "fractions", "porosity", "loose", "engineering_constants"),
        *("slowest", "fastest", "highest_frequency"),
    )
    return {
        "materials": report.key,
        "points": result.point,
        "kinds": result.physics.kind,
        "rows": result.physics.strain_names,
        "tensors": result.tensor,
        **{name: getattr(result, name) for name in attributes},
        "speeds": result.speeds(),
        "attenuation": report.attenuation,
        "study": report.study,
    }


def _plain(value: Any) -> Any:
    """What JSON can hold. NaN, which stands for "there is none", becomes null."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value
