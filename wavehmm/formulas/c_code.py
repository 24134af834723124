"""Formulas as one C loop that the compiler turns into vector instructions.

The source is built from the kinds of the tree's nodes alone. No text and no number of the user's enters it:
numbers and data are passed at run time, so a changed parameter or file compiles nothing.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import cffi
import numpy as np
import sympy

from wavehmm.formulas import nodes as n
from wavehmm.formulas.lookups import Lookup, lookups_in
from wavehmm.formulas.tables import Signal, Table
from wavehmm.formulas.tables.grid import SAMPLE_TYPES
from wavehmm.runtime.compiling import Kernels

# Own names keep the compiler from merging sin and cos into a call that has no vector form.
# The label prefix is the underscore with which symbols begin on macOS.
_PRELUDE = """
#include <math.h>
#define QUOTED(text) #text
#define SYMBOL(prefix, name) QUOTED(prefix) #name
#define DECLARED(name, ...) double m_##name(__VA_ARGS__) __asm__(SYMBOL(__USER_LABEL_PREFIX__, name))
#define PLAIN(name, ...) DECLARED(name, __VA_ARGS__) __attribute__((const, nothrow));
#define VECTOR(name, ...) DECLARED(name, __VA_ARGS__) __attribute__((const, nothrow, simd("notinbranch")));
#if VECTOR_MATH >= 1
#define COMMON VECTOR
#else
#define COMMON PLAIN
#endif
#if VECTOR_MATH >= 2
#define RECENT VECTOR
#else
#define RECENT PLAIN
#endif
COMMON(sin, double) COMMON(cos, double) COMMON(exp, double) COMMON(log, double) COMMON(pow, double, double)
RECENT(tan, double) RECENT(asin, double) RECENT(acos, double) RECENT(atan, double) RECENT(erf, double)
RECENT(sinh, double) RECENT(cosh, double) RECENT(tanh, double) RECENT(atan2, double, double)
static inline double modulo(double a, double b) {
  double rest = fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}
"""
_LIBRARY = (n.Sin, n.Cos, n.Tan, n.Asin, n.Acos, n.Atan, n.Sinh, n.Cosh, n.Tanh, n.Exp, n.Log, n.Erf)
_CODE: dict[type, str] = {
    **{kind: f"m_{kind.__name__.lower()}({{0}})" for kind in _LIBRARY},
    n.Atan2: "m_atan2({0}, {1})",
    n.Power: "m_pow({0}, {1})",
    n.Quotient: "{0} / {1}",
    n.Sqrt: "sqrt({0})",
    n.Abs: "fabs({0})",
    n.Floor: "floor({0})",
    n.Mod: "modulo({0}, {1})",
    n.Sign: "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0}",
    n.Min: "({0} < {1}) | ({0} != {0}) ? {0} : {1}",
    n.Max: "({0} > {1}) | ({0} != {0}) ? {0} : {1}",
    n.Where: "{0} != 0 ? {1} : {2}",
    n.Less: "{0} < {1} ? 1.0 : 0.0",
    n.LessEqual: "{0} <= {1} ? 1.0 : 0.0",
    n.Equal: "{0} == {1} ? 1.0 : 0.0",
    n.And: "({0} != 0) & ({1} != 0) ? 1.0 : 0.0",
    n.Or: "({0} != 0) | ({1} != 0) ? 1.0 : 0.0",
}


def compile_loop(
    expressions: Sequence[sympy.Expr],
    stored: dict[sympy.Symbol, np.ndarray],
    passing: dict[sympy.Symbol, np.ndarray],
    scalars: Sequence[sympy.Symbol],
    out: np.ndarray,
) -> Callable[[float, int, int], None]:
    """A function of (*scalars, offset, count) that fills `count` entries of each expression's row in `out`.

    It reads the `stored` arrays from `offset` on, and the `passing` ones from their start.
    """
    names = {symbol: f"s{i}" for i, symbol in enumerate(scalars)}
    names |= {symbol: f"a{i}[offset + i]" for i, symbol in enumerate(stored)}
    names |= {symbol: f"a{i}[i]" for i, symbol in enumerate(passing, len(stored))}
    constants = [-0.0]
    tables = {call.table.fingerprint: call.table for call in lookups_in(expressions)}
    uniform = set(scalars)
    decisive = set(n.postorder(part for node in n.postorder(expressions) for part in _at_an_edge(node)))
    before = ["const double nothing = constants[0];"]
    inside: list[str] = []
    for node in n.postorder(expressions):
        if node.is_Symbol:
            continue
        if node.is_Number:
            code = f"constants[{len(constants)}]"
            constants.append(float(node))
        elif isinstance(node, Lookup):
            number = list(tables).index(node.table.fingerprint)
            code = _lookup(node, number, [names[argument] for argument in node.args], constants)
        elif isinstance(node, n.Quotient) and node.args[1] in uniform and node not in decisive:
            # The compiler takes the reciprocal out of the loop, and a product is many times faster.
            code = _rounded("{} * (1.0 / {})".format(*map(names.get, node.args)))
        else:
            code = _operation(node, [names[argument] for argument in node.args], node in decisive)
        names[node] = f"n{len(names)}"
        if uniform.issuperset(node.args):
            uniform.add(node)
        (before if node in uniform else inside).append(f"const double {names[node]} = {code};")

    arrays = [*stored.values(), *passing.values()]
    data = {
        f"table{number}_{i}": cffi.FFI().from_buffer(array)
        for number, table in enumerate(tables.values())
        for i, array in enumerate(_arrays_of(table))
    }
    parameters = [
        *(f"double *restrict out{c}" for c in range(len(out))),
        "const double *restrict constants",
        *(f"const double *restrict a{i}" for i in range(len(arrays))),
        *(f"const void *restrict {name}" for name in data),
        *(f"double s{i}" for i in range(len(scalars))),
    ]
    prototype = f"void loop({', '.join(parameters)}, long offset, long count)"
    lines = [*before, "#pragma omp simd", "for (long i = 0; i < count; i++) {", *inside]
    lines += [f"out{c}[i] = {names[expression]};" for c, expression in enumerate(expressions)]
    prelude = _PRELUDE + (Path(__file__).with_name("lookups.c").read_text("utf-8") if tables else "")
    source = "\n".join([prelude, prototype, "{", *lines, "}}"])
    return Kernels(source, prototype + ";").bind("loop", *out, np.array(constants), *arrays, *data.values())


def _arrays_of(table: Table) -> tuple[np.ndarray, ...]:
    return (
        (table.times, table.cubics, table.span) if isinstance(table, Signal) else (table.samples, table.axes)
    )


def _lookup(node: Lookup, number: int, arguments: list[str], constants: list[float]) -> str:
    """A call of lookups.c on the table of that number. It may add to `constants`."""
    table = node.table
    arrays = ", ".join(f"table{number}_{i}" for i in range(len(_arrays_of(table))))
    if isinstance(table, Signal):
        constants.append(len(table.cubics))
        pieces = f"constants[{len(constants) - 1}]"
        return f"signal_at({arrays}, {pieces}, {table.is_even:d}, {node.orders[0]}, {arguments[0]})"
    kind, derived = SAMPLE_TYPES.index(table.samples.dtype), sum(o << k for k, o in enumerate(node.orders))
    return f"grid_at({arrays}, {kind}, {table.arity}, {derived}, (double[]){{{', '.join(arguments)}}})"


def _at_an_edge(node: sympy.Expr) -> Sequence[sympy.Expr]:
    """The arguments whose last bit may decide between the sides of a jump, or whether there is a value."""
    if isinstance(node, n.Quotient):
        return node.args[1:]
    if isinstance(node, n.Where):
        return node.args[:1]
    if isinstance(node, n.Power):
        return () if (n.whole_exponent(node.args[1]) or 0) > 0 else node.args
    return node.args if isinstance(node, (*n.JUMPS, n.Sqrt, n.Log, n.Asin, n.Acos, n.Atan2)) else ()


def _operation(node: sympy.Expr, arguments: list[str], is_decisive: bool) -> str:
    if isinstance(node, n.Sum):
        return " + ".join(arguments)
    if isinstance(node, n.Product):
        return _rounded(" * ".join(arguments))
    if isinstance(node, n.Power):
        exponent = node.args[1]
        if count := n.whole_exponent(exponent):
            size = n.multiplied(arguments[0], abs(count), "({} * {})".format)
            return _rounded(size) if count > 0 else f"1.0 / {size}"
        if exponent.is_Number and not float(exponent).is_integer() and not is_decisive:
            # Twice as fast as pow, and as NaN below zero, but 4^1.5 is not quite 8.
            return "m_exp({1} * m_log({0}))".format(*arguments)
    return _CODE[type(node)].format(*arguments)


def _rounded(product: str) -> str:
    """A compiler may fuse a product with the sum after it, and then u*u - v*v is not 0 where u = v.

    This gives it a sum to fuse with that changes no bit.
    """
    return f"{product} + nothing"
