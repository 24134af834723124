"""The variables of formulas, and the groups in which they are passed."""

import sympy

from wavehmm.formulas.nodes import Variable

X = sympy.symbols("x1:4", cls=Variable)
Y = sympy.symbols("y1:4", cls=Variable)
GRAD_U = sympy.symbols("u_x1:4", cls=Variable)
T, U, V, PIXEL = sympy.symbols("t u v pixel", cls=Variable)

VECTORS = {"x": X, "y": Y, "grad_u": GRAD_U}
SCALARS = {"t": T, "u": U, "v": V, "pixel": PIXEL}
GROUPS = ("x", "y", "t", "u", "v", "grad_u", "pixel")

# Each symbol's group, and its component there (None for a scalar).
PLACE: dict[sympy.Symbol, tuple[str, int | None]] = {
    **{symbol: (group, i) for group, vector in VECTORS.items() for i, symbol in enumerate(vector)},
    **{symbol: (group, None) for group, symbol in SCALARS.items()},
}
BY_NAME = {symbol.name: symbol for symbol in PLACE}
