"""What a material's numbers have to meet, and the error that names the first that does not."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.formulas import TensorFormula
from wavehmm.physics import Physics
from wavehmm.physics.base import Given
from wavehmm.physics.ranges import Demand
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_NOT_FINITE = "must be finite. Look for a division by zero, or a root or logarithm of a negative number"


def demands(member: Mapping[str, TensorFormula], numbers: Given, physics: Physics) -> list[Demand]:
    with np.errstate(all="ignore"):
        plain = {key: each for key, each in numbers.items() if member[key].is_scalar}
        tables = (_of_a_table(key, each) for key, each in numbers.items() if key not in plain)
        return [*physics.demands(plain), *(demand for each in tables for demand in each)]


def _of_a_table(key: str, matrices: np.ndarray) -> Iterator[Demand]:
    yield Demand(
        key,
        tensors.is_symmetric(matrices),
        f"{key} must be symmetric. Give the entries [i][j] and [j][i] the same formula",
    )
    yield Demand(
        key,
        tensors.is_positive_definite(matrices),
        f"{key} must be positive definite, but has the eigenvalue {{least}}. "
        "Raise its diagonal, or lower the other entries",
    )


def refusal(
    member: Mapping[str, TensorFormula], numbers: Given, groups: Mapping[str, Any], physics: Physics
) -> InputError:
    """For numbers at the one place that `groups` hold."""
    unmet = [demand for demand in demands(member, numbers, physics) if not demand.is_met.all()]
    is_unknown = "void" in numbers and np.isnan(numbers["void"]).all()
    key, fault = ("void", "") if is_unknown else (unmet[0].key, unmet[0].fault)
    table, value = member[key], numbers[key][0]
    for formula in table.formulas:
        formula.require_covered(**groups)
    if not np.isfinite(value).all() and key != "beta":
        fault = f"{key} {_NOT_FINITE}"
    elif value.ndim:
        fault = fault.replace("{least}", f"{np.linalg.eigvalsh(value)[0]:.3g}")
    place = [
        f"{name} = ({', '.join(f'{part[0]:.6g}' for part in groups[name])})"
        for name in "xy"
        if groups[name] is not None and name in table.variables
    ]
    if "pixel" in table.variables:
        place.append(f"pixel = {groups['pixel'][0]:g}")
    number = np.array2string(np.asarray(value), separator=", ", formatter={"all": "{:.6g}".format})
    found = f"is {' '.join(number.split())} at {', '.join(place)}" if place else "is not allowed"
    return InputError(f"{table.key} = {shown(table.text)} {found}: {fault}.")
