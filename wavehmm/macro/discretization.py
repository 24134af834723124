"""From a problem to its semi-discrete system."""

import time
from collections.abc import Callable
from functools import partial

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np

from wavehmm.algebra.petsc_objects import ghosted_vector
from wavehmm.algebra.system import Nonlinearity, System
from wavehmm.formulas import VectorFormula
from wavehmm.macro.checked_problem import CheckedProblem
from wavehmm.macro.error_norm import relative_error
from wavehmm.macro.layers.damping import layer_damping
from wavehmm.macro.layers.stretching import Stretching
from wavehmm.macro.loads.batches import Batches, NodeBatches
from wavehmm.macro.loads.compiled import LocalLoad, Source, VolumeLoad
from wavehmm.macro.loads.from_forms import Load, added, form_load
from wavehmm.macro.memory import InternalVariables
from wavehmm.macro.meshes.geometry import extents
from wavehmm.macro.operators import Damping, Operators
from wavehmm.macro.point_coefficients import ElementData, from_element_data, sample_media, to_element_data
from wavehmm.macro.quadrature import Quadrature
from wavehmm.macro.resolved_sides import as_long_waves_meet_them
from wavehmm.macro.spectral_operators import SpectralOperators
from wavehmm.problem import Problem, Solver
from wavehmm.runtime.parallel import together
from wavehmm.runtime.threads import one_thread
from wavehmm.stepping.loop import State


class Discretization:
    """A problem with its cell problems solved and its matrices assembled, to be stepped any number of times.

    Collective. `comm` defaults to all ranks, or to that of the user's DOLFINx mesh. `stored` gives what
    `element_data` once returned, for the elements of the mesh that it is passed; no cell is solved then.
    """

    @one_thread()
    def __init__(
        self,
        problem: Problem | CheckedProblem,
        comm: MPI.Comm | None = None,
        solver: Solver | None = None,
        stored: Callable[[dolfinx.mesh.Mesh], ElementData] | None = None,
    ) -> None:
        self.checked = checked = (
            problem if isinstance(problem, CheckedProblem) else CheckedProblem(problem, comm, solver)
        )
        started = time.perf_counter()
        self.problem, self.comm, self.solver, self.model = (
            checked.problem,
            checked.comm,
            checked.solver,
            checked.model,
        )
        self.mesh, self.space, self.unknowns, self.media = (
            checked.mesh,
            checked.space,
            checked.unknowns,
            checked.media,
        )
        self.physics, self.quadrature = checked.physics, Quadrature(self.space, checked.rule)
        self.volume = float(self.comm.allreduce(self.quadrature.weights.sum()))
        self._load_scales = checked.holes.load_scales if checked.holes else None
        with together(self.comm):
            layers = checked.boundaries.layers
            stretching = Stretching(layers, self.quadrature) if layers else None
            self._batches = Batches(self.quadrature, self._load_scales, stretching)
        # The loads come first, since they may still find bad input.
        nonlinearity, source = self._nonlinearity(), self._source()

        before_cells, absorbing = time.perf_counter(), checked.boundaries.absorbing
        if stored is None:
            sampled = sample_media(self.media, self.space, self.quadrature, absorbing)
            self._sampled = as_long_waves_meet_them(sampled, checked)
        else:
            self._sampled = from_element_data(stored(self.mesh), absorbing)
        cell_seconds = time.perf_counter() - before_cells
        self.coefficients, self.cells = self._sampled.coefficients, self._sampled.report
        checked.check_omitted_damping(self.cells.omitted_damping)

        rows = self.coefficients.index.reshape(self.quadrature.shape)
        for medium, elements in self.media:
            checked.check_locking(medium, self.coefficients.stiffness, rows[elements])
        kind = SpectralOperators if checked.rule.is_lobatto and self.solver.matrices != "ufl" else Operators
        operators = kind(self.physics, self.space, self.quadrature, rows, self.comm, stretching)
        dirichlet = checked.boundaries.dirichlet
        memory = partial(InternalVariables, self.coefficients, operators, self._batches)
        self.system = System(
            comm=self.comm,
            space=self.space,
            mass=operators.mass(self.coefficients.inertia),
            stiffness=operators.stiffness(self.coefficients.stiffness),
            damping=self._damping(operators, stretching),
            mass_is_diagonal=checked.rule.is_lobatto,
            fixed=dirichlet.fixed,
            initial=checked.initial,
            free_motions=self._free_motions(),
            moving_boundary=dirichlet if dirichlet.moves else None,
            nonlinearity=nonlinearity,
            source=source,
            memory=memory if self.coefficients.rates.shape[1] else None,
        )
        setup_seconds = checked.seconds + time.perf_counter() - started - cell_seconds
        self.seconds = {"setup": setup_seconds, "cells": cell_seconds}

    @one_thread()
    def error(self, state: State, degree: int | None = None) -> float | None:
        """The relative error in ‖u‖_H1 + ‖u_t‖_L2, or None without `exact`. `degree` is the quadrature's."""
        equation = self.checked.equation
        if equation.exact is None:
            return None
        return relative_error(
            equation.exact, state.time, state.u, state.v, degree, self.comm, equation.derivatives
        )

    def element_tensors(self) -> np.ndarray:
        """The mean of the effective tensor over each of this rank's elements; a Voigt matrix for a solid."""
        return self._element_means(self.coefficients.stiffness)

    def element_inertias(self) -> np.ndarray:
        """The mean of the effective ρ over each of this rank's elements."""
        return self._element_means(self.coefficients.inertia)

    def element_data(self) -> ElementData:
        """All that the cell problems gave, as arrays over this rank's elements."""
        return to_element_data(self._sampled, self.quadrature, self.checked.boundaries.absorbing)

    def _element_means(self, table: np.ndarray) -> np.ndarray:
        rows, weights = self.coefficients.index.reshape(self.quadrature.shape), self.quadrature.weights
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(
            sum((weights[:, q] * table[rows[:, q]].T).T for q in range(rows.shape[1])), order="C"
        )

    def _free_motions(self) -> np.ndarray | None:
        """Turns are about the nodes' mean and as large as shifts, for any origin and units."""
        if not self.physics.value_shape:
            return None
        owners = self.space.dofmap.index_map
        nodes = self.space.tabulate_dof_coordinates()[: owners.size_local, : self.physics.dimension]
        middle = self.comm.allreduce(nodes.sum(axis=0)) / owners.size_global
        motions = self.physics.free_motions((nodes - middle) / extents(self.mesh, self.comm).max())
        return motions.reshape(len(motions), nodes.size)

    def _nonlinearity(self) -> Nonlinearity | None:
        formula = self.checked.equation.nonlinearity
        if formula.is_zero:
            return None
        if self.solver.loads == "ufl":
            return form_load(formula, self.space, self.quadrature.rule, self._load_scales)
        batches, owners = self._batches, self.space.dofmap.index_map
        if self.quadrature.rule.is_lobatto and not formula.variables & {"x", "grad_u"}:
            batches = NodeBatches(batches, owners.size_local + owners.num_ghosts)
        return VolumeLoad(formula, self.quadrature, batches, self.comm)

    def _source(self) -> Load | None:
        formula, points = self.checked.equation.source, self.checked.point_loads
        local: list[LocalLoad] = [*self.checked.boundaries.fluxes, *([points] if points.signals else [])]
        if formula.is_zero and not local:
            return None
        like = ghosted_vector(self.space, self.comm)
        source = partial(
            Source,
            local=local,
            quadrature=self.quadrature,
            batches=self._batches,
            like=like,
            comm=self.comm,
        )
        if self.solver.loads != "ufl":
            return source(formula)
        inside = form_load(formula, self.space, self.quadrature.rule, self._load_scales).assemble
        return added(inside, source(VectorFormula.zero(self.physics.components)), like) if local else inside

    def _damping(self, operators: Operators, stretching: Stretching | None) -> PETSc.Mat | None:
        absorbing, sampled = self.checked.boundaries.absorbing, self._sampled
        beta, drag = self.coefficients.damping, self.coefficients.drag
        has_beta, has_drag = self.comm.allreduce(bool(beta.any()), op=MPI.LOR), "drag" in sampled.unusual
        if not (has_beta or has_drag or absorbing):
            return None
        sides = None
        if absorbing:
            impedances = self.physics.impedance(
                sampled.absorbing_stiffness, sampled.absorbing_inertia, absorbing.normals
            )
            sides = absorbing, impedances * absorbing.weights[..., None, None]
        layers = [
            layer_damping(layer, stretching, self.quadrature, self.physics, self.coefficients)
            for layer in self.checked.boundaries.layers
            if stretching
        ]
        return operators.damping(
            Damping(
                beta=beta if has_beta else None, drag=drag if has_drag else None, sides=sides, layers=layers
            )
        )
