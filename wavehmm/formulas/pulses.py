"""The pulses that formulas know by name. They are built from the other functions."""

import math
from collections.abc import Callable

import sympy

from wavehmm.formulas import nodes as n


def ricker(t: sympy.Expr, frequency: sympy.Expr) -> sympy.Expr:
    """(1 − 2π²f²t²) exp(−π²f²t²)."""
    square = n.Power(n.Product(n.number(math.pi), frequency, t), n.number(2))
    return n.Product(n.Sum(n.number(1), n.Product(n.number(-2), square)), n.Exp(-square))


def burst(t: sympy.Expr, frequency: sympy.Expr, cycles: sympy.Expr) -> sympy.Expr:
    """sin(2πft) sin²(πft/n) for 0 ≤ t ≤ n/f, and 0 at other times."""
    passed, zero = n.Product(frequency, t), n.number(0)
    carrier = n.Sin(n.Product(n.number(2 * math.pi), passed))
    window = n.Power(n.Sin(n.Quotient(n.Product(n.number(math.pi), passed), cycles)), n.number(2))
    return n.Where(n.And(n.Less(zero, passed), n.Less(passed, cycles)), n.Product(carrier, window), zero)


# Each with its number of arguments.
PULSES: dict[str, tuple[Callable[..., sympy.Expr], int]] = {"ricker": (ricker, 2), "burst": (burst, 3)}
