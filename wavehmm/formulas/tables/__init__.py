"""Samples that formulas call like functions: recorded signals, and grids."""

from wavehmm.formulas.tables.grid import Grid
from wavehmm.formulas.tables.signal import Signal

type Table = Signal | Grid

__all__ = ["Grid", "Signal", "Table"]
