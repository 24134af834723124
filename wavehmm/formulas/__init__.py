"""Formulas: text → SymPy trees → vectorized NumPy. Users' text is parsed, never executed."""

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.differentiation import derivative
from wavehmm.formulas.formula import Formula, TensorFormula
from wavehmm.formulas.scope import Scope

__all__ = ["Formula", "Scope", "TensorFormula", "derivative", "nodes", "symbols"]
