"""Checkpoints. docs/checkpoints.md defines the format, which every later release must read."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from wavehmm.macro.meshes.point_values import by_node, element_nodes
from wavehmm.output import folder as files
from wavehmm.output.checkpoints import element_files
from wavehmm.output.checkpoints.element_files import Arrays, refusal
from wavehmm.output.checkpoints.identity import identify, refuse_changes
from wavehmm.output.writing import write_text, writing
from wavehmm.problem import Case
from wavehmm.runtime.errors import RunError
from wavehmm.runtime.parallel import on_root, together
from wavehmm.simulation import CheckedProblem, Discretization, Snapshot, State
from wavehmm.stepping.choice.search import Choice

FORMAT = 1


@dataclass(kw_only=True)
class Progress:
    """How far a run has come, over all the calls that it took."""

    time: float = 0.0
    steps: int = 0
    linear_solves: int = 0
    cell_error: float = 0.0
    omitted_damping: float = 0.0
    # Whether the series hold v and the energy.
    velocity_series: bool = False
    # The step and time of each field file.
    fields: list[tuple[int, float]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    # What was seen of the waves so far, from which their phase error is estimated.
    looks: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Saved:
    """A checkpoint's contents, in this rank's order of elements.

    `choice` is None unless the step was chosen, for the very end and tolerance that the case has now.
    """

    step: float
    choice: Choice | None
    progress: Progress
    snapshot: Snapshot
    coefficients: Arrays
    fine_scale: Arrays


class Checkpoints:
    """The one checkpoint of a results folder. All methods are collective.

    The manifest is replaced last and in one move, so at every moment it names a whole set of files.
    """

    def __init__(self, folder: Path, case: Case, checked: CheckedProblem) -> None:
        self._manifest, self._place = folder / files.MANIFEST, folder / files.CHECKPOINT
        self._case, self._checked, self._mesh = case, checked, checked.mesh
        self._identity = identify(case, checked, case.time.end)
        self._contents: dict[str, Any] = {}
        self._choice: Choice | None = None

    def load(self) -> Saved | None:
        """The checkpoint, if there is one. Refuses one that is damaged or belongs to another case."""
        contents = on_root(self._mesh.comm, lambda: _read_manifest(self._manifest))
        if contents is None:
            return None
        with_same_samples = identify(self._case, self._checked, contents["end"])
        step, time = contents["case"]["time.step"], self._case.time
        if time.is_auto:
            with_same_samples["time.step"] = step
        refuse_changes(contents["case"], with_same_samples)
        progress = Progress(**contents["progress"])
        if time.end < progress.time - 1e-9 * step:
            raise refusal(f"time.end = {time.end:g} lies before the checkpoint, t = {progress.time:g}.")
        elements = element_files.load(self._mesh, self._place, contents["elements"])
        self._check_nodes(elements["nodes"])
        state = element_files.load(self._mesh, self._place, contents["state"])
        self._contents = contents
        u, v = (self._function(state[name]) for name in "uv")
        choice = dict(contents.get("choice", {}))
        holds = time.is_auto and (choice.pop("tolerance", None), contents["end"]) == (
            time.tolerance,
            time.end,
        )
        return Saved(
            step=step,
            choice=Choice(**choice) if holds else None,
            progress=progress,
            snapshot=Snapshot(time=progress.time, u=u, v=v, modes=state.get("modes")),
            coefficients=_unprefixed("coefficients", elements),
            fine_scale=_unprefixed("fine_scale", state),
        )

    def keep_choice(self, choice: Choice) -> None:
        """Checkpoints hold the step as a number, however it was found."""
        self._identity["time.step"] = choice.step
        self._choice = choice

    def save(
        self, discretization: Discretization, state: State, progress: Progress, fine_scale: Arrays
    ) -> None:
        mesh, comm = self._mesh, self._mesh.comm
        arrays = {"u": by_node(state.u)[self._dofs], "v": by_node(state.v)[self._dofs]}
        if (modes := state.modes) is not None:
            arrays["modes"] = modes
        arrays |= _prefixed("fine_scale", fine_scale)
        number = self._contents.get("number", 0) + 1
        try:
            on_root(comm, self._prepare)
            elements = self._contents.get("elements")
            if elements is None:
                fixed = _prefixed("coefficients", discretization.element_data())
                elements = element_files.save(
                    mesh, self._place, "elements", {"nodes": element_nodes(mesh), **fixed}
                )
            contents = {
                "number": number,
                "progress": asdict(progress),
                "end": float(self._case.time.end),
                "case": self._identity,
                "elements": elements,
                "state": element_files.save(mesh, self._place, f"state_{number}", arrays),
            }
            if self._choice:
                contents["choice"] = {**asdict(self._choice), "tolerance": self._case.time.tolerance}
            on_root(comm, lambda: self._write_manifest(contents))
        except RunError as error:
            on_root(comm, self._delete_unlisted)
            if not self._contents:
                raise
            kept = self._contents["progress"]["time"]
            raise RunError(
                f"{error} The checkpoint at t = {kept:g} is whole: mend this and go on with --resume."
            ) from error
        self._contents = contents
        on_root(comm, self._delete_unlisted)

    @property
    def _dofs(self) -> np.ndarray:
        return self._checked.space.dofmap.list[: len(element_files.element_numbers(self._mesh))]

    def _function(self, values: np.ndarray) -> fem.Function:
        function = fem.Function(self._checked.space)
        by_node(function)[self._dofs] = values
        function.x.scatter_forward()
        return function

    def _check_nodes(self, saved: np.ndarray) -> None:
        nodes = element_nodes(self._mesh)
        with together(self._mesh.comm):
            size = np.ptp(nodes, axis=1).max(axis=1)[:, None, None]
            if saved.shape != nodes.shape or (abs(saved - nodes) > 1e-9 * size + 1e-14 * abs(nodes)).any():
                raise refusal("the mesh has changed: its nodes are not those of the checkpoint.")

    def _prepare(self) -> None:
        with writing(self._place):
            self._place.mkdir(exist_ok=True)

    def _write_manifest(self, contents: Mapping[str, Any]) -> None:
        # The new parts must be listed on disk before the manifest is, and that before the old parts go.
        _sync(self._place)
        manifest = {"format": FORMAT, "sha256": _checksum(contents), "contents": contents}
        write_text(self._manifest, json.dumps(manifest, indent=1) + "\n")
        _sync(self._place)

    def _delete_unlisted(self) -> None:
        listed = {part["file"] for kind in ("elements", "state") for part in self._contents.get(kind, ())}
        parts = files.checkpoint_parts(self._place)
        files.delete([path for path in parts if path.name not in listed])


def _read_manifest(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format"]
        whole = version != FORMAT or manifest["sha256"] == _checksum(manifest["contents"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise refusal(f"the checkpoint is damaged: {path} cannot be read ({error}).") from error
    if version != FORMAT:
        raise refusal(
            f"{path} has format {version}, and this release reads format {FORMAT}. Upgrade wavehmm."
        )
    if not whole:
        raise refusal(f"the checkpoint is damaged: {path} does not match its checksum.")
    return manifest["contents"]


def _checksum(contents: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


def _sync(folder: Path) -> None:
    with suppress(OSError):  # some network file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _prefixed(group: str, arrays: Arrays) -> Arrays:
    return {f"{group}.{name}": array for name, array in arrays.items()}


def _unprefixed(group: str, arrays: Arrays) -> Arrays:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{group}.")}
