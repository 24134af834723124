"""One material under its model, ready to give coefficients at any points."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from wavehmm.formulas import Formula, Scope, TensorFormula
from wavehmm.micro.cell import CellSolution, CellSolver
from wavehmm.micro.cell_guard import unit_cell_notice
from wavehmm.micro.coefficient_fields import resolved_fields, slow_fields
from wavehmm.micro.coefficients import CellReport, Coefficients
from wavehmm.micro.distinct_rows import spread
from wavehmm.micro.materials import checks
from wavehmm.micro.materials.constituents import Constituents
from wavehmm.micro.materials.layouts import FormulaLayout
from wavehmm.micro.materials.reading import interpret, read_cell_file
from wavehmm.micro.reuse.solving import digest
from wavehmm.micro.with_cells import Homogenized
from wavehmm.micro.without_cells import Pointwise, along_the_diagonal
from wavehmm.problem import Material, PetscOptions, UnitCell
from wavehmm.resolution import Field
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import on_root, together
from wavehmm.runtime.wording import model_setting, shown


class Medium:
    """Checks the material and solves nothing. Collective. The scope has the material's own epsilon."""

    def __init__(
        self,
        material: Material,
        unit_cell: UnitCell,
        scope: Scope,
        *,
        key: str = "material",
        options: PetscOptions | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self.model, self.key, self.comm = material.model, key, comm
        self._unit_cell, self._options = unit_cell, dict(options or {})
        self._notices: list[str] = []
        cell_file = on_root(comm, lambda: read_cell_file(material, key))
        with together(comm):
            self._constituents, self._layout = interpret(material, cell_file, scope, key, self._notices)
            self.has_cell_file = cell_file is not None
            self._has_y = self.has_cell_file or "y" in self._constituents.variables
            oscillates = self._has_y or (material.epsilon is not None and "x" in self._constituents.variables)
            # None also where it has no effect.
            self.epsilon = material.epsilon if oscillates else None
            checks.require_valid_without_x(self._constituents)
            self._source = self._without_cells() or self._with_cells()
            if self.model != "resolved" and self.epsilon is not None:
                shrunk = replace(scope, epsilon=0.73 * self.epsilon)
                with suppress(InputError):
                    other = interpret(material, cell_file, shrunk, key, [])[0]
                    self._notices += checks.hidden_oscillations(
                        self._constituents, other, self._is_held_fixed
                    )
        if self.has_cell_problems:
            checks.require_room(self.cell_solver, unit_cell, key, self.is_uniform, comm)
        for message in self._notices:
            notice(comm, message)

    @property
    def has_cell_problems(self) -> bool:
        return isinstance(self._source, Homogenized)

    @property
    def cell_solver(self) -> CellSolver:
        """The solver behind `solve_at`."""
        return self._cells.solver

    @property
    def is_frozen(self) -> bool:
        """Whether the unit cell starts at y = 0. Otherwise it is centred at x/ε."""
        return self._cells.unfrozen_epsilon is None

    @property
    def is_uniform(self) -> bool:
        """Whether one cell problem serves all points."""
        return self.has_cell_problems and self._cells.is_uniform

    @property
    def period(self) -> np.ndarray:
        """The period along each axis, in units of ε."""
        return self._layout.period

    @property
    def is_black_box(self) -> bool:
        """Whether its unit cells are cut out of a formula in x."""
        return self.has_cell_problems and self._cells.is_black_box

    @property
    def structured_axes(self) -> list[int]:
        """Those along which the fine structure can change."""
        constituents = self._constituents
        if self.has_cell_file or any(formula.function for formula in constituents.formulas()):
            return list(range(constituents.dimension))
        return constituents.slow.fast_axes if self._has_y else constituents.slow.axes

    @property
    def cell_unknowns(self) -> int:
        return self.cell_solver.unknowns if self.has_cell_problems else 0

    @property
    def cell_bytes(self) -> int:
        """A rough estimate of what one cell problem takes on a rank."""
        return self.cell_solver.bytes_needed if self.has_cell_problems else 0

    def sample(self, points: np.ndarray) -> tuple[Coefficients, CellReport]:
        """The coefficients at this rank's points (n, d); n may be 0. Collective."""
        if isinstance(self._source, Homogenized):
            return self._source.sample(points, self.comm)
        with together(self.comm):
            coefficients = self._source.sample(points)
        return coefficients, CellReport()

    def check_unit_cells(self, points: np.ndarray) -> None:
        """Give a notice if the unit cells near this rank's points (n, d) are too coarse. Collective."""
        if self.has_cell_problems and not self.has_cell_file:
            few = np.concatenate(self.comm.allgather(spread(points, self.comm)))
            few = few[np.lexsort(few.T)][: 1 if self.is_uniform else None]
            if message := unit_cell_notice(self._cells, few, self.comm):
                notice(self.comm, message)

    def fields_along_the_mesh(self) -> list[tuple[Formula, Field]]:
        """The coefficients as the domain's mesh has to follow them, each with the formula to blame."""
        if isinstance(self._source, Pointwise) and self._source.epsilon is not None:
            return resolved_fields(self._source, self.key)
        # Where x moves within the unit cell, what is fast in it is homogenized.
        return [pair for pair in slow_fields(self._constituents) if self._is_held_fixed(pair[0])]

    def coefficients_at(self, x: Any) -> tuple[np.ndarray, np.ndarray | float]:
        """a and β of the cell problem at x, as `cell_solver` takes them. Not collective."""
        return self._cells.coefficients_at(np.asarray(x, dtype=float))

    def solve_at(self, x: Any, *, correctors: bool = True) -> CellSolution:
        """The cell problem at one point, with its modes under the memory model. Not collective."""
        tolerance = self._unit_cell.tolerance if self.model == "memory" else None
        return self.cell_solver.solve(
            *self.coefficients_at(x), correctors=correctors, mode_tolerance=tolerance
        )

    @property
    def pointwise(self) -> tuple[TensorFormula | None, Formula | None]:
        """a and β as formulas in x alone, where the equation that is solved has such."""
        if isinstance(self._source, Homogenized):
            return None, self._source.slow_beta
        constituents, epsilon = self._constituents, self._source.epsilon
        if epsilon is not None:
            constituents = constituents.mapped(lambda formula: along_the_diagonal(formula, epsilon))
        if isinstance(self._layout, FormulaLayout):
            return constituents.members[0].a, constituents.members[0].beta
        return None, _slow_beta(constituents)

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
    def _cells(self) -> Homogenized:
        assert isinstance(self._source, Homogenized), "only a medium with cell problems has this"
        return self._source

    def _without_cells(self) -> Pointwise | None:
        if self.model == "resolved":
            if self._has_y and self.epsilon is None:
                raise self._needs_epsilon('model = "resolved"')
            return Pointwise(self._constituents, self._layout, self.epsilon if self._has_y else None)
        if self._has_y:
            return None
        has_memory = self.model == "memory"
        if self.epsilon is not None and (has_memory or "x" in self._constituents.members[0].a.variables):
            if not self._unit_cell.freeze:
                return None
            self._notices.append(
                f"unit_cell.freeze = true leaves nothing to homogenize, as {self.key}.a has no y: it is "
                "taken as an ordinary coefficient. Leave `freeze` out to sample it as a black box."
            )
        return Pointwise(self._constituents, self._layout, None)

    def _with_cells(self) -> Homogenized:
        constituents, cell = self._constituents, self._unit_cell
        beta = _slow_beta(constituents)
        if beta is None and self.model == "classical":
            raise self._beta_varies()
        a_has_y = not isinstance(self._layout, FormulaLayout) or "y" in constituents.members[0].a.variables
        is_black_box = not a_has_y and self.epsilon is not None and "x" in constituents.variables
        frozen = not is_black_box if cell.freeze is None else cell.freeze
        if not frozen and self.epsilon is None:
            raise self._needs_epsilon("unit_cell.freeze = false")
        if self.model == "memory" and not frozen and beta is not None and beta.variables:
            beta = None
        if frozen and cell.coupling == "periodic" and cell.size % 1 == 0:
            cell = replace(cell, size=1.0)
        if cell.coupling == "periodic" and cell.size % 1 and self._has_y:
            self._notices.append(
                f"unit_cell.size = {cell.size:g} with periodic coupling cuts through a period, which adds an "
                "error of the order 1/size. A whole number avoids it."
            )
        solver = self._layout.solver(cell, self._options, self._notices)
        environment = {k: v for k, v in PETSc.Options().getAll().items() if k.startswith("wavehmm_cell_")}
        settings = [replace(cell, tolerance=0.0), sorted(self._options.items()), sorted(environment.items())]
        return Homogenized(
            constituents=constituents,
            layout=self._layout,
            solver=solver,
            slow_beta=beta,
            has_memory=self.model == "memory" and not (beta is not None and beta.is_zero),
            unfrozen_epsilon=None if frozen else self.epsilon,
            is_black_box=is_black_box and not frozen,
            tolerance=cell.tolerance,
            settings=digest([*settings, *self._layout.content]),
            key=self.key,
        )

    def _is_held_fixed(self, formula: Formula) -> bool:
        return not self.has_cell_problems or self.is_frozen or formula is self._cells.slow_beta

    def _needs_epsilon(self, cause: str) -> InputError:
        return InputError(f"{cause} needs the period of the material. Set {self.key}.epsilon.")

    def _beta_varies(self) -> InputError:
        betas = list({member.beta.key: member.beta for member in self._constituents.members}.values())
        other = [beta for beta in betas if not _are_same(beta, betas[0])][:1]
        named = " and ".join(f"{beta.key} = {shown(beta.text)}" for beta in [betas[0], *other])
        return InputError(
            f"{named}: β varies within the unit cell, which the classical model cannot describe. "
            f"Set {model_setting(self.key, 'memory')}, or give one β that depends on x alone."
        )


def _are_same(first: Formula, second: Formula) -> bool:
    return first.expression == second.expression and first.function is second.function


def _slow_beta(constituents: Constituents) -> Formula | None:
    """β, if it is the same throughout the unit cell."""
    beta = constituents.members[0].beta
    is_slow = beta.variables <= {"x"} and all(_are_same(beta, member.beta) for member in constituents.members)
    return beta if is_slow else None
