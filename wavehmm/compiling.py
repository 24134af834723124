"""Compiling forms and C kernels into a cache that survives kills and concurrent runs."""

import functools
import hashlib
import os
import re
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import numpy as np
import platformdirs
import ufl
from dolfinx import fem, jit
from filelock import FileLock

from wavehmm.errors import RunError
from wavehmm.parallel import together

# Tried in order. No flag lets the compiler assume finite values: NaN must reach the checks.
_PORTABLE_FLAGS = ("-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
_NATIVE_FLAGS = (*_PORTABLE_FLAGS, "-march=native", "-mprefer-vector-width=512")
_BUILDS = (
    (*_NATIVE_FLAGS, "-DVECTOR_MATH=2", "-lmvec", "-Wl,--no-undefined"),
    (*_NATIVE_FLAGS, "-DVECTOR_MATH=1", "-lmvec", "-Wl,--no-undefined"),
    _PORTABLE_FLAGS,
)
_ffi = cffi.FFI()
_C_ARRAYS = {"d": "double[]", "f": "float[]", "i": "int[]"}
_CACHE_LINE = 64


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached file, under $WAVEHMM_CACHE or the user's cache folder."""
    root = os.environ.get("WAVEHMM_CACHE") or platformdirs.user_cache_dir("wavehmm")
    folder = Path(root).expanduser() / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(
            f"Cannot create the cache folder {folder}: {error.strerror}. "
            "Set WAVEHMM_CACHE to a folder that you can write to."
        ) from error
    return folder


def compile_form(form: ufl.Form) -> fem.Form:
    """`dolfinx.fem.form`, safe against an earlier kill in mid-compilation. Collective on the form's mesh."""
    options = {"scalar_type": np.float64}
    with together(form.ufl_domain().ufl_cargo().comm):
        folder = cache_folder(f"forms/{form.signature()[:32]}")
        jit_options = {"cache_dir": folder, "timeout": 600}
        # The system frees the lock of a killed process, so a source without its mark is a leftover.
        with FileLock(folder / "lock"):
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
            jit.ffcx_jit(MPI.COMM_SELF, form, dict(options), jit_options)
    return fem.form(form, dtype=np.float64, form_compiler_options=options, jit_options=jit_options)


class Kernels:
    """The functions of a C source, compiled for this processor. Not collective.

    `declarations` gives their prototypes. Call them by name; NumPy arrays are passed as pointers.
    """

    def __init__(self, source: str, declarations: str) -> None:
        self._library = _load(source, declarations)

    def __call__(self, name: str, *arguments: Any) -> Any:
        return self.bind(name, *arguments)()

    def bind(self, name: str, *arguments: Any) -> Callable[..., Any]:
        """The function with its first arguments filled in, for loops in which converting them would show."""
        return functools.partial(getattr(self._library, name), *self.pointers(*arguments))

    @staticmethod
    def pointers(*arguments: Any) -> list[Any]:
        """The arguments as C takes them, for a bound function."""
        return [_c_argument(argument) for argument in arguments]


def packaged_kernels(path: str, **sizes: int) -> Kernels:
    """The functions of a C file in the package, compiled with `sizes` as macros. Not collective."""
    source = (Path(__file__).parent / path).read_text()
    prototypes = re.findall(r"^(?:void|long|double) \w+\([^)]*\)", source, flags=re.MULTILINE)
    macros = "".join(f"#define {name} {int(value)}\n" for name, value in sizes.items())
    return Kernels(macros + source, "".join(f"{prototype};" for prototype in prototypes))


def aligned_zeros(size: int, dtype: type[np.floating] = np.float64) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    memory = np.zeros(size + _CACHE_LINE, dtype)
    skipped = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + size]


def _c_argument(value: Any) -> Any:
    if value is None:
        return _ffi.NULL
    if isinstance(value, np.ndarray):
        return _ffi.from_buffer(_C_ARRAYS[value.dtype.char], value)
    return value


@functools.cache
def _load(source: str, declarations: str) -> Any:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    key = hashlib.sha256(repr((source, compiler, _BUILDS, _processor())).encode()).hexdigest()[:32]
    library = cache_folder("kernels") / f"{key}.so"
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            _build(compiler, source, library)
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    return ffi.dlopen(str(library))


def _build(compiler: list[str], source: str, library: Path) -> None:
    unfinished = library.with_suffix(f".{os.getpid()}.tmp")
    for flags in _BUILDS:
        command = [*compiler, "-shared", "-fPIC", "-o", str(unfinished), "-x", "c", "-", *flags, "-lm"]
        try:
            done = subprocess.run(command, input=source, text=True, capture_output=True, check=False)
        except FileNotFoundError:
            raise RunError(f"No C compiler '{compiler[0]}'. Install gcc, or set CC.") from None
        if done.returncode == 0:
            unfinished.replace(library)
            return
    raise RunError(f"The C compiler failed:\n{done.stderr[-2000:]}")


def _processor() -> list[str]:
    """What -march=native depends on: nodes of several kinds may share one cache."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    wanted = ("model name", "flags", "Features", "CPU part")
    return [os.uname().machine, *(line for line in lines if line.startswith(wanted))]
