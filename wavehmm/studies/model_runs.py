"""The classical and the memory model against runs that resolve ε."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from wavehmm.formulas import Scope
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.meshes.point_values import bounding_box
from wavehmm.micro.materials.reading import image_layout, interpret, read_cell_image
from wavehmm.output.folder import claim_study
from wavehmm.problem import Case, Material, Model, Problem
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.notice_filters import notices_once, notices_where
from wavehmm.runtime.notices import notice
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.wording import shown
from wavehmm.simulation import Discretization, choose_step, solve
from wavehmm.stepping.choice.search import Choice
from wavehmm.studies.distance import norm, relative_distance
from wavehmm.studies.instruments import notice_moments, remark_on_receivers
from wavehmm.studies.model_table import PLOT, TABLE, Comparison, Row
from wavehmm.studies.resolving import FineMeshes

# By dimension: how many periods fit the domain's shortest side, where the user names no ε.
_PERIODS = {1: (16, 64, 256), 2: (4, 8, 16), 3: (1, 2, 3)}
_FEWEST_PER_PERIOD = 8
_IN_PLACE_OF: dict[str, Any] = {"explicit-midpoint": "imex", "explicit4": "imex4"}
# A resolved run is fine enough once the last refinement moved it by less than this share of the distances.
_SETTLED = 0.5
_NEGLIGIBLE = 1e-6
_MOSTLY_KINETIC = 0.95
# A free body's energy is kinetic too, but it has come at least this share of the way that its speed gives.
_DRIFT = 0.2
# Unless the user asks for it, no mesh is refined beyond these.
_MOST_PER_PERIOD, _MOST_UNKNOWNS_A_RANK = 1024, 600_000


def compare(
    case: Case,
    *,
    epsilons: Sequence[float | str] = (),
    per_period: int | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    comm: MPI.Comm | None = None,
) -> Comparison:
    """Solve the case with each model for each ε, and write a table and a plot to `out` if given. Collective.

    `per_period` is the number of resolved elements across ε. Without it they are doubled until the resolved
    run's own error is small beside the distances.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if per_period is not None and per_period < 2:
        raise InputError(f"--per-period {per_period} cannot resolve a period. Give 8 or more.")
    claimed = nullcontext() if out is None else claim_study(comm, out, (TABLE, PLOT), overwrite=overwrite)
    with claimed, notices_once():
        study = _Study(case, per_period, comm)
        remark_on_receivers(case, "compare", comm)
        notice_moments(case, comm)
        rows = [row for epsilon in study.planned(epsilons) for row in study.rows(epsilon)]
        comparison = Comparison(rows, study.choice)
        _notice_a_floor(comparison, comm)
        if out is not None:
            on_root(comm, lambda: comparison.write(out))
    return comparison


class _Study:
    def __init__(self, case: Case, per_period: int | None, comm: MPI.Comm) -> None:
        if scheme := _IN_PLACE_OF.get(case.time.scheme):
            notice(
                comm, f"compare takes the {scheme} scheme: the explicit one is unstable on a resolved mesh."
            )
            case = replace(case, time=replace(case.time, scheme=scheme))
        self.choice: Choice | None = None
        self._case, self._per_period, self._comm = case, per_period, comm
        problem = case.problem
        self._derives_source = problem.exact is not None and problem.source is None
        checked = self._checked(_with_model(problem, "classical" if self._derives_source else "memory"))
        self._meshes, self._box = FineMeshes(checked), bounding_box(checked.mesh)
        self._scope = checked.scope
        self._structured = {
            medium.key: problem.materials[medium.key]
            for medium, _ in checked.media
            if medium.has_cell_problems
        }
        if not self._structured:
            raise InputError(
                "The material has no microstructure, so all three models are the same. "
                "Write its properties with y1, y2 or y3, or give an image or a mesh of the unit cell."
            )
        # ε is the longest period. The others keep their ratio to it.
        given = [each.epsilon for each in self._structured.values() if each.epsilon]
        self._own_epsilon = max(given, default=None)
        self._ratios = {
            key: each.epsilon / max(given) if each.epsilon else 1.0 for key, each in self._structured.items()
        }
        self._first_per_period = per_period or on_root(comm, self._fitting_the_pixels)

    def planned(self, epsilons: Sequence[float | str]) -> list[float]:
        """The values of ε, falling, after refusing what could not be done."""
        lower, upper = self._box
        scope = replace(self._scope, epsilon=self._own_epsilon)
        values = [scope.number("--epsilon", each) for each in epsilons]
        values = values or [float(min(upper - lower)) / count for count in _PERIODS[len(lower)]]
        length = max(upper - lower)
        for value in values:
            if not 1e-9 < value / length <= 1 + 1e-9:
                raise InputError(
                    f"--epsilon {value:g} cannot be resolved in a domain that is {length:g} long. "
                    "Give a positive period of which a few to a few hundred fit in it."
                )
            if value != self._own_epsilon:
                self._require_following(scope)
        subject = f"Resolving epsilon = {min(values):g} by {self._first_per_period:g} elements a period"
        try:
            self._meshes.require_room(subject, self._first_width(min(values)))
        except InputError as error:
            raise InputError(
                f"{error} Here that means a larger --epsilon or a smaller --per-period."
            ) from None
        return sorted(set(values), reverse=True)

    def rows(self, epsilon: float) -> list[Row]:
        problem = _with_materials(
            self._case.problem,
            lambda key, each: (
                replace(each, epsilon=epsilon * self._ratios[key]) if key in self._ratios else each
            ),
        )
        if self._derives_source:
            source = self._checked(_with_model(problem, "classical")).equation.source
            problem = replace(problem, source=source, exact_coefficient=None)
        runs = [self._run(_with_model(problem, model), epsilon) for model in self._models(problem)]

        resolved, width = _with_model(problem, "resolved"), self._first_width(epsilon)
        with notices_where(lambda _: False):  # this mesh is meant to be too coarse
            coarser = self._run(self._meshes.refined(resolved, 2 * width), epsilon)[1]
        while True:
            row, finest, has_holes = self._run(self._meshes.refined(resolved, width), epsilon)
            row = replace(row, distance=relative_distance(coarser, finest, has_holes))
            if math.isnan(row.distance):
                raise InputError(
                    "The solution is zero, so there is nothing to compare. Give u0, v0 or a source."
                )
            rows = [replace(each, distance=relative_distance(u, finest, has_holes)) for each, u, _ in runs]
            if row.distance <= max(_SETTLED * min(each.distance for each in rows), _NEGLIGIBLE):
                return [*rows, row]
            if not self._may_take(width / 2, epsilon):
                notice(
                    self._comm,
                    f"At epsilon = {epsilon:g} the last refinement still moved the resolved run by "
                    f"{row.distance:.1e}, so distances of that size say little. "
                    f"Try --per-period {2 * self._shortest(epsilon) / width:.0f}.",
                )
                return [*rows, row]
            coarser, width = finest, width / 2

    def _models(self, problem: Problem) -> list[Model]:
        """The memory model has taken this problem, so the classical one can only object to its β."""
        try:
            self._checked(_with_model(problem, "classical"))
        except InputError:
            notice(
                self._comm,
                "The classical model is left out: it cannot take a β that varies in the unit cell.",
            )
            return ["memory"]
        return ["classical", "memory"]

    def _run(self, problem: Problem, epsilon: float) -> tuple[Row, fem.Function, bool]:
        """The run's row without its distance, its u, and whether its mesh has holes for pores."""
        started = time.perf_counter()
        discretization = Discretization(problem, self._comm, self._case.solver)
        set_up = time.perf_counter()
        # One step serves all runs, so that its error cancels in the distances.
        self.choice = self.choice or choose_step(discretization, self._case.time)
        started += time.perf_counter() - set_up
        span = self._case.time.with_step(self.choice.step) if self.choice else self._case.time
        result = solve(discretization, **asdict(span))
        row = Row(
            epsilon=epsilon,
            model=next(iter(problem.materials.values())).model,
            distance=math.nan,
            unknowns=discretization.unknowns,
            cell_problems=result.cell_problems,
            seconds=self._comm.allreduce(time.perf_counter() - started, op=MPI.MAX),
        )
        if row.model == "memory":
            size, speed = (norm(each, discretization.element_inertias()) for each in (result.u, result.v))
            if speed**2 / 2 > _MOSTLY_KINETIC * result.energy and size < _DRIFT * speed * span.end:
                notice(
                    self._comm,
                    f"At time.end = {span.end:g} the solution swings through zero, so that distances "
                    "relative to it are inflated. Choose another end.",
                )
        return row, result.u, any(medium.holes.exist for medium, _ in discretization.media)

    def _checked(self, problem: Problem) -> CheckedProblem:
        return CheckedProblem(problem, self._comm, self._case.solver)

    def _shortest(self, epsilon: float) -> float:
        return epsilon * min(self._ratios.values())

    def _first_width(self, epsilon: float) -> float:
        """Halving keeps the elements in line with the phases."""
        width = self._shortest(epsilon) / self._first_per_period
        return width / 2 ** max(0, math.ceil(math.log2(width / self._meshes.widest) - 1e-9))

    def _may_take(self, width: float, epsilon: float) -> bool:
        return (
            self._per_period is None
            and self._shortest(epsilon) / width < 1.001 * _MOST_PER_PERIOD
            and self._meshes.unknowns(width) <= _MOST_UNKNOWNS_A_RANK * self._comm.size
        )

    def _fitting_the_pixels(self) -> float:
        """From 8 to 16 elements a period, such that doubling arrives at one element a pixel."""
        layouts = [
            image_layout(each, read_cell_image(each, key), len(self._box[0]), key, notices=[])
            for key, each in self._structured.items()
            if each.image is not None
        ]
        pixels = max((layout.cubes_across for layout in layouts), default=_FEWEST_PER_PERIOD)
        return float(pixels / 2 ** math.floor(math.log2(pixels / _FEWEST_PER_PERIOD)))

    def _require_following(self, scope: Scope) -> None:
        """A period that is written into a formula as a number would stay behind when ε changes."""
        for key, material in self._structured.items():
            if material.image is not None or material.mesh is not None:
                continue
            scopes = (replace(scope, epsilon=share * (material.epsilon or 1.0)) for share in (1, 0.7))
            own, other = (list(interpret(material, None, each, key, [])[0].formulas()) for each in scopes)
            if own == other and not any("y" in formula.variables for formula in own):
                first = next(formula for formula in own if formula.variables)
                raise InputError(
                    f"{first.key} = {shown(first.text)} has neither y nor epsilon in it, so its period "
                    "cannot be changed. Write it with one of them, or give only "
                    f"--epsilon {self._own_epsilon!r}."
                )


def _with_materials(problem: Problem, change: Callable[[str, Material], Material]) -> Problem:
    return replace(
        problem,
        material=change("material", problem.material) if problem.material else None,
        regions={name: change(f"regions.{name}", each) for name, each in problem.regions.items()},
    )


def _with_model(problem: Problem, model: Model) -> Problem:
    return _with_materials(problem, lambda _, material: replace(material, model=model))


def _notice_a_floor(comparison: Comparison, comm: MPI.Comm) -> None:
    """The distances also hold the errors of the case's own meshes, which do not fall with ε."""
    rows = comparison.of("memory")
    if len(rows) > 1 and rows[-1].distance > rows[-2].distance * math.sqrt(
        rows[-1].epsilon / rows[-2].epsilon
    ):
        notice(
            comm,
            "The memory model's distance falls much more slowly than epsilon. Either epsilon is not yet "
            "small beside the wavelength, or other errors prevail: refine the domain's mesh and "
            "unit_cell.resolution, and with a coupling that is not periodic raise unit_cell.size.",
        )
