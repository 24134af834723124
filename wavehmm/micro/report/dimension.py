"""The dimension of materials that come without a domain."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from wavehmm.formulas import Scope
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.reading import interpret, material_dimension, read_cell_file
from wavehmm.problem import Material
from wavehmm.runtime.errors import InputError


def implied_dimension(materials: Mapping[str, Material], scope: Scope) -> int | None:
    """That of an image, a cell mesh, a table or a plate, or else the lowest that has every y of the formulas.

    None for formulas that name no y, or that need a point anyway since they depend on x. Of the scope, only
    the parameters and the data count.
    """
    for key, material in materials.items():
        if dimension := material_dimension(material, read_cell_file(material, key)) or 2 * (
            material.plane == "stress"
        ):
            return dimension
    read = [_in_the_lowest_dimension(material, scope, key) for key, material in materials.items()]
    has_functions = any(formula.function for each in read for formula in each.formulas())
    if has_functions or frozenset().union(*(each.variables for each in read)) != {"y"}:
        return None
    return max(each.dimension for each in read)


def _in_the_lowest_dimension(material: Material, scope: Scope, key: str) -> Constituents:
    def read(dimension: int) -> Constituents:
        own = replace(scope, dimension=dimension, epsilon=material.epsilon)
        return interpret(material, None, own, key, [])[0]

    for dimension in 1, 2:
        with suppress(InputError):
            return read(dimension)
    return read(3)
