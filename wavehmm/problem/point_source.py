"""A load at one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from wavehmm.problem.schema import AS_LIST, AS_REAL, HERE, FormulaInput, Point, Value, refusal, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

type _Number = Annotated[float, AS_REAL]
type _Table = Annotated[Sequence[Annotated[Sequence[_Number], AS_LIST]], AS_LIST]


def _moment(value: Any, info: ValidationInfo) -> Any:
    scope: Any = info.context
    if (
        isinstance(value, Sequence | np.ndarray)
        and not isinstance(value, str)
        and any(map(np.isscalar, value))
    ):
        raise refusal(value, "it should be a whole table, like [[1, 0.5], [0.5, -1]], or one number.")
    return validated(HERE, _Number if np.isscalar(value) else _Table, value, scope)


@dataclass(frozen=True, kw_only=True)
class PointSource(Value):
    """Adds signal(t) δ(x − at) to the source f.

    In a solid it is a force, signal · `direction`, or a moment tensor: f = −signal · div(`moment` δ).
    One number as `moment` stands for that multiple of the identity, which is an explosion.
    """

    section = "point_sources.NAME"

    at: Point
    signal: FormulaInput
    direction: Point | None = None
    moment: Annotated[float | Sequence[Sequence[float]], PlainValidator(_moment)] | None = None

    def _reconcile(self, key: str) -> None:
        d = len(self.at)
        if self.direction is not None and self.moment is not None:
            raise InputError(f"{key} has direction and moment. Give one; for both, add a second source.")
        if self.direction is not None and len(self.direction) != d:
            raise InputError(
                f"{key}.direction = {shown(self.direction)} does not fit {key}.at = {shown(self.at)}. "
                "Give both one number for each direction; decimals take a point, not a comma."
            )
        if not isinstance(self.moment, tuple):
            return
        if [len(row) for row in self.moment] != [d] * d:
            raise InputError(
                f"{key}.moment = {shown(self.moment)} is not a {d}×{d} table, as {key}.at = {shown(self.at)} "
                "needs. Give the whole tensor, or one number for an explosion."
            )
        table = np.array(self.moment)
        if np.abs(table - table.T).max() > 1e-12 * np.abs(table).max():
            raise InputError(
                f"{key}.moment = {shown(self.moment)} is not symmetric, so it would twist the body. "
                "Give the same entries above and below the diagonal."
            )
