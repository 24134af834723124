"""What records the wave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from wavehmm.problem.schema import AS_LIST, Count, Label, Point, Value


@dataclass(frozen=True, kw_only=True)
class Receivers(Value):
    """`count` receivers along the `line` between two points, or one that takes the mean over a `boundary`."""

    section = "receivers.NAME"

    line: Annotated[Sequence[Point], AS_LIST] | None = None
    count: Count | None = None
    boundary: Label | None = None
