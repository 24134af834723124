"""Files that formulas call like functions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from wavehmm.problem.schema import Corners, Label, Positive, Value, one_of


@dataclass(frozen=True, kw_only=True)
class Data(Value):
    """A recorded signal or, with `box`, a grid whose first and last samples lie at the box's corners."""

    section = "data.NAME"

    file: Annotated[str | Path, one_of(Path, remedy="the path of a file")]
    box: Corners | None = None
    column: Label | None = None
    time_unit: Positive | None = None
