"""Running a program on any number of ranks: one message, one exit status, and no rank left waiting.

Nothing of FEniCSx is imported before it is known to be there.
"""

import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TextIO

from wavehmm.errors import InputError, RunError, WavehmmError

_PATIENCE = 10.0  # seconds that a failed rank waits for the others to fail too
_INSTALL = 'Install it with `pip install "wavehmm[binary]"`, or use the Python of your FEniCSx installation.'


def guarded(main: Callable[[], object], *, needs_fenics: bool = True) -> NoReturn:
    """Run `main` and exit: 0 done, 2 bad input, 1 failed run. Only rank 0's printing is shown. Collective.

    `main` must import what depends on DOLFINx itself, so that a missing one is reported here.
    """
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
    sys.exit(0)


def check_installation() -> None:
    """Load DOLFINx, or say what is wrong with the installation."""
    try:
        from mpi4py import MPI
        from petsc4py import PETSc

        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(f"wavehmm needs DOLFINx 0.11, which does not load ({cause}). {_INSTALL}") from None
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise RunError(f"wavehmm needs DOLFINx 0.11, and this is {dolfinx.__version__}. {_INSTALL}")
    if PETSc.ScalarType.__name__ != "float64":
        raise RunError(
            f"wavehmm needs PETSc with real doubles, and this one has {PETSc.ScalarType.__name__}. Switch to "
            "the real build: `source dolfinx-real-mode` in the official image, `petsc=*=real*` with conda."
        )
    launched = max(int(os.environ.get(name, "1")) for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"mpirun started {launched} processes that do not see each other: it belongs to another MPI than "
            f"{MPI.get_vendor()[0]}. Use the mpirun that came with DOLFINx, usually beside {sys.executable}."
        )


def require_fenics() -> None:
    """Check the installation, and prepare a process that is wavehmm's own."""
    check_installation()
    from petsc4py import PETSc

    import threadpoolctl

    threadpoolctl.threadpool_limits(1)
    # PETSc's handler answers a plain kill, or a closed pipe, with a page about crashes.
    PETSc.Sys.popSignalHandler()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def _world() -> Any:
    """A communicator of all ranks that nothing else uses, or None where MPI does not load."""
    with suppress(ImportError, OSError, RuntimeError):
        from mpi4py import MPI

        return MPI.COMM_WORLD.Dup()
    return None


def _report(comm: Any, error: WavehmmError, errors: TextIO) -> NoReturn:
    """Our errors are raised on every rank. Should one not be, the job must end all the same."""
    message = f"error: {error}\n"
    if comm:
        everyone = comm.Ibarrier()
        # Of several that wait in vain, the lowest rank speaks.
        deadline = time.monotonic() + _PATIENCE + min(comm.rank, 10) / 2
        while not everyone.Test():
            if time.monotonic() > deadline:
                _abort(comm, message, errors, error.exit_status)
            time.sleep(0.005)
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
