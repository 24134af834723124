"""Users' PETSc options: the tables of `[solver]`, and PETSC_OPTIONS with the prefix wavehmm_NAME_."""

from collections.abc import Mapping

from mpi4py import MPI
from petsc4py import PETSc

from wavehmm.runtime.errors import InputError

type Options = Mapping[str, str | float | bool]


def user_options(name: str, options: Options) -> set[str]:
    """The names of the options that the user has set for this solver, in either way."""
    prefix = f"wavehmm_{name}_"
    from_environment = {
        key.removeprefix(prefix) for key in PETSc.Options().getAll() if key.startswith(prefix)
    }
    return from_environment | {key.lstrip("-") for key in options}


def apply_options(ksp: PETSc.KSP, name: str, options: Options, *, strict: bool = True) -> None:
    """Set up a solver that has its operator, with the user's options over its defaults. Collective on it.

    PETSC_OPTIONS takes precedence, like a command line. `strict` refuses options that have no effect.
    """
    ksp.setOptionsPrefix(f"wavehmm_{name}_")
    database = PETSc.Options(ksp.getOptionsPrefix())
    added = {
        key.lstrip("-"): value for key, value in options.items() if not database.hasName(key.lstrip("-"))
    }
    try:
        for key, value in added.items():
            database[key] = value
        ksp.setFromOptions()
        ksp.setUp()
        ksp.pc.setUpOnBlocks()
        unused = [key for key in added if not PETSc.Options().used(ksp.getOptionsPrefix() + key)]
    except PETSc.Error as error:
        if not user_options(name, options):
            raise
        raise InputError(
            f"solver.{name} = {dict(options)}, with PETSC_OPTIONS, is refused by PETSc: "
            f"{str(error).splitlines()[-1].removeprefix(f'[{PETSc.COMM_WORLD.rank}] ')}. Change or remove it."
        ) from None
    finally:
        for key in added:
            del database[key]
    if unused and strict:
        raise InputError(
            f"solver.{name}.{unused[0]} is no option of {ksp.getType()} with {ksp.pc.getType()}. "
            "Check its spelling, and set the ksp_type or pc_type that it belongs to."
        )


def check_options(name: str, options: Options, comm: MPI.Comm) -> None:
    """Refuse options that PETSc would, by trying them on a tiny matrix before any costly work. Collective."""
    if not user_options(name, options):
        return
    matrix = PETSc.Mat().createAIJ(((2, None), (2, None)), nnz=1, comm=comm)
    for row in range(*matrix.getOwnershipRange()):
        matrix[row, row] = 1.0
    matrix.assemble()
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.pc.setType("jacobi")
    apply_options(ksp, name, options, strict=False)


def converged_reason(reason: int) -> str:
    """PETSc's name for the way a solve ended."""
    names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
    return names.get(reason, str(reason))
