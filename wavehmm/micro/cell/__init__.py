"""One cell problem: from coefficients at points to the effective tensor, correctors and memory modes."""

from wavehmm.micro.cell.grid import Grid
from wavehmm.micro.cell.modes import Modes, compress, mode_error
from wavehmm.micro.cell.solution import CellSolution
from wavehmm.micro.cell.solver import CellSolver

__all__ = ["CellSolution", "CellSolver", "Grid", "Modes", "compress", "mode_error"]
