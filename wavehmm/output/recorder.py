"""Deciding what to keep of each state, and keeping it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from dolfinx import fem

from wavehmm.output import folder as files
from wavehmm.output.checkpoints.checkpoint import Progress
from wavehmm.output.fields import Fields, rewind_fields
from wavehmm.output.instruments import Instruments
from wavehmm.output.pictures import animation
from wavehmm.output.pictures.marks import Marks
from wavehmm.output.pictures.overview import draw_overview
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.provenance import write_record
from wavehmm.output.receivers.results import ReceiverResults
from wavehmm.output.series import Series
from wavehmm.problem import Case
from wavehmm.runtime.parallel import on_root
from wavehmm.simulation import Discretization, State

_DEFAULT_FRAMES = 50


@dataclass(frozen=True, kw_only=True)
class Moment:
    """A copy of a state that outlasts the next step."""

    time: float
    u: fem.Function
    v: fem.Function
    energy: float

    @classmethod
    def of(cls, state: State) -> Self:
        return cls(time=state.time, u=state.u.copy(), v=state.v.copy(), energy=state.energy)


def is_due(interval: float | None, earlier: float, later: float) -> bool:
    """Whether the step from `earlier` to `later` is the first to reach some multiple of `interval`."""
    slack = 1e-6 * (later - earlier)
    return interval is not None and (
        interval <= later - earlier
        or math.floor((later + slack) / interval) > math.floor((earlier + slack) / interval)
    )


class Recorder:
    """Writes the series, fields and pictures of a run, and keeps `progress` up to date. All is collective."""

    def __init__(
        self,
        folder: Path,
        case: Case,
        discretization: Discretization,
        instruments: Instruments,
        progress: Progress,
    ) -> None:
        self._folder, self._case, self._discretization = folder, case, discretization
        self._comm, self._output, self.progress = discretization.comm, case.output, progress
        self._instruments = instruments
        samplers = {each.name: each.sampler for each in instruments.receivers}
        self.series = Series(folder, instruments.probes, samplers, progress.velocity_series)
        self._receivers = ReceiverResults(
            folder, instruments.receivers, discretization.physics, case.output.plots
        )
        self._fields = Fields(folder, discretization) if case.output.fields else None
        self._frame_interval = case.output.every or case.time.end / _DEFAULT_FRAMES

    def start(self, first: Moment) -> None:
        """Replace whatever results the folder holds by the start of a new run."""
        on_root(self._comm, lambda: self._receivers.check_vacancy(resuming=False))
        on_root(self._comm, lambda: files.clear(self._folder))
        self._write_constants()
        self.series.start()
        self._keep(first, fields=True, frame=True)

    def rewind(self) -> None:
        """Take the folder back to `progress`: drop what was written after that checkpoint."""
        progress = self.progress
        on_root(self._comm, lambda: self._receivers.check_vacancy(resuming=True))
        self.series.rewind(progress.steps, progress.time)

        def drop_later_files() -> list[tuple[int, float]]:
            files.reopen(self._folder)
            animation.rewind_frames(self._folder, progress.steps)
            return rewind_fields(self._folder, progress.fields, progress.steps)

        progress.fields = on_root(self._comm, drop_later_files)
        self._write_constants()

    def observe(self, state: State) -> None:
        """For the state after each step."""
        earlier, self.progress.time = self.progress.time, float(state.time)
        self.progress.steps += 1
        self._keep(
            state,
            fields=is_due(self._output.every, earlier, state.time),
            frame=self._output.animation and is_due(self._frame_interval, earlier, state.time),
        )

    def observe_end(self, state: State) -> None:
        """The last state is kept whether or not it is due."""
        self._write_fields(state)
        self._save_frame(state)

    def conclude(self, state: State) -> dict[str, Any]:
        """Draw the pictures, and return what the recordings add to the summary on rank 0."""
        folder, d = self._folder, self._discretization
        if self._output.plots or self._output.animation:
            raster = self._raster
            marks = Marks(raster, d.checked, self._instruments)
            if self._output.plots:
                draw_overview(folder, raster, d, state, self._case.name, marks)
            if self._output.animation:
                on_root(self._comm, lambda: animation.write_animation(folder, raster, marks))
        return on_root(self._comm, lambda: self._receivers.conclude(self.progress.steps + 1))

    @cached_property
    def _raster(self) -> Raster:
        return Raster(self._discretization.space)

    def _write_constants(self) -> None:
        on_root(self._comm, lambda: write_record(self._folder, self._case))
        on_root(self._comm, self._receivers.write_index)
        if self._fields:
            self._fields.write_tensor()

    def _keep(self, state: State | Moment, *, fields: bool, frame: bool) -> None:
        if self.progress.velocity_series:
            self.series.add(state.time, state.u, state.v, state.energy)
        else:
            self.series.add(state.time, state.u)
        if fields:
            self._write_fields(state)
        if frame:
            self._save_frame(state)

    def _write_fields(self, state: State | Moment) -> None:
        written, now = self.progress.fields, (self.progress.steps, self.progress.time)
        if self._fields and now not in written[-1:]:
            written.append(now)
            self._fields.write(state.u, state.v, written)

    def _save_frame(self, state: State | Moment) -> None:
        if self._output.animation:
            picture, steps = self._raster.of_function(state.u), self.progress.steps
            on_root(self._comm, lambda: animation.save_frame(self._folder, steps, state.time, picture))
