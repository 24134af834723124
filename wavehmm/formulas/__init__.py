"""Formulas: text → SymPy trees → vectorized NumPy. Users' text is parsed, never executed."""

from wavehmm.formulas import nodes, symbols
from wavehmm.formulas.differentiation import derivative
from wavehmm.formulas.formula import Formula, TensorFormula, VectorFormula
from wavehmm.formulas.scope import Scope

__all__ = ["Formula", "Scope", "TensorFormula", "VectorFormula", "derivative", "nodes", "symbols"]
