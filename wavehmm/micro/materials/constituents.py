"""The formulas of a material's phases: their values, and what is wrong with those."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from wavehmm.algebra import tensors
from wavehmm.formulas import Formula, TensorFormula, nodes
from wavehmm.micro.materials.slow_quantities import SlowQuantities
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_BETA_FAULT = "β must be finite and not negative. Correct it; 0 means no damping"


@dataclass(frozen=True)
class Constituent:
    a: TensorFormula
    beta: Formula


@dataclass(frozen=True, kw_only=True)
class Places:
    """Where to evaluate. x and y have the component first; apart from that, all shapes broadcast.

    A label stands for one pixel value of an image or one phase of a cell mesh.
    """

    x: np.ndarray
    y: np.ndarray | tuple[np.ndarray, ...] | None = None
    labels: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        parts = [self.labels, *(() if self.y is None else self.y)]
        return np.broadcast_shapes(self.x.shape[1:], *(part.shape for part in parts if part is not None))


@dataclass(frozen=True)
class Values:
    """β at some places, and a with two more axes if it is a matrix."""

    a: np.ndarray
    beta: np.ndarray
    beta_varies: bool = True

    @property
    def is_matrix(self) -> bool:
        return self.a.ndim > self.beta.ndim

    def are_valid(self) -> np.ndarray:
        if self.is_matrix:
            valid = tensors.is_symmetric(self.a) & tensors.is_positive_definite(self.a)
        else:
            valid = (self.a > 0) & (self.a < np.inf)
        beta = self.beta if self.beta_varies else self.beta.flat[:1].sum()
        beta_is_valid = (beta >= 0) & (beta < np.inf)
        return valid if beta_is_valid.all() else valid & beta_is_valid

    def matrices(self, dimension: int) -> np.ndarray:
        """a, exactly symmetric."""
        return (self.a + self.a.mT) / 2 if self.is_matrix else tensors.as_matrices(self.a, dimension)


@dataclass(frozen=True, kw_only=True)
class Constituents:
    """One constituent for each label, or a single one for all, which may read its label's `grey_levels`."""

    members: Sequence[Constituent]
    dimension: int
    grey_levels: np.ndarray | None = None

    def formulas(self) -> Iterator[Formula]:
        for member in self.members:
            yield from (entry for row in member.a.entries for entry in row)
            yield member.beta

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(formula.variables for formula in self.formulas()))

    @cached_property
    def slow(self) -> SlowQuantities:
        return SlowQuantities(f.expression for f in self.formulas() if f.expression is not None)

    def given(self, parts: Sequence[sympy.Expr], values: np.ndarray) -> Self:
        """With these parts of the formulas replaced by numbers."""
        numbers = {part: nodes.number(value) for part, value in zip(parts, values, strict=True)}
        return self.mapped(
            lambda f: f if f.expression is None else replace(f, expression=f.expression.xreplace(numbers))
        )

    def mapped(self, change: Callable[[Formula], Formula]) -> Self:
        """With `change` applied to every formula."""
        members = [
            Constituent(
                replace(member.a, entries=tuple(tuple(map(change, row)) for row in member.a.entries)),
                change(member.beta),
            )
            for member in self.members
        ]
        return replace(self, members=members)

    def with_beta(self, beta: Formula) -> Self:
        return replace(self, members=[Constituent(member.a, beta) for member in self.members])

    def at(self, places: Places) -> Values:
        shape = places.shape
        if len(self.members) == 1:
            pixel = None if self.grey_levels is None else self.grey_levels[places.labels]
            a, beta = self.members[0].a, self.members[0].beta
            groups = {"x": places.x, "y": places.y, "pixel": pixel}
            values = a(**groups)
            return Values(
                np.broadcast_to(values, shape + (() if a.is_scalar else values.shape[-2:])),
                np.broadcast_to(beta(**groups) if beta.variables else beta(), shape),
                bool(beta.variables),
            )
        assert places.labels is not None
        d, is_matrix = self.dimension, not all(member.a.is_scalar for member in self.members)
        labels = np.broadcast_to(places.labels, shape).ravel()
        x = np.broadcast_to(places.x, (len(places.x), *shape)).reshape(len(places.x), len(labels))
        all_a, all_beta = np.empty((len(labels), d, d) if is_matrix else len(labels)), np.empty(len(labels))
        ends = np.cumsum(np.bincount(labels, minlength=len(self.members)))[:-1]
        for member, rows in zip(self.members, np.split(np.argsort(labels, kind="stable"), ends), strict=True):
            values = member.a(x=x[:, rows])
            all_a[rows] = tensors.as_matrices(values, d) if is_matrix and member.a.is_scalar else values
            all_beta[rows] = member.beta(x=x[:, rows])
        return Values(all_a.reshape(shape + all_a.shape[1:]), all_beta.reshape(shape))

    def require_valid(self, values: Values, places: Places) -> None:
        """Raise an InputError unless a is symmetric positive definite and β ≥ 0 at all these places."""
        valid = values.are_valid()
        if valid.all():
            return
        first = np.unravel_index(np.argmin(valid), valid.shape)
        label = 0 if places.labels is None else int(np.broadcast_to(places.labels, valid.shape)[first])
        member = self.members[label if len(self.members) > 1 else 0]
        pixel = None if self.grey_levels is None else self.grey_levels[label]
        a, beta = values.a[first], values.beta[first]
        if not 0 <= beta < np.inf:
            raise _refusal(member.beta, beta, places, first, _BETA_FAULT, pixel)
        a = a[0, 0] if a.ndim and member.a.is_scalar else a
        raise _refusal(member.a, a, places, first, _fault(a), pixel)


def require_valid_beta(formula: Formula, beta: np.ndarray, places: Places) -> None:
    for first in np.flatnonzero(~((beta >= 0) & (beta < np.inf)))[:1]:
        raise _refusal(formula, beta[first], places, (first,), _BETA_FAULT)


def _refusal(
    formula: Formula | TensorFormula,
    value: np.ndarray,
    places: Places,
    where: tuple[Any, ...],
    fault: str,
    pixel: float | None = None,
) -> InputError:
    groups: dict[str, Any] = {
        "x": places.x,
        "y": None if places.y is None else [part % 1 for part in places.y],
    }
    place = [
        f"{name} = ({', '.join(f'{np.broadcast_to(part, places.shape)[where]:.6g}' for part in point)})"
        for name, point in groups.items()
        if point is not None and name in formula.variables
    ]
    if "pixel" in formula.variables:
        place.append(f"pixel = {pixel:g}")
    number = np.array2string(np.asarray(value), separator=", ", formatter={"all": "{:.6g}".format})
    found = f"is {' '.join(number.split())} at {', '.join(place)}" if place else "is not allowed"
    return InputError(f"{formula.key} = {shown(formula.text)} {found}: {fault}.")


def _fault(a: np.ndarray) -> str:
    if not np.isfinite(a).all():
        return "a must be finite. Look for a division by zero, or a root or logarithm of a negative number"
    if a.ndim == 0:
        return "a must be positive everywhere. For a void, use a small value such as 1e-6 times the rest"
    if not tensors.is_symmetric(a):
        return "a must be symmetric. Give the entries [i][j] and [j][i] the same formula"
    return (
        f"a must be positive definite, but has the eigenvalue {np.linalg.eigvalsh(a)[0]:.3g}. "
        "Raise its diagonal, or lower the other entries"
    )
