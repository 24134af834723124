"""What algebraic multigrid has to be told of a system with several components."""

from petsc4py import PETSc

from wavehmm.algebra.system import System

# A motion of which less than this share is new adds nothing to those before it.
_DEPENDENT = 1e-12


def attach_free_motions(matrix: PETSc.Mat, system: System) -> None:
    """Make the motions that cost no strain the near null space, which coarse levels then hold. Collective."""
    if system.free_motions is None or system.components == 1:
        return
    basis: list[PETSc.Vec] = []
    for motion in system.free_motions:
        vector = matrix.createVecRight()
        vector.array[:] = motion
        vector.array[system.fixed] = 0.0  # or a roller would make the coarse functions stiff
        length = vector.norm()
        for known in 2 * basis:  # twice, since a turn about a far origin is nearly a translation
            vector.axpy(-vector.dot(known), known)
        if vector.normalize() > _DEPENDENT * length:
            basis.append(vector)
    if len(basis) >= system.components:
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=basis, comm=system.comm))
