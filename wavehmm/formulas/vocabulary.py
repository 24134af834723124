"""The names that formulas know, and what to say about those they do not."""

import difflib
import re
from collections.abc import Callable, Collection

import sympy

from wavehmm.formulas import nodes as n
from wavehmm.formulas import symbols
from wavehmm.formulas.pulses import PULSES

# What builds each function's tree, and from how many arguments.
FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], int]] = {
    function.__name__.lower(): (function, function.arity)
    for function in (
        *(n.Sin, n.Cos, n.Tan, n.Asin, n.Acos, n.Atan, n.Atan2, n.Sinh, n.Cosh, n.Tanh),
        *(n.Exp, n.Log, n.Sqrt, n.Abs, n.Sign, n.Min, n.Max, n.Floor, n.Mod, n.Erf, n.Where),
    )
}
FUNCTIONS |= PULSES
VALUES = (*symbols.BY_NAME, "x", "y", "pi", "epsilon")
# A parameter or a data file may have one of these names, or that of a pulse, and then wins.
_YIELDING = {symbol.name for symbol in symbols.OF_A_VECTOR_U}
RESERVED = frozenset({*FUNCTIONS, *VALUES, "π", "and", "or", "not"}) - _YIELDING - PULSES.keys()

_SIGNS = {"π": "pi", "ε": "epsilon", "√": "sqrt"}
_KNOWN_AS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("if", "conditional", "piecewise", "heaviside", "step"), "where(condition, a, b)"),
    **dict.fromkeys(("u_t", "ut"), "v"),
    **dict.fromkeys(("u_x", "ux"), "u_x1"),
    **{f"u{c}_t": f"v{c}" for c in "123"},
    "u_y": "u_x2",
    "u_z": "u_x3",
    "grad_u": "u_x1, u_x2, u_x3",
    "z": "x3",
    "x0": "x1 (components count from 1)",
    "y0": "y1 (components count from 1)",
    "e": "exp(1)",
    "eps": "epsilon",
    "ln": "log",
    "log10": "log(a)/log(10)",
    "pow": "a^b",
    "sgn": "sign",
    "fabs": "abs",
    "ceil": "-floor(-a)",
    "minimum": "min",
    "maximum": "max",
}
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9, "T": 12}
_UNIT = re.compile(rf"(?P<prefix>[{''.join(_PREFIXES)}]?)(s|sec|m|Hz|Pa|N)")


def builtin(name: str) -> str:
    """The usual spelling of a name. T, U, V, X and Y stay: they are as likely a forgotten parameter."""
    return _SIGNS.get(name, name.lower() if len(name) > 1 else name)


def is_known(name: str, parameters: Collection[str], called: bool) -> bool:
    return name in parameters or builtin(name) in VALUES or (called and builtin(name) in FUNCTIONS)


def name_after_number(number: str, name: str) -> str:
    """The complaint about an unknown name where an operator should be. Most often it is a unit."""
    unit = _UNIT.fullmatch(name)
    if unit is None:
        return (
            f"numbers have no units, so `{name}` cannot follow {number}. Leave a unit out. For a product "
            f"write `{number}*{name}`, with a name of your own defined under `parameters`."
        )
    value = float(number) * 10.0 ** _PREFIXES.get(unit["prefix"], 0)
    return (
        "numbers have no units. Give all of them in one system of your choice: "
        f"in SI, {number} {name} is {value:.12g}."
    )


def unknown_name(
    name: str, own: Collection[str], data: Collection[str], called: bool, u_is_vector: bool
) -> str:
    """The complaint about a name, with the nearest known one. The user's `own` names include `data`."""
    lower = name.lower()
    if lower == "free":
        return (
            '`free` is for one component of a solid\'s `dirichlet`, as in ["free", 0]. '
            "A side that is wholly free has neumann = 0."
        )
    values = [value for value in VALUES if u_is_vector or value not in _YIELDING]
    functions = list(dict.fromkeys((*FUNCTIONS, *data)))
    known = {other.lower(): other for other in (functions if called else (*values, *own))}
    close = difflib.get_close_matches(lower, known, n=1, cutoff=0.65)
    nearest = known.get(lower) or _KNOWN_AS.get(lower) or (known[close[0]] if close else None)
    guess = f" Did you mean {nearest}?" if nearest else ""
    if called:
        return f"there is no function `{name}`.{guess} The functions are {', '.join(functions)}."
    return f"`{name}` is not known.{guess} A name of your own must be defined under `parameters`."
