"""Files that formulas call like functions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from wavehmm.problem.schema import Corners, Label, Positive, Value, one_of
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown


@dataclass(frozen=True, kw_only=True)
class Data(Value):
    """A recorded signal or, with `box`, a grid whose first and last samples lie at the box's corners.

    An array may stand for the `file`: a grid's is indexed [x1, x2, x3], and a signal's has rows (t, value).
    `column` is a name, or a number counted from 1. `dataset` names an array in an HDF5 or MAT file.
    """

    section = "data.NAME"

    file: Annotated[str | Path | np.ndarray, one_of(Path, np.ndarray, remedy="a path or an array")]
    box: Corners | None = None
    column: Label | None = None
    time_unit: Positive | None = None
    dataset: str | None = None

    def _reconcile(self, key: str) -> None:
        for name in "column", "time_unit":
            if self.box is not None and getattr(self, name) is not None:
                raise InputError(f"{key}.{name} is for a signal, but {key}.box makes it a grid. Remove one.")
        if not isinstance(self.column, str | None) and not (isinstance(self.column, int) and self.column > 0):
            raise InputError(
                f"{key}.column = {shown(self.column)} is no column. Give its name in quotes, or its number, "
                "counted from 1."
            )
