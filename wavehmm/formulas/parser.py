"""From tokens to a tree, by precedence climbing. Constants are folded in double precision on the way.

or  <  and  <  not  <  comparisons (they chain)  <  + -  <  * /  <  signs  <  ^ (from the right)
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

import sympy

from wavehmm.formulas import algebra, vocabulary
from wavehmm.formulas import nodes as n
from wavehmm.formulas.lookups import Lookup
from wavehmm.formulas.tables import Grid, Table
from wavehmm.formulas.tokens import FormulaError, Token, tokenize

MAX_DEPTH = 100
MAX_SIZE = 50_000

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN = range(7)
_COMPARISONS: dict[str, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    "<": n.Less,
    "<=": n.LessEqual,
    ">": lambda a, b: n.Less(b, a),
    ">=": lambda a, b: n.LessEqual(b, a),
    "==": n.Equal,
    "!=": lambda a, b: n.Equal(n.Equal(a, b), 0),
}
_LEVEL = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_LEVEL |= dict.fromkeys(_COMPARISONS, _COMPARISON)
_COUNTS = {1: "one argument", 2: "two arguments", 3: "three arguments"}


@dataclass(frozen=True)
class Parsed:
    """A tree, with its number of tokens and its nesting as if all parameters were written out."""

    expression: sympy.Expr
    size: int = 0
    depth: int = 0


class Names(Protocol):
    """What gives names their values."""

    @property
    def own_names(self) -> Collection[str]: ...

    @property
    def data(self) -> Mapping[str, Table | None]: ...

    @property
    def u_is_vector(self) -> bool: ...

    def parameter(self, name: str, depth: int) -> Parsed: ...

    def builtin(self, name: str) -> sympy.Expr: ...


def parse(text: str, names: Names, depth: int = 0) -> Parsed:
    """Raises FormulaError. `depth` is the nesting at which another formula refers to this one."""
    return _Parser(text, names, depth).formula()


class _Parser:
    def __init__(self, text: str, names: Names, depth: int) -> None:
        self.text = text
        self.names = names
        self.tokens = tokenize(text)
        self.position = 0
        self.size = len(self.tokens)
        self.outer_depth = self.depth = self.deepest = depth
        self.first_undefined: str | None = None
        self.off_a_grid: str | None = None

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def formula(self) -> Parsed:
        if self.next.kind == "end":
            raise FormulaError("it is empty. Give a number or a formula.")
        self.reach(self.depth)
        expression = self.expression(_OR)
        self.expect("")
        if any(node.is_Number and not math.isfinite(node) for node in n.postorder([expression])):
            if self.off_a_grid:
                raise FormulaError(f"it {self.off_a_grid}")
            part = f"`{self.first_undefined}`" if self.first_undefined else "a constant in it"
            raise FormulaError(
                f"{part} is not a finite real number. Look for a division by zero, a root or logarithm "
                "of a negative number, or a value above 1e308."
            )
        return Parsed(expression, self.size, self.deepest - self.outer_depth)

    def expression(self, lowest: int) -> sympy.Expr:
        """Operands joined by operators of level `lowest` or above."""
        start = self.next.start
        left = self.operand(lowest)
        while (level := _LEVEL.get(self.next.text, -1)) >= lowest:
            operators, operands = [], [left]
            while _LEVEL.get(self.next.text) == level:
                operators.append(self.take().text)
                operands.append(self.expression(level + 1))
            self.reach(self.depth + max(operators.count("/") - 1, 0))
            left = self.noted(_join(level, operators, operands), start)
        return left

    def operand(self, lowest: int) -> sympy.Expr:
        token = self.take()
        if token.text in ("+", "-") or (token.text == "not" and lowest <= _NOT):
            self.descend()
            value = self.expression(_NOT if token.text == "not" else _SIGN)
            self.depth -= 1
            return n.Equal(value, 0) if token.text == "not" else -value if token.text == "-" else value
        if token.kind == "number":
            value = n.number(float(token.text))
        elif token.kind == "name":
            value = self.named(token)
        elif token.text == "(":
            self.descend()
            value = self.expression(_OR)
            self.expect(")")
            self.depth -= 1
        else:
            raise FormulaError(f"a number, a name or `(` is missing {_place(token)}.")
        self.noted(value, token.start)
        if self.next.text == "^":
            self.take()
            self.descend()
            value = self.noted(n.Power(value, self.operand(_SIGN)), token.start)
            self.depth -= 1
        return value

    def named(self, token: Token) -> sympy.Expr:
        if token.text in self.names.data:
            return self.lookup(token.text)
        own = token.text in self.names.own_names
        name = token.text if own else vocabulary.builtin(token.text)
        if name in vocabulary.FUNCTIONS and name not in self.names.own_names:
            return self.call(name)
        # `U1` beside a parameter `u1` could mean either.
        if not own and (name not in vocabulary.VALUES or name in self.names.own_names):
            raise FormulaError(
                vocabulary.unknown_name(
                    token.text,
                    self.names.own_names,
                    self.names.data,
                    self.next.text == "(",
                    self.names.u_is_vector,
                )
            )
        if name in ("x", "y", "u", "v") and self.next.text == "[":
            index = [following.text for following in self.tokens[self.position + 1 : self.position + 3]]
            if index not in (["0", "]"], ["1", "]"], ["2", "]"]):
                raise FormulaError(f"the components of {name} are {name}[0], {name}[1] and {name}[2].")
            self.position += 3
            name += str(int(index[0]) + 1)
        value = self.names.parameter(name, self.depth) if own else Parsed(self.names.builtin(name))
        self.reach(self.depth + value.depth)
        self.size += value.size
        if self.size > MAX_SIZE:
            raise FormulaError(
                f"with its parameters written out it has over {MAX_SIZE:,} symbols. Simplify it."
            )
        return value.expression

    def call(self, name: str) -> sympy.Expr:
        function, arity = vocabulary.FUNCTIONS[name]
        is_chain = function in (n.Min, n.Max)
        arguments = self.arguments(name, arity, f"{name}(x1) or {name}(x1)^2")
        if is_chain and len(arguments) > arity:
            return _balanced(function, arguments)
        if len(arguments) != arity:
            raise FormulaError(f"{name} takes {_COUNTS[arity]}, not {len(arguments)}.")
        return function(*arguments)

    def lookup(self, name: str) -> sympy.Expr:
        if (table := self.names.data[name]) is None:
            raise FormulaError(f"data.{name} cannot be called in a plain number. Give the number itself.")
        is_grid = isinstance(table, Grid)
        example = f"{name}({', '.join(('x1', 'x2', 'x3')[: table.arity]) if is_grid else 't'})"
        arguments = self.arguments(name, table.arity, example)
        if len(arguments) != table.arity:
            kind = f"a grid in {table.arity}D" if is_grid else f"a signal, as data.{name} has no box,"
            raise FormulaError(
                f"{name} is {kind} and takes {_COUNTS[table.arity]}, not {len(arguments)}. Write {example}."
            )
        node = Lookup(table, (0,) * table.arity, *arguments)
        if node is sympy.nan and isinstance(table, Grid) and sympy.nan not in arguments:
            self.off_a_grid = table.complaint([float(each) for each in arguments])
        return node

    def arguments(self, name: str, arity: int, example: str) -> list[sympy.Expr]:
        if self.take().text != "(":
            raise FormulaError(f"{name} needs its argument in round brackets, as in {example}.")
        self.descend()
        arguments = [self.expression(_OR)]
        doubtful = None
        while self.next.text == ",":
            doubtful = doubtful or self.decimal_comma()
            self.take()
            arguments.append(self.expression(_OR))
        self.expect(")")
        self.depth -= 1
        if len(arguments) > arity and doubtful:
            raise FormulaError(f"{doubtful} Between two arguments, put a space after the comma.")
        return arguments

    def expect(self, closing: str) -> None:
        token, previous = self.next, self.tokens[self.position - 1]
        if token.text == closing:
            self.take()
        elif token.kind == "end":
            raise FormulaError("a `(` is never closed. Add the `)`.")
        elif token.text == ")":
            raise FormulaError(
                f"the `)` at character {token.start + 1} closes nothing. Remove it or add a `(`."
            )
        elif token.text == ",":
            raise FormulaError(
                self.decimal_comma()
                or f"the comma at character {token.start + 1} is outside a function's arguments. Remove it."
            )
        elif token.text in ("[", "]"):
            raise FormulaError(
                "square brackets are only for x[0], y[0] and so on. Group with round brackets."
            )
        else:
            pair = self.text[previous.start : token.end]
            called = self.tokens[self.position + 1].text == "("
            known = token.kind != "name" or vocabulary.is_known(token.text, self.names.own_names, called)
            if previous.kind == "number" and not known:
                raise FormulaError(vocabulary.name_after_number(previous.text, token.text))
            raise FormulaError(
                f"an operator is missing in `{pair}`, at character {token.start + 1}. "
                f"For a product write `{previous.text}*{token.text}`."
            )

    def decimal_comma(self) -> str | None:
        """The complaint, if the next token is a comma squeezed between a whole number and a digit."""
        before, comma, after = self.tokens[self.position - 1 : self.position + 2]
        squeezed = before.end == comma.start and comma.end == after.start
        if squeezed and before.text.isdigit() and after.kind == "number" and "." not in after.text:
            return (
                f"`{before.text},{after.text}` looks like a decimal comma. Write {before.text}.{after.text}, "
                "and no separator for thousands."
            )
        return None

    def descend(self) -> None:
        self.depth += 1
        self.reach(self.depth)

    def reach(self, depth: int) -> None:
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise FormulaError(
                f"it is nested over {MAX_DEPTH} levels deep, parameters included. Simplify it."
            )

    def noted(self, value: sympy.Expr, start: int) -> sympy.Expr:
        """An undefined constant is no error yet: where(k > 0, 1/k, 0) may drop it."""
        if value is sympy.nan and self.first_undefined is None:
            self.first_undefined = self.text[start : self.tokens[self.position - 1].end][:60]
        return value


def _place(token: Token) -> str:
    return "at the end" if token.kind == "end" else f"before `{token.text}` at character {token.start + 1}"


def _join(level: int, operators: list[str], operands: list[sympy.Expr]) -> sympy.Expr:
    first, rest = operands[0], list(zip(operators, operands[1:], strict=True))
    if level == _SUM:
        return algebra.without_opposites([first, *(-term if sign == "-" else term for sign, term in rest)])
    if level == _PRODUCT:
        return _product(first, rest)
    if level == _COMPARISON:
        pairs = zip(operands, rest, strict=False)
        return _balanced(n.And, [_COMPARISONS[operator](a, b) for a, (operator, b) in pairs])
    return _balanced(n.And if level == _AND else n.Or, operands)


def _product(first: sympy.Expr, rest: list[tuple[str, sympy.Expr]]) -> sympy.Expr:
    factors = [first]
    for operator, factor in rest:
        factors = [*factors, factor] if operator == "*" else [n.Quotient(n.Product(*factors), factor)]
    return algebra.cancelled(n.Product(*factors))


def _balanced(function: Callable[..., sympy.Expr], operands: list[sympy.Expr]) -> sympy.Expr:
    """Many operands of an associative function as a shallow tree."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return function(_balanced(function, operands[:half]), _balanced(function, operands[half:]))
