"""The paper's abstract setting: a system from the user's own UFL forms, assembled plainly by FFCx."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem

from wavehmm.algebra.petsc_objects import (
    begin_assembly,
    end_assembly,
    lasting_communicator,
    to_petsc,
    with_ghosts,
)
from wavehmm.algebra.system import Snapshot, System
from wavehmm.physics import Elastic
from wavehmm.runtime.compiling import compile_form
from wavehmm.runtime.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Forms:
    """mass(u″, φ) + damping(u′, φ) + stiffness(u, φ) = nonlinearity(t, u, u′)(φ) + source(t)(φ).

    `mass` and `stiffness` are symmetric bilinear forms; `damping` need not be symmetric. `nonlinearity` and
    `source` are called once, with a Constant and Functions, and return linear forms. The values of `bcs`
    hold for all time. Missing initial values are zero.
    """

    mass: ufl.Form
    stiffness: ufl.Form
    damping: ufl.Form | None = None
    nonlinearity: Callable[[fem.Constant, fem.Function, fem.Function], ufl.Form] | None = None
    source: Callable[[fem.Constant], ufl.Form] | None = None
    bcs: Sequence[fem.DirichletBC] = ()
    u0: fem.Function | None = None
    v0: fem.Function | None = None


def assemble_system(forms: Forms) -> System:
    """Collective."""
    space = _space_of("mass", forms.mass, rank=2)
    comm = lasting_communicator(space.mesh.comm)
    mass, stiffness = (_matrix(name, getattr(forms, name), space, comm) for name in ("mass", "stiffness"))
    for name, matrix in (("mass", mass), ("stiffness", stiffness)):
        if not _is_symmetric(matrix):
            raise InputError(f"Forms.{name} is not symmetric. Move its other part into the nonlinearity.")
    if not mass.getDiagonal().min()[1] > 0:
        raise InputError("Forms.mass is not positive definite. Every unknown needs a positive mass.")
    damping = None if forms.damping is None else _matrix("damping", forms.damping, space, comm)

    u, v = _initial("u0", forms.u0, space), _initial("v0", forms.v0, space)
    fixed = [np.empty(0, np.int32)]
    for condition in forms.bcs:
        if not space._cpp_object.contains(condition.function_space):
            raise InputError(
                "Forms.bcs holds a condition on another space. Build it on the space of Forms.mass."
            )
        unknowns, owned = condition.dof_indices()
        fixed.append(unknowns[:owned])
        condition.set(u.x.array)
        v.x.array[unknowns] = 0.0
    source = forms.source
    return System(
        comm=comm,
        space=space,
        mass=mass,
        stiffness=stiffness,
        damping=damping,
        fixed=np.unique(np.concatenate(fixed)),
        initial=Snapshot(time=0.0, u=u, v=v),
        symmetric=damping is None or _is_symmetric(damping),
        free_motions=_rigid_motions(space),
        nonlinearity=forms.nonlinearity and FormLoad("nonlinearity", forms.nonlinearity, space),
        source=source and FormLoad("source", lambda t, _u, _v: source(t), space).assemble,
    )


class FormLoad:
    """The vector of the linear form that `build(t, u, v)` returns. Collective."""

    def __init__(self, name: str, build: Callable[..., ufl.Form], space: fem.FunctionSpace) -> None:
        self._time, self._u, self._v = fem.Constant(space.mesh, 0.0), fem.Function(space), fem.Function(space)
        form = build(self._time, self._u, self._v)
        _space_of(name, form, rank=1, expected=space)
        self.uses_displacement, self.uses_velocity = (
            f in set(form.coefficients()) for f in (self._u, self._v)
        )
        self._form = compile_form(form)

    def __call__(self, time: float, u: PETSc.Vec, v: PETSc.Vec, load: PETSc.Vec) -> None:
        if self.uses_displacement:
            self._u.x.array[:] = with_ghosts(u)
        if self.uses_velocity:
            self._v.x.array[:] = with_ghosts(v)
        self.assemble(time, load)

    def assemble(self, time: float, load: PETSc.Vec) -> None:
        self._time.value = time
        fem.assemble_vector(begin_assembly(load), self._form)
        end_assembly(load)


def _space_of(
    name: str, form: ufl.Form, rank: int, expected: fem.FunctionSpace | None = None
) -> fem.FunctionSpace:
    spaces = [each.ufl_function_space() for each in form.arguments()] if isinstance(form, ufl.Form) else []
    if len(spaces) != rank:
        wanted = "a trial and a test function" if rank == 2 else "a test function and no trial function"
        raise InputError(f"Forms.{name} must give a UFL form with {wanted}.")
    if any(space != (spaces[0] if expected is None else expected) for space in spaces):
        raise InputError(f"Forms.{name} uses another function space. All forms must share one.")
    return spaces[0]


def _matrix(name: str, form: ufl.Form, space: fem.FunctionSpace, comm: MPI.Comm) -> PETSc.Mat:
    _space_of(name, form, rank=2, expected=space)
    return to_petsc(fem.assemble_matrix(compile_form(form)), comm)


def _rigid_motions(space: fem.FunctionSpace) -> np.ndarray | None:
    """Where u may be a displacement. Multigrid loses little by them if it is not."""
    d = space.mesh.geometry.dim
    if d == 1 or space.dofmap.index_map_bs != d or not space.element.interpolation_ident:
        return None
    motions = Elastic(d).free_motions(
        space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :d]
    )
    return motions.reshape(len(motions), -1)


def _is_symmetric(matrix: PETSc.Mat) -> bool:
    x, forward = matrix.createVecs()
    backward = forward.duplicate()
    x.setRandom()
    x.shift(-0.5)
    matrix.mult(x, forward)
    matrix.multTranspose(x, backward)
    backward.axpy(-1.0, forward)
    return bool(backward.norm() <= 1e-12 * forward.norm())


def _initial(name: str, given: fem.Function | None, space: fem.FunctionSpace) -> fem.Function:
    function = fem.Function(space)
    if given is not None:
        if not isinstance(given, fem.Function) or given.function_space != space:
            raise InputError(
                f"Forms.{name} must be a Function in the space of Forms.mass. Interpolate it there."
            )
        function.x.array[:] = given.x.array
        function.x.scatter_forward()
    return function
