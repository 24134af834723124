"""From a `Problem` to its mesh, space and parsed formulas, with bad input refused before any cell problem."""

import dataclasses
import time

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem

from wavehmm.algebra.petsc_objects import lasting_communicator, release_garbage
from wavehmm.files.data import read_data
from wavehmm.formulas import Formula, Scope, VectorFormula
from wavehmm.macro import capacity
from wavehmm.macro.boundaries import Boundaries
from wavehmm.macro.coverage import notice_missed_signals, require_covered
from wavehmm.macro.equation import Equation, parse_equation
from wavehmm.macro.holes.removal import Holes
from wavehmm.macro.holes.solid_points import in_the_solid
from wavehmm.macro.initial import initial_state
from wavehmm.macro.loads.from_forms import require_ufl
from wavehmm.macro.loads.points import PointLoads
from wavehmm.macro.locking import locking_notice
from wavehmm.macro.mesh_guard import MeshGuard
from wavehmm.macro.meshes.boundary_parts import with_new_parts
from wavehmm.macro.meshes.boxes import count_elements
from wavehmm.macro.meshes.domains import mesh_domain
from wavehmm.macro.meshes.numbering import lattice_space
from wavehmm.macro.meshes.regions import assign_elements
from wavehmm.macro.onsets import Drive, check_onsets
from wavehmm.macro.periods import period_notice
from wavehmm.macro.quadrature import Rule
from wavehmm.micro import Medium
from wavehmm.physics import Physics, physics_of
from wavehmm.problem import Box, Material, Mesh, Problem, Solver, Time, UnitCell, require_solver
from wavehmm.problem.domain import check_quadrature
from wavehmm.problem.schema import require_kind
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notices import notice
from wavehmm.runtime.petsc_options import check_options
from wavehmm.runtime.wording import model_setting, shown
from wavehmm.stepping.loop import count_steps

_NOTABLE_OMITTED_DAMPING = 0.05


class CheckedProblem:
    """A problem's mesh, space, materials, formulas and boundaries, all checked. Collective.

    `media` pairs each material with this rank's elements of it. `unknowns` counts components. Where the
    mesh meets pores there are `holes`, and all else is of the solid alone.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm | None = None, solver: Solver | None = None) -> None:
        started = time.perf_counter()
        require_kind("problem", problem, Problem, "a Problem, such as case.problem")
        require_kind("comm", comm, MPI.Comm | None, "a communicator of mpi4py")
        require_solver(solver)
        domain = problem.domain if isinstance(problem.domain, Box | Mesh) else Mesh(mesh=problem.domain)
        self.problem, self.solver, self.comm = problem, solver or Solver(), _communicator(domain, comm)
        release_garbage(self.comm)
        for name in ("step", "mass"):
            check_options(name, getattr(self.solver, name), self.comm)

        # A box tells its size and dimension, so its input is checked before any meshing.
        if isinstance(domain, Box):
            self.physics = _physics(problem, len(domain.elements))
            subject, count = f"domain.elements = {shown(domain.elements)}", count_elements(domain)
            rule = Rule(str(domain.shape), domain.degree, domain.quadrature)
            capacity.require_room(subject, rule, count, self.comm, self.physics.components)
            scope, media, self.equation = self._parse()
            self.tagged = mesh_domain(domain, self.comm)
        else:
            self.tagged = mesh_domain(domain, self.comm)
            self.physics = _physics(problem, self.tagged.mesh.topology.dim)
            scope, media, self.equation = self._parse()
        self.scope = scope
        self.mesh, components = self.tagged.mesh, self.physics.components
        shape, count = (
            self.mesh.topology.cell_name(),
            self.mesh.topology.index_map(scope.dimension).size_global,
        )
        check_quadrature(domain.quadrature, shape)
        self.rule = Rule(shape, domain.degree, domain.quadrature)
        capacity.require_room("domain.mesh", self.rule, count, self.comm, components)
        self.bytes_needed = capacity.bytes_needed(self.rule, count, self.comm.size, components)

        self.media = list(zip(media, assign_elements(problem, self.tagged, self.comm), strict=True))
        self.tagged = with_new_parts(self.tagged, problem.boundary, scope, self.comm)
        self.holes: Holes | None = None
        if any(medium.holes.exist for medium in media):
            self.holes = Holes(self.tagged, self.media, self.comm)
            self.tagged, self.mesh, self.media = self.holes.solid, self.holes.solid.mesh, self.holes.media
        for medium, elements in self.media:
            require_covered(medium.constituents.formulas(), self.mesh, elements)
        require_covered(self._loads, self.mesh)
        self.model: str = media[0].model
        if isinstance(domain, Box):
            self.space = lattice_space(self.mesh, domain, self.physics.value_shape)
        else:
            self.space = fem.functionspace(self.mesh, ("Lagrange", domain.degree, self.physics.value_shape))
        self.unknowns: int = self.space.dofmap.index_map.size_global * components
        nodes = self.space.tabulate_dof_coordinates()[:, : scope.dimension]
        self.boundaries = Boundaries(
            problem.boundary,
            self.equation,
            self.tagged,
            self.space,
            nodes,
            scope,
            self.comm,
            self.holes,
            domain.quadrature,
        )
        self.point_loads = PointLoads(problem.point_sources, self.space, scope, self.holes, self.boundaries)
        self.initial = initial_state(self.equation, self.boundaries.dirichlet, self.space, nodes, self.comm)
        self.guard = MeshGuard(self.space, self.rule, domain if isinstance(domain, Box) else None, self.comm)
        self._checked_run: tuple[float, float, int] | None = None
        self._check_resolution(domain.degree)
        self._check_loads(media)
        is_idle = self.model != "resolved" and not any(medium.has_cell_problems for medium in media)
        if is_idle and problem.unit_cell != UnitCell():
            notice(self.comm, "unit_cell has no effect: no material has a fine structure to homogenize.")
        if self.rule.is_lobatto and self.solver.mass:
            notice(
                self.comm,
                'solver.mass has no effect: under "lobatto" the mass is diagonal, and needs no solve.',
            )
        self.seconds = time.perf_counter() - started

    def check_data(self, start: float, time: Time) -> None:
        """Give a notice for a source or boundary data that a run from `start` would miss in good part.

        Until the step is chosen, it only refuses loads that leave their grids.
        """
        for instant in (start, time.end) if start < time.end else ():
            require_covered(self._loads, self.mesh, t=instant)
        steps = 0 if time.is_auto else count_steps(time.end - start, time.step)
        if steps > 0 and (start, time.end, steps) != self._checked_run:
            drives = self._drives()
            formulas = [*self._loads, *(each for vector, _ in drives for each in vector.components)]
            is_missed = notice_missed_signals(formulas, self.mesh, time)
            if start == 0 and self.equation.u0.is_zero and self.equation.v0.is_zero and not is_missed:
                check_onsets(drives, self.mesh, time.step, time.end)
            self._checked_run = start, time.end, steps
            self.guard.data(self.equation, self.boundaries, self.point_loads.signals, *self._checked_run)

    def check_omitted_damping(self, fraction: float) -> None:
        # A source that is derived from `exact` makes the classical equation the very problem that was posed.
        if self.model == "classical" and fraction > _NOTABLE_OMITTED_DAMPING and not self._derives_source:
            notice(
                self.comm,
                f"The true damping exceeds the classical model's by up to {fraction:.0%}. "
                f"To include it, set {model_setting(self.media[0][0].key, 'memory')}.",
            )

    def check_locking(self, medium: Medium, tensors: np.ndarray, rows: np.ndarray) -> None:
        """Give a notice if the elements lock in these rows of a table of the medium's effective tensors."""
        can_lock = self.physics.value_shape and self.space.ufl_element().degree == 1
        if can_lock and (message := locking_notice(medium, tensors[np.unique(rows)])):
            notice(self.comm, message)

    @property
    def _derives_source(self) -> bool:
        return self.problem.exact is not None and self.problem.source is None

    def _drives(self) -> list[Drive]:
        sources, nodes = self.point_loads, self.mesh.geometry.x[:, : self.physics.dimension]
        return [
            (self.equation.source, nodes),
            *((flux.formula, flux.facets.points) for flux in self.boundaries.fluxes),
            *((each, side.points) for each, side in self.boundaries.held if each.variables),
            *zip(map(VectorFormula.of, sources.signals), sources.points, strict=True),
        ]

    def _parse(self) -> tuple[Scope, list[Medium], Equation]:
        problem = self.problem
        materials: dict[str, Material] = {f"regions.{name}": each for name, each in problem.regions.items()}
        if problem.material:
            materials["material"] = problem.material
        # Outside the materials, `epsilon` means the main material's, or the one that all regions share.
        periods = {each.epsilon for each in materials.values()} - {None}
        main = problem.material.epsilon if problem.material else None
        shared = periods.pop() if len(periods) == 1 else main
        scope = Scope(
            dimension=self.physics.dimension,
            parameters=problem.parameters,
            data=read_data(problem.data, self.comm),
            epsilon=shared,
            u_is_vector=bool(self.physics.value_shape),
        )
        media = [
            Medium(
                material,
                problem.unit_cell,
                dataclasses.replace(scope, epsilon=material.epsilon),
                key=key,
                options=self.solver.cell,
                comm=self.comm,
            )
            for key, material in materials.items()
        ]
        equation = parse_equation(problem, scope, media, self.comm)
        if self.solver.loads == "ufl":
            require_ufl(equation.nonlinearity)
            require_ufl(equation.source)
        return scope, media, equation

    @property
    def _loads(self) -> tuple[Formula, ...]:
        return *self.equation.source.components, *self.equation.nonlinearity.components

    def _check_loads(self, media: list[Medium]) -> None:
        for formula in self.equation.nonlinearity, self.equation.source:
            if self.solver.loads == "ufl" and self.boundaries.layers and not formula.is_zero:
                raise InputError(
                    f'solver.loads = "ufl" cannot take {formula.key} together with absorbing layers. '
                    "Leave solver.loads out."
                )
        if self.boundaries.fluxes or not (
            self.equation.source.is_zero and self.equation.nonlinearity.is_zero
        ):
            for medium in (each for each in media if each.holes.are_in_x_over_epsilon):
                notice(
                    self.comm,
                    f"{medium.key}.void has epsilon but no y, so its pores count as drilled holes: the loads "
                    "are per unit of solid, not of the whole material as in the homogenized models. If they "
                    "are a fine structure, write y1 for x1/epsilon, and so on.",
                )

    def _check_resolution(self, degree: int) -> None:
        guard, nodes = self.guard, self.mesh.geometry.x[:, : self.mesh.topology.dim]
        for number, (medium, elements) in enumerate(self.media):
            if message := period_notice(medium, self.mesh, elements, degree, self._derives_source):
                notice(self.comm, message)
            else:
                if self.holes:
                    guard.holes(medium, self.holes.whole.mesh, self.holes.whole_media[number][1])
                guard.coefficients(medium, elements)
            if medium.has_cell_problems and self.comm.allreduce(len(elements)):
                middles = nodes[self.mesh.geometry.dofmaps[0][elements].T].mean(axis=0)
                medium.check_unit_cells(in_the_solid(medium, self.space, elements, middles[:, None]))
        guard.initial_values(self.equation)
        guard.nonlinearity(self.equation.nonlinearity)


def _physics(problem: Problem, dimension: int) -> Physics:
    material = next(iter(problem.materials.values()))  # all have one kind
    return physics_of(material.kind, dimension, material.plane)


def _communicator(domain: Box | Mesh, comm: MPI.Comm | None) -> MPI.Comm:
    if isinstance(domain, Mesh) and isinstance(domain.mesh, dolfinx.mesh.Mesh):
        if comm is not None and comm.Compare(domain.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("comm differs from the communicator of domain.mesh. Leave comm out.")
        return lasting_communicator(domain.mesh.comm)
    return lasting_communicator(MPI.COMM_WORLD if comm is None else comm)
