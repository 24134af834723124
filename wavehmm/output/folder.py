"""The results folder: which files in it are ours, and who may write them."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from wavehmm.output.ownership import MARKS, owning
from wavehmm.output.writing import UNFINISHED, writing
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import leaving_together, on_root, together

SUMMARY = "summary.json"
CASE = "case_as_run.toml"
VERSIONS = "versions.json"
PROBES = "probes.csv"
ENERGY = "energy.csv"
FIELD_INDEX = "solution.pvd"
TENSOR = "effective_tensor.vtu"
OVERVIEW = "overview.png"
ANIMATION = "animation.gif"
FIELDS = "fields"
CHECKPOINT = "checkpoint"
MANIFEST = f"{CHECKPOINT}/checkpoint.json"
RECEIVERS = "receivers"
# Users name the receivers, so only this list tells their files from a user's own.
RECEIVER_INDEX = f"{RECEIVERS}/index.json"
INDEX_FORMAT = "wavehmm receivers 1"
# The ranks of a job that has just been killed may need a moment to go.
_SECONDS_TO_WAIT = 2

# What describes the end of a run, and is out of date once the run goes on.
_FINAL = (SUMMARY, OVERVIEW, ANIMATION, "fine_scale.vtu", "fine_scale.png")
# In the order of deletion: a kill half way must leave no summary or checkpoint whose files are gone.
_OWN = (*_FINAL, MANIFEST, CASE, VERSIONS, PROBES, ENERGY, FIELD_INDEX, TENSOR)
_PART = r"(elements|state_\d+)_\d+\.npz"
_NUMBERED = {FIELDS: r"solution_\d+\.vtu", CHECKPOINT: rf"{_PART}|frame_\d+\.npz"}


def traces(name: str) -> str:
    return f"{RECEIVERS}/{name}.csv"


def trace_picture(name: str) -> str:
    return f"{RECEIVERS}/{name}.png"


@contextmanager
def claim(comm: MPI.Comm, folder: Path, *, overwrite: bool, resume: bool) -> Iterator[None]:
    """Hold `folder` for one run, or refuse it. Changes none of the results in it. Collective."""
    with _held(comm, folder, inner=tuple(_NUMBERED)):
        if not overwrite:
            on_root(comm, lambda: _check_occupancy(folder, resume))
        yield


@contextmanager
def claim_study(comm: MPI.Comm, folder: Path, names: Sequence[str], *, overwrite: bool) -> Iterator[None]:
    """As `claim`, for a study that writes the files `names`."""
    with _held(comm, folder, inner=()):
        found = on_root(comm, lambda: [name for name in names if (folder / name).exists()])
        if found and not overwrite:
            raise InputError(
                f"{folder} already holds results ({found[0]}). Add --overwrite to replace them, "
                "or choose another folder with --out."
            )
        yield


def check_vacancy(folder: Path, names: Sequence[str]) -> None:
    """Refuse to write the index and these files of receivers where a user's own are. Changes nothing."""
    place = folder / RECEIVERS
    if not os.path.lexists(place):
        return
    if not place.is_dir():
        raise InputError(f"{place} is in the way of the receivers' folder. Move it, or choose another --out.")
    with _usable(place):
        tempfile.TemporaryFile(dir=place).close()
    ours = {_identity(path) for path in _receiver_files(folder)}
    for path in (folder / name for name in (RECEIVER_INDEX, *names)):
        if os.path.lexists(path) and _identity(path) not in ours:
            raise InputError(
                f"The receivers would replace {path}, which no run has listed as its own. "
                "Move or delete it, or choose another folder with --out."
            )


def clear(folder: Path) -> None:
    """Delete all of our files and no others."""
    places = [*_NUMBERED, RECEIVERS] if _receiver_files(folder) else list(_NUMBERED)
    delete(_own_files(folder))
    for name in places:
        with suppress(OSError):
            (folder / name).rmdir()


def reopen(folder: Path) -> None:
    """Delete what only a finished run has, and what a kill left half written."""
    delete([folder / name for name in _FINAL])
    delete([path for path in _receiver_files(folder) if path.suffix == ".png"])
    delete([path for path in _own_files(folder) if path.suffix == UNFINISHED])


def numbered(place: Path, stem: str, suffix: str) -> list[tuple[int, Path]]:
    """The files STEM_NUMBER.SUFFIX in `place`, with their numbers, in order."""
    matches = ((re.fullmatch(rf"{stem}_(\d+)\.{suffix}", path.name), path) for path in place.glob("*"))
    return sorted((int(match[1]), path) for match, path in matches if match)


def checkpoint_parts(place: Path) -> list[Path]:
    return [path for path in place.glob("*") if re.fullmatch(_PART, path.name)]


def delete(paths: list[Path]) -> None:
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


def _own_files(folder: Path) -> list[Path]:
    named = [folder / (name + ending) for name in _OWN for ending in ("", UNFINISHED)]
    inner = [
        path
        for name, pattern in _NUMBERED.items()
        for path in (folder / name).glob("*")
        if re.fullmatch(pattern, path.name.removesuffix(UNFINISHED))
    ]
    return [path for path in named if path.exists()] + inner + _receiver_files(folder)


def _receiver_files(folder: Path) -> list[Path]:
    """Those that the index lists, and last the index, so that a kill while deleting orphans none."""
    names = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        index = json.loads((folder / RECEIVER_INDEX).read_bytes())
        if index["format"] == INDEX_FORMAT:
            listed = [name for name in index["files"] if re.fullmatch(rf"{RECEIVERS}/[^/]+\.(csv|png)", name)]
            names = [*listed, RECEIVER_INDEX]
    paths = (folder / (name + ending) for name in names for ending in (UNFINISHED, ""))
    return [path for path in paths if os.path.lexists(path)]


def _identity(path: Path) -> tuple[int, int]:
    """The same for two spellings of one file, as on a system that ignores the case of letters."""
    status = path.lstat()
    return status.st_dev, status.st_ino


def _check_occupancy(folder: Path, resume: bool) -> None:
    if not (found := _own_files(folder)):
        return
    if not resume:
        raise InputError(
            f"{folder} already holds results ({found[0].relative_to(folder)}). Add --overwrite to replace "
            "them or --resume to continue them, or choose another folder with --out."
        )
    if (folder / SUMMARY).exists() and not (folder / MANIFEST).exists():
        raise InputError(
            f"Cannot resume: {folder} holds a finished run, but {MANIFEST} is missing. "
            "Restore it, or start again with --overwrite."
        )


@contextmanager
def _held(comm: MPI.Comm, folder: Path, inner: Sequence[str]) -> Iterator[None]:
    with leaving_together(comm), ExitStack() as stack:
        with together(comm), _usable(folder):
            if comm.rank == 0:
                stack.enter_context(_locked(folder))
        # Every rank tries, since on a cluster a folder may exist on one node only.
        with together(comm):
            for place in (folder, *(folder / name for name in inner if (folder / name).exists())):
                with _usable(place):
                    tempfile.TemporaryFile(dir=place).close()
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    with owning(folder, _SECONDS_TO_WAIT):
        try:
            yield
        finally:
            with suppress(OSError):
                if is_new and {path.name for path in folder.iterdir()} <= set(MARKS):
                    for name in MARKS:
                        (folder / name).unlink(missing_ok=True)
                    folder.rmdir()


@contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write results to {folder}: {reason}. Choose another folder with --out."
        ) from error
