"""Running a program on any number of ranks: one message, one exit status, and no rank left waiting.

Nothing of FEniCSx is imported before it is known to be there.
"""

import gc
import io
import os
import platform
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TextIO

from wavehmm.runtime.errors import InputError, RunError, WavehmmError

_PATIENCE = 10.0  # seconds that a failed rank waits for the others to fail too
_OLDEST_PETSC = (3, 23)  # for Options.used
_OLDEST_GLIBC_OF_THE_WHEEL = (2, 34)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def guarded(main: Callable[[], object], *, needs_fenics: bool = True) -> NoReturn:
    """Run `main` and exit: 0 done, 2 bad input, 1 failed run. Only rank 0's printing is shown. Collective.

    `main` must import what depends on DOLFINx itself, so that a missing one is reported here.
    """
    # The process is ours. Idle BLAS threads spin as they start, and the imports leave no garbage to look for.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    gc.set_threshold(50_000)
    comm = _world()
    errors = sys.stderr
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if comm and comm.size > 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # A rank that waits inside MPI would never see a KeyboardInterrupt.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if comm and comm.rank > 0:
        sys.stdout = sys.stderr = open(os.devnull, "w", errors="ignore")  # noqa: PTH123, SIM115
    try:
        if comm and comm.size > 2:
            from wavehmm.runtime.waiting import reduce_in_fewer_rounds

            reduce_in_fewer_rounds(comm)
        if needs_fenics:
            require_fenics()
        main()
        sys.stdout.flush()
    except WavehmmError as error:
        _report(comm, error, errors)
    except MemoryError:
        _abort(comm, "error: Out of memory. Use a coarser mesh, or more nodes.\n", errors, 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _abort(comm, "", errors, 1)
    except KeyboardInterrupt:
        _abort(comm, "", errors, 130)
    except Exception:
        _abort(comm, traceback.format_exc(), errors, 1)
    finally:
        gc.freeze()  # spares each rank a last search through all of its modules
    sys.exit(0)


def load_mpi_first() -> None:
    """Have mpi4py start MPI whenever DOLFINx or PETSc is imported: their wheel finds MPI in no other way."""
    sys.meta_path.insert(0, _MpiFirst())


def check_installation() -> None:
    """Load DOLFINx, or say what is wrong with the installation."""
    try:
        with _keeping_hangups_ignored():
            from mpi4py import MPI
            from petsc4py import PETSc

        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(f"wavehmm needs DOLFINx 0.11, which does not load ({cause}). {_remedy()}") from None
    if _release(dolfinx.__version__) < (0, 11):
        raise RunError(f"wavehmm needs DOLFINx 0.11, and this is {dolfinx.__version__}. {_remedy()}")
    if (petsc := PETSc.Sys.getVersion()[:2]) < _OLDEST_PETSC:
        raise RunError(
            f"wavehmm needs PETSc {_dotted(_OLDEST_PETSC)} or newer, and this is {_dotted(petsc)}. "
            "Use a DOLFINx that was built with a newer one."
        )
    if PETSc.ScalarType.__name__ != "float64":
        raise RunError(
            f"wavehmm needs PETSc with real doubles, and this one has {PETSc.ScalarType.__name__}. Switch to "
            "the real build: `source dolfinx-real-mode` in the official image, `petsc=*=real*` with conda."
        )
    if MPI.COMM_WORLD.size == 1:
        _refuse_foreign_launcher(MPI.get_vendor()[0])


def require_fenics() -> None:
    """Check the installation, and prepare a process that is wavehmm's own."""
    check_installation()
    from petsc4py import PETSc

    # PETSc's handler answers a plain kill, or a closed pipe, with a page about crashes.
    with _keeping_hangups_ignored():
        PETSc.Sys.popSignalHandler()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


class _MpiFirst:
    """An import hook that finds nothing. Starting MPI any sooner would take `mpi4py.rc` from the caller."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py"):
            with suppress(ImportError, OSError, RuntimeError), _keeping_hangups_ignored():
                from mpi4py import MPI  # noqa: F401


@contextmanager
def _keeping_hangups_ignored() -> Iterator[None]:
    """MPI and PETSc put handlers in place of what nohup set. Python still remembers it."""
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        with suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _remedy() -> str:
    library, version = platform.libc_ver()
    is_recent = library == "glibc" and _release(version) >= _OLDEST_GLIBC_OF_THE_WHEEL
    if is_recent and platform.machine() == "x86_64":
        return (
            'Install it with `pip install "wavehmm[binary]"`, or use the Python of your FEniCSx installation.'
        )
    return (
        "The wheel of wavehmm[binary] needs Linux on x86_64 with glibc "
        f"{_dotted(_OLDEST_GLIBC_OF_THE_WHEEL)} or newer. Take DOLFINx from conda or Spack instead."
    )


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in version.split(".")[:2])


def _dotted(release: tuple[int, ...]) -> str:
    return ".".join(map(str, release))


def _refuse_foreign_launcher(vendor: str) -> None:
    """For a process that MPI takes to be alone."""
    counts = {name: int(text) for name, text in os.environ.items() if text.isdecimal()}
    by_mpirun = max(counts.get(name, 0) for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
    if by_mpirun > 1:
        raise InputError(
            f"mpirun started {by_mpirun} processes that do not see each other: it belongs to another MPI "
            f"than {vendor}. Use the mpirun that came with DOLFINx, usually beside {sys.executable}."
        )
    # A step's count is inherited by an mpirun within it, and by the one shell of `srun --pty`.
    by_srun = 0 if by_mpirun or "SLURM_PTY_PORT" in os.environ else counts.get("SLURM_STEP_NUM_TASKS", 0)
    if by_srun > 1:
        raise InputError(
            f"srun started {by_srun} processes that do not see each other. Tell it how to reach {vendor}, "
            f"as in `srun --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}`, or use mpirun. "
            "If they are meant to be separate runs, start each with `env -u SLURM_STEP_NUM_TASKS`."
        )


def _world() -> Any:
    """A communicator of all ranks that nothing else uses, or None where MPI does not load."""
    with suppress(ImportError, OSError, RuntimeError):
        with _keeping_hangups_ignored():
            from mpi4py import MPI

        return MPI.COMM_WORLD.Dup()
    return None


def _report(comm: Any, error: WavehmmError, errors: TextIO) -> NoReturn:
    """Our errors are raised on every rank. Should one not be, the job must end all the same."""
    message = f"error: {error}\n"
    if comm:
        from wavehmm.runtime.waiting import wait

        # Of several that wait in vain, the lowest rank speaks.
        if not wait(comm.Ibarrier(), _PATIENCE + min(comm.rank, 10) / 2):
            _abort(comm, message, errors, error.exit_status)
    print(message, end="", file=sys.stderr, flush=True)
    sys.exit(error.exit_status)


def _abort(comm: Any, message: str, errors: TextIO, status: int) -> NoReturn:
    """End the job from one rank."""
    parallel = comm and comm.size > 1
    if parallel:
        time.sleep(min(comm.rank, 10) / 2)  # where all fail alike, rank 0 ends the others before they speak
    print(message, end="", file=errors, flush=True)
    if parallel:
        time.sleep(0.1)  # the launcher drops what it has not forwarded yet
        comm.Abort(status)
    sys.exit(status)
