"""The effective tensor and the correctors on their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wavehmm.algebra.tensors import diagonals
from wavehmm.formulas import Scope
from wavehmm.micro.materials.reading import material_dimension
from wavehmm.micro.medium import Medium
from wavehmm.problem import Material, Parameters, PetscOptions, UnitCell
from wavehmm.problem.schema import nested, require_kind, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.threads import one_thread
from wavehmm.runtime.wording import shown


@dataclass(frozen=True, kw_only=True)
class Homogenization:
    """The cell problem at one `point`. All tensors are (d, d).

    `harmonic` and `arithmetic` are the means of a, which bound `tensor`. `damping` is the true effective
    damping at low frequency. `omitted_damping` is the fraction by which that exceeds the mean of β, in the
    worst direction.
    """

    point: np.ndarray
    tensor: np.ndarray
    harmonic: np.ndarray
    arithmetic: np.ndarray
    damping: np.ndarray
    omitted_damping: float
    inertia: float
    drag: float
    _medium: Medium = field(repr=False)

    @cached_property
    @one_thread()
    def correctors(self) -> list[fem.Function]:
        """χ_1 … χ_d on the unit cell, in units of ε, solved on first use; none for an ordinary a."""
        if not self._medium.has_cell_problems:
            return []
        with self._medium.cell_solver as solver:
            a, _, labels = self._medium.coefficients_at(self.point)
            correctors = solver.solve(a, labels=labels, correctors=True).correctors
        assert correctors is not None
        return [solver.function(values) for values in correctors]

    @cached_property
    def coefficient(self) -> fem.Function | None:
        """a, or the mean of its diagonal, on each element of the correctors' mesh."""
        if not self._medium.has_cell_problems:
            return None
        solver, (a, _, labels) = self._medium.cell_solver, self._medium.coefficients_at(self.point)
        function = fem.Function(fem.functionspace(solver.space.mesh, ("DG", 0)))
        sizes = a if a.ndim == 1 else diagonals(a).mean(axis=1)
        means = np.bincount(solver.owners, sizes if labels is None else sizes[labels])
        means /= np.bincount(solver.owners)
        # The simplices of a box, and the tiles of a mesh, repeat the numbering of the owners.
        owners = np.asarray(solver.space.mesh.topology.original_cell_index) % len(means)
        function.x.array[function.function_space.dofmap.list[:, 0]] = means[owners]
        return function


@one_thread()
def homogenize(
    material: Material,
    *,
    at: Sequence[float] | None = None,
    unit_cell: UnitCell | None = None,
    parameters: Mapping[str, str | float] | None = None,
    options: PetscOptions | None = None,
    key: str = "material",
) -> Homogenization:
    """Solve the material's cell problem at the point `at`. Not collective.

    Without `at` the point is the origin, and the dimension that of the material's image, cell mesh or table.
    `options` are PETSc options for the cell problem, and `key` names the material in messages.
    """
    require_kind("material", material, Material, "a Material, such as problem.material")
    unit_cell = validated("unit_cell", Annotated[UnitCell, nested(UnitCell)], unit_cell or UnitCell())
    parameters = validated("parameters", Parameters, parameters or {})
    options = validated("options", PetscOptions, options or {})
    point = _point(at, material, key)
    if material.model == "resolved":
        material = replace(material, model="memory")  # It has the same tensor, and takes any β.
    scope = Scope(dimension=len(point), parameters=parameters, epsilon=material.epsilon)
    medium = Medium(material, unit_cell, scope, key=key, options=options, comm=MPI.COMM_SELF)
    if not medium.has_cell_problems:
        own = medium.sample(point[None])[0]
        a, damping = own.stiffness[0], own.damping[0]
        return Homogenization(
            point=point,
            tensor=a,
            harmonic=a,
            arithmetic=a,
            damping=damping,
            omitted_damping=0.0,
            inertia=float(own.inertia[0]),
            drag=float(own.drag[0]),
            _medium=medium,
        )
    with medium.cell_solver as solver:
        a, beta, labels = medium.coefficients_at(point)
        solution = solver.solve(a, beta, labels=labels)
    inertia, drag = medium.means_at(point).tolist()
    medium.check_unit_cells(point[None])
    medium.check_tensors(solution.tensor[None])
    return Homogenization(
        point=point,
        tensor=solution.tensor,
        harmonic=solution.harmonic,
        arithmetic=solution.arithmetic,
        damping=solution.low_frequency_damping,
        omitted_damping=medium.omitted_damping(solution),
        inertia=inertia,
        drag=drag,
        _medium=medium,
    )


def _point(at: Sequence[float] | None, material: Material, key: str) -> np.ndarray:
    if at is None:
        dimension = material_dimension(material, key)
        if dimension is None:
            raise InputError(f"{key}.a does not tell the dimension. Give a point, such as at=[0, 0] for 2D.")
        return np.zeros(dimension)
    try:
        point = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape not in ((1,), (2,), (3,)) or not np.isfinite(point).all():
        raise InputError(
            f"at = {shown(at)} is not a point. Give one to three finite numbers, such as [0.5, 0.5]."
        )
    return point
