"""Compiling forms and C kernels into a cache that survives kills and concurrent runs, without locks."""

import functools
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import cffi
import ffcx
import numpy as np
import platformdirs
import ufl
from dolfinx import fem, jit

from wavehmm.runtime.errors import RunError
from wavehmm.runtime.locks import locked
from wavehmm.runtime.machine import binary_interface
from wavehmm.runtime.parallel import on_root, together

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
# What the build of a form reads from the environment, or else from Python's own settings.
_BUILD_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "SOABI")
_FORM_FILES = ("*.c", "*.c.cached", "*.so")
_LIBRARY = "kernels.so"
_SECONDS_TO_WAIT = 120
_SECONDS_UNTIL_ABANDONED = 24 * 3600


def cache_folder(kind: str) -> Path:
    """The folder for one kind of cached file, under $WAVEHMM_CACHE or the user's cache folder."""
    root = os.environ.get("WAVEHMM_CACHE") or platformdirs.user_cache_dir("wavehmm")
    folder = Path(root).expanduser().absolute() / kind
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def compile_form(form: ufl.Form) -> fem.Form:
    """`dolfinx.fem.form`, through our cache. Collective on the form's mesh."""
    comm, options = form.ufl_domain().ufl_cargo().comm, {"scalar_type": np.float64}

    def build(draft: Path) -> None:
        jit.ffcx_jit(MPI.COMM_SELF, form, dict(options), {"cache_dir": draft})

    def cached() -> Path:
        return _cached("forms", (form.signature(), _form_settings()), _FORM_FILES, build)

    on_root(comm, cached)  # The others then build only if they have another cache or processor.
    with together(comm):
        jit_options = {"cache_dir": cached()}
    return fem.form(
        form, dtype=np.float64, form_compiler_options=options, jit_options=jit_options, jit_comm=MPI.COMM_SELF
    )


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


def packaged_kernels(path: str, **sizes: int | Sequence[Any]) -> Kernels:
    """The functions of a C file in the package, compiled with `sizes` as macros. Not collective.

    A sequence becomes the initializer of an array.
    """
    source = (Path(__file__).parents[1] / path).read_text("utf-8")
    prototypes = re.findall(r"^(?:void|long|double) \w+\([^)]*\)", source, flags=re.MULTILINE)
    macros = "".join(f"#define {name} {_c_constant(value)}\n" for name, value in sizes.items())
    return Kernels(macros + source, "".join(f"{prototype};" for prototype in prototypes))


def aligned_zeros(size: int, dtype: type[np.floating] = np.float64) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    memory = np.zeros(size + _CACHE_LINE, dtype)
    skipped = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + size]


def _c_constant(value: int | Sequence[Any]) -> str:
    return f"{{{', '.join(map(_c_constant, value))}}}" if isinstance(value, Sequence) else str(int(value))


def _c_argument(value: Any) -> Any:
    if value is None:
        return _ffi.NULL
    if isinstance(value, np.ndarray):
        return _ffi.from_buffer(_C_ARRAYS[value.dtype.char], value)
    return value


@functools.cache
def _load(source: str, declarations: str) -> Any:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    folder = _cached(
        "kernels", (source, compiler, _BUILDS), [_LIBRARY], lambda draft: _build(compiler, source, draft)
    )
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    return ffi.dlopen(str(folder / _LIBRARY))


def _build(compiler: list[str], source: str, folder: Path) -> None:
    for flags in _BUILDS:
        command = [*compiler, "-shared", "-fPIC", "-o", str(folder / _LIBRARY), "-x", "c", "-", *flags, "-lm"]
        try:
            done = subprocess.run(
                command, input=source, encoding="utf-8", errors="replace", capture_output=True, check=False
            )
        except FileNotFoundError:
            raise RunError(f"No C compiler '{compiler[0]}'. Install gcc, or set CC.") from None
        if done.returncode == 0:
            return
    raise RunError(f"The C compiler failed:\n{done.stderr[-2000:]}")


def _form_settings() -> object:
    """All else that a compiled form depends on, so that FFCx never builds in a folder that others read."""
    return (
        [library.__version__ for library in (basix, ffcx, ufl)],
        [sorted(each.items()) for each in (ffcx.get_options(), jit.get_options({"cache_dir": ""}))],
        [(os.environ.get(name), sysconfig.get_config_var(name)) for name in _BUILD_VARIABLES],
    )


def _cached(kind: str, inputs: object, files: Sequence[str], build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills, with files of these patterns, for these inputs on this kind of node.

    It is built under another name and appears whole. The lock only saves building it twice.
    """
    folder = cache_folder(kind) / hashlib.sha256(repr((inputs, binary_interface())).encode()).hexdigest()[:32]
    if folder.exists():
        if all(any(folder.glob(pattern)) for pattern in files):
            return folder
        shutil.rmtree(folder, ignore_errors=True)  # Clusters purge old files one by one.
    with locked(folder.with_suffix(".lock"), _SECONDS_TO_WAIT):
        if not folder.exists():
            with _draft_of(folder) as draft:
                build(draft)
    return folder


@contextmanager
def _draft_of(folder: Path) -> Iterator[Path]:
    """An empty folder that then becomes `folder`, unless another process is first."""
    for leftover in folder.parent.glob("*.unfinished"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                shutil.rmtree(leftover)
    draft = folder.with_suffix(f".{uuid.uuid4().hex}.unfinished")
    try:
        with _writing_to(folder.parent):
            draft.mkdir()
            yield draft
            try:
                draft.rename(folder)
            except OSError:
                if not folder.is_dir():
                    raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write to the cache folder {folder}: {error.strerror or error}. "
            "Set WAVEHMM_CACHE to a folder that you can write to."
        ) from error
