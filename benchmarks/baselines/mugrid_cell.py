"""An elastic ball in a periodic cell by muGrid: Q1 voxels, and CG with its FFT preconditioner.

python -m benchmarks.baselines.mugrid_cell DIMENSION RESOLUTION

Set-up is timed, imports are not. The tensor is taken as an energy, so its error is about the square of the
solver's tolerance: 1e-10, like wavehmm's. Single precision reaches only 1e-6.
"""

import itertools
import sys
import time

import muGrid
import numpy as np
from muGrid import linalg
from muGrid.Preconditioners import make_reference_stiffness_preconditioner
from muGrid.Solvers import conjugate_gradients

from benchmarks.balls import ELASTIC_BALL, ball
from benchmarks.harness import report

_TOLERANCE = 1e-5
_SHEARS = {2: [(0, 1)], 3: [(1, 2), (0, 2), (0, 1)]}


def voigt_matrix(labels: np.ndarray) -> np.ndarray:
    """2D is plane strain."""
    young, poisson = (
        np.array([phase[key] for phase in ELASTIC_BALL])[labels] for key in ("young", "poisson")
    )
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    d, spacing, element = labels.ndim, [1 / n for n in labels.shape], muGrid.FEMElement.q1
    stiffness = muGrid.IsotropicStiffnessOperator(d, spacing, element)
    engine = muGrid.FFTEngine(labels.shape, nb_ghosts_left=(1,) * d, nb_ghosts_right=(1,) * d)
    moduli = [engine.real_space_field(name, ()) for name in ("lambda", "mu")]
    for field, values in zip(moduli, (lame, shear), strict=True):
        field.p[...] = values
        engine.communicate_ghosts(field)

    def product(u: muGrid.Field, forces: muGrid.Field) -> None:
        engine.communicate_ghosts(u)
        stiffness.apply(u, *moduli, forces)

    green = make_reference_stiffness_preconditioner(
        engine, element=element, grid_spacing=spacing, lambda_ref=lame.mean(), mu_ref=shear.mean()
    )
    axes, pairs = np.eye(d), [(i, i) for i in range(d)] + _SHEARS[d]
    strains = [(np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i])) / 2 for i, j in pairs]
    loads, solutions = (
        [engine.real_space_field(f"{name}{i}", (d,)) for i in range(len(pairs))] for name in "bx"
    )
    image, work = engine.real_space_field("image", (d,)), np.zeros((len(pairs),) * 2)
    for i, (strain, load, solution) in enumerate(zip(strains, loads, solutions, strict=True)):
        stiffness.apply_macro_rhs(*(field._cpp for field in moduli), list(strain.ravel()), load._cpp)
        solution.set_zero()
        fields = engine.real_space_collection, load, solution
        conjugate_gradients(
            muGrid.Communicator(), *fields, hessp=product, prec=green, rtol=_TOLERANCE, maxiter=5000
        )
        product(solution, image)
        for j in range(i + 1):
            both = linalg.vecdot(load, solutions[j]) + linalg.vecdot(loads[j], solution)
            work[i, j] = work[j, i] = both - linalg.vecdot(image, solutions[j])
    mean_lame, mean_shear = lame.mean(), shear.mean()
    means = [
        mean_lame * e.trace() * f.trace() + 2 * mean_shear * (e * f).sum()
        for e, f in itertools.product(strains, repeat=2)
    ]
    return np.reshape(means, work.shape) - work


dimension, resolution = map(int, sys.argv[1:])
voigt_matrix(ball(8, dimension, 0.3))
voxels, start = ball(resolution, dimension, 0.3), time.process_time()
tensor = voigt_matrix(voxels)
report(seconds=time.process_time() - start, tensor=tensor)
