"""A material on its own: its effective tensor and correctors, and what follows from them for waves."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from wavehmm.algebra.petsc_objects import lasting_communicator
from wavehmm.algebra.tensors import diagonals
from wavehmm.files.data import read_data
from wavehmm.files.images import Image
from wavehmm.files.meshes import MeshData
from wavehmm.formulas import Scope
from wavehmm.micro.cell import Modes
from wavehmm.micro.materials.reading import material_dimension, shared_cell_file
from wavehmm.micro.medium import Medium
from wavehmm.micro.report import attenuation, composition
from wavehmm.micro.report.attenuation import Attenuation
from wavehmm.micro.report.constants import engineering_constants
from wavehmm.micro.report.dimension import implied_dimension
from wavehmm.micro.report.speeds import Extreme, extreme_speeds, speeds_along
from wavehmm.micro.report.study import ACCURACY, Study, study
from wavehmm.micro.report.variants import Variants
from wavehmm.micro.reuse.solving import digest
from wavehmm.physics import Fluid, Physics
from wavehmm.problem import Data, Material, Parameters, PetscOptions, UnitCell
from wavehmm.problem.schema import nested, require_kind, validated
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.threads import one_thread
from wavehmm.runtime.wording import shown

_MODE_TOLERANCE = 1e-6
# Unknowns times strains, up to which the memory modes take a second or so.
_FEW_UNKNOWNS = 50_000


@dataclass(frozen=True, kw_only=True)
class Homogenization:
    """The cell problem at one `point`. Tensors are (d, d), or Voigt matrices for a solid.

    `harmonic` and `arithmetic` are the means of a, which bound `tensor`. `damping` is the true effective
    damping at low frequency. `omitted_damping` is the fraction by which that exceeds the mean of β, in the
    worst direction. `inertia` and `drag` are the equation's ρ and γ. All else is computed on first use.
    """

    point: np.ndarray
    tensor: np.ndarray
    harmonic: np.ndarray
    arithmetic: np.ndarray
    damping: np.ndarray
    omitted_damping: float
    inertia: float
    drag: float
    medium: Medium = field(repr=False)
    _classical_damping: np.ndarray = field(repr=False)
    _material: Material = field(repr=False)
    _unit_cell: UnitCell = field(repr=False)
    _options: PetscOptions = field(repr=False)

    @property
    def physics(self) -> Physics:
        return self.medium.physics

    @cached_property
    def fractions(self) -> dict[Any, float]:
        """Each phase's share of the volume, by its key in `phases`."""
        return composition.phase_fractions(self.medium, self._material)

    @property
    def porosity(self) -> float:
        return self._pores.porosity

    @property
    def loose(self) -> float:
        """The share of the solid that lies in loose islands, and so adds no stiffness and no mass."""
        return self._pores.loose

    @property
    def density(self) -> float:
        """The mean mass density. That is `inertia`, except in a fluid, where a is 1/density."""
        return 1 / float(self.harmonic[0, 0]) if isinstance(self.physics, Fluid) else self.inertia

    @property
    def density_tensor(self) -> np.ndarray | None:
        """The density that a wave in a fluid meets, by direction. None for the other kinds."""
        return np.linalg.inv(self.tensor) if isinstance(self.physics, Fluid) else None

    @cached_property
    def engineering_constants(self) -> dict[str, float | None]:
        """Of a solid: "E1", …, "nu12", …, "G12", …. A ratio that a singular tensor leaves open is None."""
        return engineering_constants(self.physics, self.tensor) if self.physics.value_shape else {}

    def speeds(self, direction: ArrayLike | None = None) -> np.ndarray:
        """The phase speeds (..., waves) without damping, the fastest first, along `direction` (..., d).

        By default that is each axis. A wave that meets no stiffness has the speed 0.
        """
        return speeds_along(self.physics, self.tensor, self.inertia, self._unit_vectors(direction))

    @cached_property
    def slowest(self) -> Extreme:
        return extreme_speeds(self.physics, self.tensor, self.inertia, 1)

    @cached_property
    def fastest(self) -> Extreme:
        return extreme_speeds(self.physics, self.tensor, self.inertia, -1)

    @cached_property
    def highest_frequency(self) -> float | None:
        """From here on the wavelength is no longer large beside ε. None without `epsilon`."""
        return attenuation.highest_frequency(self.medium, self.point, self.tensor, self.inertia)

    @property
    def is_damped(self) -> bool:
        return bool(self.damping.any() or self.drag)

    @cached_property
    def suits_the_classical_model(self) -> bool:
        """That model refuses a β that varies within the unit cell, unless it is a multiple of a."""
        return attenuation.suits_the_classical_model(self.medium)

    @property
    def has_cheap_attenuation(self) -> bool:
        """Whether `attenuation` needs no more solves, or only small ones."""
        return not self._has_memory or self.medium.cell_unknowns * self.physics.strains <= _FEW_UNKNOWNS

    def complex_tensors(self, frequencies: ArrayLike) -> np.ndarray:
        """The true (a + iωβ)_eff for each of the `frequencies`, in cycles a unit time."""
        s = 2j * math.pi * _frequencies(frequencies)
        return self._modes.effective(s) if self._has_memory else self.tensor + s[:, None, None] * self.damping

    def attenuation(
        self, frequencies: ArrayLike | None = None, direction: ArrayLike | None = None
    ) -> Attenuation:
        """In dB a unit length. By default at a few frequencies that suit the material, along each axis."""
        chosen = self._typical_frequencies() if frequencies is None else _frequencies(frequencies)
        directions = self._unit_vectors(direction).reshape(-1, len(self.point))

        def waves(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return attenuation.damped_waves(
                self.physics, tensors, self.inertia, self.drag, chosen, directions
            )

        decibels, speeds = waves(self.complex_tensors(chosen))
        classical = None
        if self.suits_the_classical_model:
            classical = waves(self.tensor + 2j * math.pi * chosen[:, None, None] * self._classical_damping)[0]
        return Attenuation(
            frequencies=chosen, directions=directions, decibels=decibels, speeds=speeds, classical=classical
        )

    @one_thread()
    def study(self, accuracy: float = ACCURACY) -> Study:
        """Whether the unit cell is large enough and fine enough for that relative error in a and ρ."""
        if isinstance(accuracy, bool) or not isinstance(accuracy, int | float) or not 0 < accuracy < 1:
            raise InputError(f"accuracy = {shown(accuracy)} is not a fraction. For 5 %, give 0.05.")
        if not self.medium.has_cell_problems:
            return Study(accuracy=accuracy)
        variants = Variants(self.medium.cells, self.point, self._unit_cell, self._options)
        return study(variants, self.tensor, self.inertia, accuracy)

    @cached_property
    @one_thread()
    def correctors(self) -> list[fem.Function]:
        """One χ for each row of `tensor`, on the unit cell and in units of ε; none for an ordinary a."""
        if not self.medium.has_cell_problems:
            return []
        with self.medium.cell_solver as solver:
            a, _, labels = self.medium.coefficients_at(self.point)
            correctors = solver.solve(a, labels=labels, correctors=True).correctors
        assert correctors is not None
        return [solver.function(values) for values in correctors]

    @cached_property
    def coefficient(self) -> fem.Function | None:
        """a, or the mean of its diagonal, on each element of the correctors' mesh."""
        if not self.medium.has_cell_problems:
            return None
        solver, (a, _, labels) = self.medium.cell_solver, self.medium.coefficients_at(self.point)
        function = fem.Function(fem.functionspace(solver.space.mesh, ("DG", 0)))
        sizes = a if a.ndim == 1 else diagonals(a).mean(axis=1)
        means = np.bincount(solver.owners, sizes if labels is None else sizes[labels])
        means /= np.bincount(solver.owners)
        # The simplices of a box, and the tiles of a mesh, repeat the numbering of the owners.
        owners = np.asarray(solver.space.mesh.topology.original_cell_index) % len(means)
        function.x.array[function.function_space.dofmap.list[:, 0]] = means[owners]
        return function

    @cached_property
    def _pores(self) -> composition.Pores:
        return composition.pores_of(self.medium, self.point)

    @property
    def _has_memory(self) -> bool:
        medium = self.medium
        return medium.has_cell_problems and medium.cells.damping.can_have_memory and bool(self.damping.any())

    @cached_property
    @one_thread()
    def _modes(self) -> Modes:
        with self.medium.cell_solver as solver:
            a, beta, labels = self.medium.coefficients_at(self.point)
            modes = solver.solve(a, beta, labels=labels, mode_tolerance=_MODE_TOLERANCE).uncompressed
        assert modes is not None
        return modes

    def _typical_frequencies(self) -> np.ndarray:
        if not self.is_damped:
            return np.empty(0)
        return attenuation.typical_frequencies(
            self.medium, self.point, self.tensor, self.damping, self.highest_frequency
        )

    def _unit_vectors(self, direction: ArrayLike | None) -> np.ndarray:
        d = len(self.point)
        vectors = np.eye(d) if direction is None else _numbers(direction)
        if vectors.shape[-1] != d or not np.isfinite(vectors).all() or not vectors.any(axis=-1).all():
            raise InputError(
                f"direction = {shown(direction)} is no direction in {d}D. Give one like {[1] * d}, "
                "or a list of such."
            )
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@one_thread()
def homogenize(
    material: Material,
    *,
    at: Sequence[float] | None = None,
    unit_cell: UnitCell | None = None,
    parameters: Mapping[str, str | float] | None = None,
    data: Mapping[str, Data] | None = None,
    options: PetscOptions | None = None,
    key: str = "material",
    comm: MPI.Comm | None = None,
) -> Homogenization:
    """Solve the material's cell problem at the point `at`. Not collective, unless it is given `comm`.

    Without `at` the point is the origin, and the dimension that of the material's image, cell mesh or table,
    or of the highest y in its formulas. `parameters` and `data` are as in a Problem. `options` are PETSc
    options for the cell problem, and `key` names the material in messages.

    All ranks of `comm` give the same arguments and get the same result, and they share a large image. What
    the result computes on first use is not collective.
    """
    require_kind("comm", comm, MPI.Intracomm | None, "an MPI communicator, such as MPI.COMM_WORLD")
    comm = MPI.COMM_SELF if comm is None else lasting_communicator(comm)
    _require_alike(comm, material, at, unit_cell, parameters, data, options)
    require_kind("material", material, Material, "a Material, such as problem.material")
    unit_cell = validated("unit_cell", Annotated[UnitCell, nested(UnitCell)], unit_cell or UnitCell())
    parameters = validated("parameters", Parameters, parameters or {})
    options = validated("options", PetscOptions, options or {})
    files = validated("data", Mapping[str, Annotated[Data, nested(Data)]], data or {})
    scope = Scope(dimension=3, parameters=parameters, data=read_data(files, comm), epsilon=material.epsilon)
    cell_file = shared_cell_file(material, key, comm)
    point = _point(at, material, cell_file, scope, key)
    settings = {"key": key, "options": options, "comm": comm, "cell_file": cell_file, "wants_modes": False}
    medium = _medium(material, unit_cell, replace(scope, dimension=len(point)), settings)
    if medium.has_cell_problems:
        solution = medium.solve_together(point)
        tensor, harmonic, arithmetic = solution.tensor, solution.harmonic, solution.arithmetic
        damping, omitted = solution.low_frequency_damping, medium.omitted_damping(solution)
        omits = medium.cells.damping.can_have_memory and not medium.cells.has_pores
        classical = solution.mean_damping if omits else damping
        inertia, drag = on_root(comm, lambda: medium.means_at(point)).tolist()
        medium.check_unit_cells(point[None])
        medium.check_tensors(tensor[None])
    else:
        own = medium.sample(point[None])[0]
        tensor = harmonic = arithmetic = own.stiffness[0]
        damping = classical = own.damping[0]
        omitted, inertia, drag = 0.0, float(own.inertia[0]), float(own.drag[0])
    return Homogenization(
        point=point,
        tensor=tensor,
        harmonic=harmonic,
        arithmetic=arithmetic,
        damping=damping,
        omitted_damping=omitted,
        inertia=inertia,
        drag=drag,
        medium=medium,
        _classical_damping=classical,
        _material=material,
        _unit_cell=unit_cell,
        _options=options,
    )


def _medium(material: Material, unit_cell: UnitCell, scope: Scope, settings: dict[str, Any]) -> Medium:
    """Under the memory model where the material's own would not do. It has the same a, and takes any β."""
    if material.model == "classical":
        with suppress(InputError):  # any fault but that of β comes again
            return Medium(material, unit_cell, scope, **settings)
    return Medium(replace(material, model="memory"), unit_cell, scope, **settings)


def _require_alike(comm: MPI.Comm, material: Any, *others: Any) -> None:
    """Ranks that each asked for something else would get rank 0's answer, or a mixture."""
    if comm.size == 1:
        return
    text = re.sub(r" at 0x[0-9a-f]+", "", repr((material, *others)))  # the addresses of callables
    if len(set(comm.allgather(digest([text, getattr(material, "image", None)])))) > 1:
        raise InputError(
            "homogenize was given comm, but its ranks have different arguments. Give all of them the same, "
            "or leave comm out, so that each rank solves its own."
        )


def _point(
    at: Sequence[float] | None, material: Material, cell_file: Image | MeshData | None, scope: Scope, key: str
) -> np.ndarray:
    if at is None:
        dimension = material_dimension(material, cell_file) or implied_dimension({key: material}, scope)
        if dimension is None:
            raise InputError(
                f"{key} does not tell the dimension, or depends on x. Give a point, such as at=[0, 0] for 2D."
            )
        return np.zeros(dimension)
    point = _numbers(at)
    if point.shape not in ((1,), (2,), (3,)) or not np.isfinite(point).all():
        raise InputError(
            f"at = {shown(at)} is not a point. Give one to three finite numbers, such as [0.5, 0.5]."
        )
    return point


def _frequencies(given: ArrayLike) -> np.ndarray:
    frequencies = _numbers(given)
    if frequencies.ndim != 1 or not ((frequencies > 0) & (frequencies < np.inf)).all():
        raise InputError(
            f"frequencies = {shown(given)}: give a positive number, or a list of such, in cycles a unit time."
        )
    return frequencies


def _numbers(given: Any) -> np.ndarray:
    """NaN for what is no array of numbers."""
    try:
        return np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        return np.array([np.nan])
