"""The coefficients of the equation that is solved, as formulas in x: what a source is derived with."""

from dataclasses import dataclass

import numpy as np

from wavehmm.formulas import TensorFormula, nodes
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.values import Quantity
from wavehmm.micro.with_cells import Homogenized
from wavehmm.micro.without_cells import Pointwise, along_the_diagonal
from wavehmm.runtime.errors import InputError


@dataclass(frozen=True)
class Terms:
    """Arrays of formulas' trees: (strains, strains) for the first two, and () for the others."""

    stiffness: np.ndarray
    damping: np.ndarray
    inertia: np.ndarray
    drag: np.ndarray


def cannot_derive(when: str) -> InputError:
    return InputError(f"The source cannot be derived from equation.exact {when}. Give equation.source too.")


def terms_of(source: Pointwise | Homogenized, effective: TensorFormula | None) -> Terms:
    """`effective` is the user's word for the stiffness. Refuses a material that has no such formulas."""
    constituents = source.constituents
    if isinstance(source, Homogenized):
        return _of_unit_cells(source, effective)
    if (epsilon := source.epsilon) is not None:
        constituents = constituents.mapped(lambda formula: along_the_diagonal(formula, epsilon))
    damping = _throughout(constituents, "damping", "for this β")
    if effective is not None:
        stiffness = _trees(effective)
    elif constituents.throughout("stiffness"):
        stiffness = _throughout(constituents, "stiffness", "")
    else:
        raise _needs_the_tensor()
    inertia, drag = (_throughout(constituents, name, "for this density") for name in ("inertia", "drag"))
    return _terms(constituents, stiffness, damping, inertia, drag)


def _of_unit_cells(cells: Homogenized, effective: TensorFormula | None) -> Terms:
    constituents, split = cells.constituents, cells.damping
    if cells.has_memory:
        raise cannot_derive("under the memory model")
    if split.can_have_memory and cells.has_pores:
        raise cannot_derive("with pores and this β")
    if effective is None:
        raise _needs_the_tensor()
    stiffness = _trees(effective)
    if split.follows_stiffness:
        damping = _throughout(constituents, "retardation", "") * stiffness
    else:
        damping = _throughout(constituents, "damping", "for this β")
    if cells.has_slow_means:
        inertia, drag = (_throughout(constituents, name, "") for name in ("inertia", "drag"))
    elif "x" not in cells.means.variables and cells.unfrozen_epsilon is None:
        means = cells.means_at(np.zeros(constituents.dimension))
        inertia, drag = (np.array([nodes.number(mean)], dtype=object) for mean in means)
    else:
        raise cannot_derive("where the mean density of a unit cell varies")
    return _terms(constituents, stiffness, damping, inertia, drag)


def _terms(constituents: Constituents, *arrays: np.ndarray) -> Terms:
    stiffness, damping, inertia, drag = (np.asarray(each[0], dtype=object) for each in arrays)
    identity = np.eye(constituents.physics.strains, dtype=int).astype(object)
    stiffness, damping = (each if each.ndim else each * identity for each in (stiffness, damping))
    return Terms(stiffness, damping, inertia, drag)


def _throughout(constituents: Constituents, quantity: Quantity, otherwise: str) -> np.ndarray:
    """With one axis of length 1 in front, as NumPy would unwrap a bare tree."""
    if not constituents.has(quantity):
        return np.array([nodes.number(0)], dtype=object)
    if (uniform := constituents.throughout(quantity)) is None:
        raise cannot_derive(otherwise)
    found = uniform.law(quantity, {key: _trees(table) for key, table in uniform.members[0].items()})
    assert found is not None
    return found


def _trees(table: TensorFormula) -> np.ndarray:
    for formula in table.formulas:
        if formula.expression is None:
            raise cannot_derive(f"while {formula.key} is a function")
    trees = np.array([[[entry.expression for entry in row] for row in table.entries]], dtype=object)
    return trees[0, 0] if table.is_scalar else trees


def _needs_the_tensor() -> InputError:
    return InputError(
        "equation.exact needs the effective tensor to derive the source, as the material oscillates. "
        "Give equation.exact_coefficient, or equation.source."
    )
