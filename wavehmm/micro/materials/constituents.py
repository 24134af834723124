"""The formulas of a material's phases, and their values."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from wavehmm.algebra import tensors
from wavehmm.formulas import Formula, TensorFormula, nodes
from wavehmm.micro.materials.refusals import demands, refusal
from wavehmm.micro.materials.slow_quantities import SlowQuantities
from wavehmm.micro.materials.values import Places, Quantity, Values
from wavehmm.physics import Physics
from wavehmm.physics.base import Given

# The formulas of one phase by their keys. "void" marks where it has pores, and a pore has no keys at all.
type Constituent = Mapping[str, TensorFormula]

COEFFICIENTS: tuple[Quantity, ...] = ("stiffness", "damping", "inertia", "drag")


def single(formula: Formula) -> TensorFormula:
    return TensorFormula(key=formula.key, entries=((formula,),))


def constant(key: str, value: float) -> TensorFormula:
    return single(Formula.from_expression(key, nodes.number(value)))


@dataclass(frozen=True, kw_only=True)
class Constituents:
    """One constituent for each label, or a single one for all, which may read its label's `grey_levels`.

    They have the keys that their `quantities` need.
    """

    members: Sequence[Constituent]
    physics: Physics
    quantities: tuple[Quantity, ...] = COEFFICIENTS
    grey_levels: np.ndarray | None = None
    names: Sequence[Any] = ()  # the key in `phases` of each label

    @property
    def dimension(self) -> int:
        return self.physics.dimension

    @property
    def has_pores(self) -> bool:
        return any(not member or "void" in member for member in self.members)

    def formulas(self) -> Iterator[Formula]:
        return (entry for member in self.members for table in member.values() for entry in table.formulas)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(formula.variables for formula in self.formulas()))

    @cached_property
    def slow(self) -> SlowQuantities:
        return SlowQuantities(f.expression for f in self.formulas() if f.expression is not None)

    def only(self, *quantities: Quantity) -> Self:
        """With just the formulas that these quantities depend on."""
        members = []
        for member in self.members:
            needed = {"void", *(key for quantity in quantities for key in self._needs(member, quantity))}
            members.append({key: table for key, table in member.items() if key in needed})
        return replace(self, members=members, quantities=quantities)

    def has(self, quantity: Quantity) -> bool:
        return any(self._needs(member, quantity) for member in self.members)

    def throughout(self, quantity: Quantity) -> Self | None:
        """One constituent in x alone that gives the quantity wherever there is no pore, if there is such."""
        first, *others = (
            {key: member[key] for key in self._needs(member, quantity)} for member in self.members if member
        )
        alone = replace(self, members=[first], quantities=(quantity,), grey_levels=None)
        return alone if alone.variables <= {"x"} and all(are_same(first, other) for other in others) else None

    def without(self, keys: Collection[str], **added: TensorFormula) -> Self:
        """With these keys left out of every constituent, and others `added` to all but the pores."""
        members = [
            {key: table for key, table in member.items() if key not in keys} | added if member else member
            for member in self.members
        ]
        return replace(self, members=members)

    def given(self, parts: Sequence[sympy.Expr], values: np.ndarray) -> Self:
        """With these parts of the formulas replaced by numbers."""
        numbers = {part: nodes.number(value) for part, value in zip(parts, values, strict=True)}
        return self.mapped(
            lambda f: f if f.expression is None else replace(f, expression=f.expression.xreplace(numbers))
        )

    def mapped(self, change: Callable[[Formula], Formula]) -> Self:
        """With `change` applied to every formula."""

        def changed(table: TensorFormula) -> TensorFormula:
            return replace(table, entries=tuple(tuple(map(change, row)) for row in table.entries))

        members = [{key: changed(table) for key, table in member.items()} for member in self.members]
        return replace(self, members=members)

    def law(self, quantity: Quantity, given: Given) -> np.ndarray | None:
        found: np.ndarray | None = getattr(self.physics, quantity)(given)
        return found

    def at(self, places: Places) -> Values:
        if len(self.members) == 1:
            return self._of(self.members[0], places)
        assert places.labels is not None
        shape = places.shape
        labels = np.broadcast_to(places.labels, shape).ravel()
        x = np.broadcast_to(places.x, (len(places.x), *shape)).reshape(len(places.x), len(labels))
        found: dict[str, np.ndarray] = {
            name: np.zeros(len(labels)) for name in self.quantities if self.has(name)
        }
        valid, void = np.ones(len(labels), dtype=bool), np.ones(len(labels))
        ends = np.cumsum(np.bincount(labels, minlength=len(self.members)))[:-1]
        for member, rows in zip(self.members, np.split(np.argsort(labels, kind="stable"), ends), strict=True):
            if member:
                own = self._of(member, Places(x=x[:, rows]))
                valid[rows], void[rows] = own.valid, own.pores
                for name in (name for name in self.quantities if name in found):
                    found[name] = _with_rows(found[name], rows, own.coefficient(name))
        found |= {"void": void} if self.has_pores else {}
        values = Values(varying=found, constant={}, valid=valid, law=lambda name, given: given.get(name))
        return values.reshaped(shape)

    def checked_at(self, places: Places) -> Values:
        values = self.at(places)
        self.require_valid(values, places)
        return values

    def require_valid(self, values: Values, places: Places) -> None:
        """Raise an InputError for the first of these places where a key is out of its range."""
        if values.valid.all():
            return
        first = np.unravel_index(np.argmin(values.valid), values.valid.shape)

        def there(part: np.ndarray) -> np.ndarray:
            return np.broadcast_to(part, values.valid.shape)[first].reshape(1)

        label = 0 if places.labels is None else int(there(places.labels)[0])
        groups: dict[str, Any] = {
            "x": np.array([there(part) for part in places.x]),
            "y": None if places.y is None else np.array([there(part) % 1 for part in places.y]),
            "pixel": None if self.grey_levels is None else self.grey_levels[label].reshape(1),
        }
        member = self.members[label if len(self.members) > 1 else 0]
        numbers = {key: table(**groups) for key, table in member.items()}
        if len(self.members) == 1:  # the caller may have rounded them
            numbers |= {key: each[first][None] for key, each in values.varying.items() if key != "void"}
        raise refusal(member, numbers, groups, self.physics)

    def _of(self, member: Constituent, places: Places) -> Values:
        shape = places.shape
        pixel = None if self.grey_levels is None else self.grey_levels[places.labels]
        varying, constant = {}, {}
        for key, table in member.items():
            if table.variables or key == "void":
                found = table(x=places.x, y=places.y, pixel=pixel)
                varying[key] = np.broadcast_to(found, shape + (() if table.is_scalar else found.shape[-2:]))
            else:
                constant[key] = table()
        valid = np.broadcast_to(True, shape)
        for demand in demands(member, varying | constant, self.physics):
            if not demand.is_met.all():
                valid = valid & demand.is_met
        if "void" in varying:
            is_known, is_pore = ~np.isnan(varying["void"]), varying["void"] != 0
            valid = (valid | is_pore) & is_known
            varying = {key: np.where(_like(is_pore, each), 0.0, each) for key, each in varying.items()}
            varying["void"] = is_pore.astype(float)
        return Values(varying=varying, constant=constant, valid=valid, law=self.law)

    def _needs(self, member: Constituent, quantity: Quantity) -> list[str]:
        """The keys that the law reads for this quantity; none if the constituent has no such."""
        if not member:
            return []
        given = _Watched({key: np.ones(1 if table.is_scalar else (1, 1, 1)) for key, table in member.items()})
        with np.errstate(all="ignore"):
            found = self.law(quantity, given)
        return [] if found is None else [key for key in member if key in given.read]


class _Watched(dict[str, np.ndarray]):
    """Remembers which entries were read."""

    def __init__(self, entries: Given) -> None:
        super().__init__(entries)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> np.ndarray:
        self.read.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self.read.add(key)
        return super().get(key, default)


def are_same(first: Constituent, second: Constituent) -> bool:
    def content(member: Constituent) -> dict[str, list[Any]]:
        return {
            key: [(f.expression, id(f.function)) for f in table.formulas] for key, table in member.items()
        }

    return content(first) == content(second)


def _like(mask: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return mask.reshape(mask.shape + (1,) * (numbers.ndim - mask.ndim))


def _with_rows(whole: np.ndarray, rows: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Numbers become multiples of the identity once they meet a matrix."""
    if part.ndim > whole.ndim:
        whole = tensors.as_matrices(whole, part.shape[-1])
    whole[rows] = tensors.as_matrices(part, whole.shape[-1]) if part.ndim < whole.ndim else part
    return whole
