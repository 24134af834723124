"""One material under its model, ready to give coefficients at any points."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.files.images import Image
from wavehmm.files.meshes import MeshData
from wavehmm.formulas import Formula, Scope, TensorFormula
from wavehmm.micro.cell import CellSolution, CellSolver
from wavehmm.micro.cell_guard import unit_cell_notice
from wavehmm.micro.coefficient_fields import resolved_fields, slow_fields
from wavehmm.micro.coefficients import CellReport, Coefficients
from wavehmm.micro.damping import split_damping
from wavehmm.micro.distinct_rows import spread
from wavehmm.micro.findings import singular_notice, structure_notices
from wavehmm.micro.materials import checks
from wavehmm.micro.materials.constituents import COEFFICIENTS, Constituents, single
from wavehmm.micro.materials.reading import interpret, shared_cell_file
from wavehmm.micro.materials.values import CellInput
from wavehmm.micro.mesh_pores import MeshPores
from wavehmm.micro.reuse.solving import digest
from wavehmm.micro.terms import Terms, cannot_derive, terms_of
from wavehmm.micro.with_cells import Homogenized
from wavehmm.micro.without_cells import Pointwise, split_void, void_of
from wavehmm.problem import Material, PetscOptions, UnitCell
from wavehmm.problem.properties import among
from wavehmm.resolution import Field
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import on_root, together
from wavehmm.runtime.wording import point_text


class Medium:
    """Checks the material and solves nothing. Collective. The scope has the material's own epsilon.

    `cell_file` is its image or cell mesh, if all ranks have that already. Unless it `wants_modes`, it needs
    no room for those of the memory model.
    """

    def __init__(
        self,
        material: Material,
        unit_cell: UnitCell,
        scope: Scope,
        *,
        key: str = "material",
        options: PetscOptions | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
        cell_file: Image | MeshData | None = None,
        wants_modes: bool = True,
    ) -> None:
        self.model, self.key, self.comm = material.model, key, comm
        self._unit_cell, self._options = unit_cell, dict(options or {})
        self._notices: list[str] = []
        self._wants_modes = wants_modes
        cell_file = cell_file or shared_cell_file(material, key, comm)
        with together(comm):
            self.constituents, self.layout = interpret(material, cell_file, scope, key, self._notices)
            self.physics = self.constituents.physics
            self.has_cell_file = cell_file is not None
            self._has_y = self.has_cell_file or "y" in self.constituents.variables
            oscillates = self._has_y or (material.epsilon is not None and "x" in self.constituents.variables)
            # None also where it has no effect.
            self.epsilon = material.epsilon if oscillates else None
            checks.require_valid_without_x(self.constituents)
            self._notices += checks.heavy_attenuation(self.constituents)
            other = self.constituents  # at another ε
            if self.epsilon is not None and (self.model != "resolved" or void_of(self.constituents)):
                with suppress(InputError):
                    other = interpret(
                        material, cell_file, replace(scope, epsilon=0.73 * self.epsilon), key, []
                    )[0]
            self._void_follows_epsilon = bool(
                checks.hidden_oscillations(
                    self.constituents, other, lambda formula: formula.key == f"{key}.void"
                )
            )
            self._source = self._without_cells() or self._with_cells(self.constituents)
            self.holes = MeshPores(
                material=self._source if isinstance(self._source, Pointwise) else None,
                drilled=self._drilled_holes,
                follows_epsilon=self.model == "resolved" and self._void_follows_epsilon,
                key=key,
            )
            if self.model != "resolved" and self.epsilon is not None:
                self._notices += checks.hidden_oscillations(self.constituents, other, self._is_held_fixed)
        if self.has_cell_problems:
            self._require_room(self.cells)
        for message in self._notices:
            notice(comm, message)

    @property
    def has_cell_problems(self) -> bool:
        return isinstance(self._source, Homogenized)

    @property
    def cell_solver(self) -> CellSolver:
        """The solver behind `solve_at`."""
        return self.cells.solver

    @property
    def is_frozen(self) -> bool:
        """Whether the unit cell starts at y = 0. Otherwise it is centred at x/ε."""
        return self.cells.unfrozen_epsilon is None

    @property
    def is_uniform(self) -> bool:
        """Whether one cell problem serves all points."""
        return self.has_cell_problems and self.cells.is_uniform

    @property
    def period(self) -> np.ndarray:
        """The period along each axis, in units of ε."""
        return self.layout.period

    @property
    def is_black_box(self) -> bool:
        """Whether its unit cells are cut out of a formula in x."""
        return self.has_cell_problems and self.cells.is_black_box

    @property
    def structured_axes(self) -> list[int]:
        """Those along which the fine structure can change."""
        constituents = self.constituents
        if self.has_cell_file or any(formula.function for formula in constituents.formulas()):
            return list(range(constituents.dimension))
        return constituents.slow.fast_axes if self._has_y else constituents.slow.axes

    @property
    def cell_unknowns(self) -> int:
        return self.cell_solver.unknowns if self.has_cell_problems else 0

    @property
    def cell_bytes(self) -> int:
        """A rough estimate of what one cell problem takes on a rank, in the mean."""
        if not self.has_cell_problems:
            return 0
        solver = self.cell_solver
        ranks = self.comm.size if solver.is_for_sharing and self.is_uniform else 1
        return (
            sum(solver.bytes_on(rank, ranks, self.cells.has_memory, ranks) for rank in range(ranks)) // ranks
        )

    def sample(self, points: np.ndarray) -> tuple[Coefficients, CellReport]:
        """The coefficients at this rank's points (n, d); n may be 0. Collective."""
        if isinstance(self._source, Homogenized):
            coefficients, report = self._source.sample(points, self.comm)
            self.check_tensors(coefficients.stiffness)
            return coefficients, report
        with together(self.comm):
            coefficients = self._source.sample(points)
        return coefficients, CellReport()

    def effective_at(self, points: np.ndarray) -> Coefficients | None:
        """The homogenized a and ρ of a resolved material at this rank's points, if it has any. Collective."""
        try:
            with together(self.comm):
                cells = self._with_cells(replace(self._undamped, quantities=COEFFICIENTS))
            self._require_room(cells)
            return cells.sample(points, self.comm)[0]
        except InputError:
            notice(
                self.comm,
                f"{self.key} cannot be homogenized, so its absorbing sides have the impedance of the phase "
                "that they cut, and reflect part of a long wave. Give them a layer.",
            )
            return None

    def check_unit_cells(self, points: np.ndarray) -> None:
        """Give notices on the unit cells near this rank's points (n, d), before any solve. Collective."""
        if not self.has_cell_problems:
            return
        few = np.concatenate(self.comm.allgather(spread(points, self.comm)))
        few = few[np.lexsort(few.T)][
            : 1 if self.is_uniform and "x" not in self.cells.means.variables else None
        ]
        messages = [
            f"x = {point_text(point)} lies in a hole of the domain, by {self.key}.void. The unit cell there "
            "is that of the material which the hole was cut from."
            for point in few[self.holes.at(few)][:1]
        ]
        messages += structure_notices(self.cells, few, self.comm)
        if not self.has_cell_file and (message := unit_cell_notice(self.cells, few, self.comm)):
            messages.append(message)
        for message in messages:
            notice(self.comm, message)

    def check_tensors(self, tensors: np.ndarray) -> None:
        """Give a notice if one of this rank's effective tensors is singular. Collective."""
        if self.cells.has_pores and (message := singular_notice(self.cells, tensors, self.comm)):
            notice(self.comm, message)

    def omitted_damping(self, solution: CellSolution) -> float:
        """The share by which this cell's true damping exceeds the classical model's."""
        return self.cells.static_response.omitted(solution) if self.cells.damping.can_have_memory else 0.0

    def fields_along_the_mesh(self) -> list[tuple[Formula, Field]]:
        """The coefficients as the domain's mesh has to follow them, each with the formula to blame."""
        if isinstance(self._source, Pointwise) and self._source.epsilon is not None:
            return resolved_fields(self._source, self.key)
        # Where x moves within the unit cell, what is fast in it is homogenized.
        return [pair for pair in slow_fields(self.constituents) if self._is_held_fixed(pair[0])]

    def is_damping(self, formula: Formula) -> bool:
        """Whether one of the material's formulas gives its damping."""
        return any(
            formula.key == member[name].key
            for member in self.constituents.members
            for name in among(member, (*self.physics.damping_ways, ("s_quality", "frequency")))
        )

    def coefficients_at(self, x: Any) -> CellInput:
        """a and β of the cell problem at x, as `cell_solver` takes them. Not collective."""
        return self.cells.coefficients_at(np.asarray(x, dtype=float))

    def means_at(self, x: Any) -> np.ndarray:
        """The effective ρ and γ of the unit cell at x. Not collective."""
        return self.cells.means_at(np.asarray(x, dtype=float))

    def solve_at(self, x: Any, *, correctors: bool = True) -> CellSolution:
        """The cell problem at one point, with its modes under the memory model. Not collective."""
        tolerance = self._unit_cell.tolerance if self.model == "memory" else None
        a, beta, labels = self.coefficients_at(x)
        return self.cell_solver.solve(a, beta, labels=labels, correctors=correctors, mode_tolerance=tolerance)

    def solve_together(self, x: np.ndarray) -> CellSolution:
        """The cell problem at a point that all ranks give, without correctors or modes. Collective."""
        with self.cell_solver as solver:

            def solved(cell: CellInput) -> CellSolution:
                return solver.solve(cell.first, cell.second, labels=cell.labels)

            if not solver.is_for_sharing:
                return on_root(self.comm, lambda: solved(self.coefficients_at(x)))
            with together(self.comm):
                cell = self.coefficients_at(x)
            with solver.shared_by(self.comm):
                return solved(cell)

    def typical_speed(self, x: np.ndarray) -> float:
        """The order of magnitude of the wave speed at x, without a solve; 0 in a pore. Not collective."""
        if self.holes.at(x[None])[0]:
            return 0.0
        if isinstance(self._source, Homogenized):
            stiffness, inertia = self.coefficients_at(x).first, self.means_at(x)[0]
        else:
            own = self._source.sample(x[None])
            stiffness, inertia = own.stiffness, own.inertia[0]
        return math.sqrt(stiffness.max() / inertia)

    def terms(self, effective: TensorFormula | None) -> Terms:
        """The coefficients of the equation that is solved, as formulas in x. Refused where there are none."""
        if self.holes.exist:
            raise cannot_derive("where the mesh meets pores")
        return terms_of(self._source, effective)

    def describe(self) -> str:
        if isinstance(self._source, Pointwise):
            if self.model == "resolved" and self.epsilon is not None:
                return f"resolved at epsilon = {self.epsilon:g}, no cell problems"
            return "ordinary coefficient, no cell problems"
        cell = self._unit_cell
        return (
            f"{self.model} model; {'frozen' if self.is_frozen else 'unfrozen'} unit cell of size "
            f"{cell.size:g} with {cell.coupling} coupling, degree {cell.degree} and "
            f"{self.cell_unknowns:,} unknowns"
        )

    @property
    def cells(self) -> Homogenized:
        assert isinstance(self._source, Homogenized), "only a medium with cell problems has this"
        return self._source

    def _require_room(self, cells: Homogenized) -> None:
        with_modes = cells.has_memory and self._wants_modes
        checks.require_room(cells.solver, self._unit_cell, self.key, cells.is_uniform, with_modes, self.comm)

    def _without_cells(self) -> Pointwise | None:
        if self.model == "resolved":
            if self._has_y and self.epsilon is None:
                raise self._needs_epsilon('model = "resolved"')
            return Pointwise(self.constituents, self.layout, self.epsilon if self._has_y else None)
        if self._has_y:
            return None
        counted = self.constituents if self.model == "memory" else self._undamped
        counted = self._undrilled(counted)
        if self.epsilon is not None and "x" in counted.variables:
            if not self._unit_cell.freeze:
                return None
            self._notices.append(
                f"unit_cell.freeze = true leaves nothing to homogenize, as {self.key} has no y: it is "
                "taken as an ordinary coefficient. Leave `freeze` out to sample it as a black box."
            )
        return Pointwise(self.constituents, self.layout, None)

    @property
    def _undamped(self) -> Constituents:
        return self.constituents.only("stiffness", "inertia")

    def _with_cells(self, constituents: Constituents) -> Homogenized:
        cell = self._unit_cell
        has_y = self.has_cell_file or "y" in self._undamped.variables
        is_black_box = not has_y and self.epsilon is not None and "x" in constituents.variables
        frozen = not is_black_box if cell.freeze is None else cell.freeze
        constituents = self._undrilled(constituents)
        damping = split_damping(constituents, self.model, frozen, self.key)
        if not frozen and self.epsilon is None:
            raise self._needs_epsilon("unit_cell.freeze = false")
        if frozen and cell.coupling == "periodic" and cell.size % 1 == 0:
            cell = replace(cell, size=1.0)
        if cell.coupling == "periodic" and cell.size % 1 and self._has_y:
            self._notices.append(
                f"unit_cell.size = {cell.size:g} with periodic coupling cuts through a period, which adds an "
                "error of the order 1/size. A whole number avoids it."
            )
        solver = self.layout.solver(self.physics, cell, self._options, self._notices)
        environment = {k: v for k, v in PETSc.Options().getAll().items() if k.startswith("wavehmm_cell_")}
        settings = [replace(cell, tolerance=0.0), sorted(self._options.items()), sorted(environment.items())]
        return Homogenized(
            constituents=constituents,
            layout=self.layout,
            solver=solver,
            damping=damping,
            has_memory=self.model == "memory" and damping.can_have_memory,
            unfrozen_epsilon=None if frozen else self.epsilon,
            is_black_box=is_black_box and not frozen,
            tolerance=cell.tolerance,
            settings=digest([self.physics, *settings, *self.layout.content]),
            key=self.key,
        )

    @property
    def _drilled_holes(self) -> Formula | None:
        """The part of `void` in x alone. In a black box, one with ε or a function belongs to the cell."""
        void = void_of(self.constituents)
        if void is None or (drilled := split_void(void)[0]) is None:
            return None
        is_plain = void.function is None and not self._void_follows_epsilon
        has_y = self.has_cell_file or "y" in self._undamped.variables
        return drilled if is_plain or self.epsilon is None or has_y else None

    def _undrilled(self, constituents: Constituents) -> Constituents:
        if self._drilled_holes is None or (void := void_of(constituents)) is None:
            return constituents
        fine = split_void(void)[1]
        return constituents.without(("void",), **({"void": single(fine)} if fine else {}))

    def _is_held_fixed(self, formula: Formula) -> bool:
        if not self.has_cell_problems or self.is_frozen:
            return True
        return self.cells.damping.factor is not None and self.is_damping(formula)

    def _needs_epsilon(self, cause: str) -> InputError:
        return InputError(f"{cause} needs the period of the material. Set {self.key}.epsilon.")
