"""The variables of formulas, and the groups in which they are passed."""

import sympy

from wavehmm.formulas.nodes import Variable

X = sympy.symbols("x1:4", cls=Variable)
Y = sympy.symbols("y1:4", cls=Variable)
GRAD_U = sympy.symbols("u_x1:4", cls=Variable)
T, U, V, PIXEL = sympy.symbols("t u v pixel", cls=Variable)

# Of a u that is a vector: u1, v1 and u1_x2 = ∂u1/∂x2.
U_COMPONENTS, V_COMPONENTS = (sympy.symbols(f"{name}1:4", cls=Variable) for name in "uv")
GRAD_U_COMPONENTS = tuple(sympy.symbols(f"{each.name}_x1:4", cls=Variable) for each in U_COMPONENTS)

VECTORS = {"x": X, "y": Y, "grad_u": GRAD_U}
SCALARS = {"t": T, "u": U, "v": V, "pixel": PIXEL}
GROUPS = ("x", "y", "t", "u", "v", "grad_u", "pixel")
SOLUTION = ("u", "v", "grad_u")

type Places = dict[sympy.Symbol, tuple[str, tuple[int, ...]]]

# Each symbol's group, and its index there.
OF_A_VECTOR_U: Places = {
    **{symbol: ("u", (c,)) for c, symbol in enumerate(U_COMPONENTS)},
    **{symbol: ("v", (c,)) for c, symbol in enumerate(V_COMPONENTS)},
    **{symbol: ("grad_u", (c, i)) for c, row in enumerate(GRAD_U_COMPONENTS) for i, symbol in enumerate(row)},
}
PLACE: Places = {
    **{symbol: (group, (i,)) for group, vector in VECTORS.items() for i, symbol in enumerate(vector)},
    **{symbol: (group, ()) for group, symbol in SCALARS.items()},
    **OF_A_VECTOR_U,
}
BY_NAME = {symbol.name: symbol for symbol in PLACE}


def of_group(group: str, dimension: int, u_is_vector: bool) -> list[sympy.Symbol]:
    """The group's symbols in such a problem, in the order of their indices."""
    places = OF_A_VECTOR_U if u_is_vector and group in SOLUTION else _OF_A_SCALAR_U
    return [
        symbol
        for symbol, (own, index) in places.items()
        if own == group and max(index, default=0) < dimension
    ]


_OF_A_SCALAR_U = {symbol: place for symbol, place in PLACE.items() if symbol not in OF_A_VECTOR_U}
