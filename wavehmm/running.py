"""A whole run: from a case to a folder of results."""

import itertools
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

from wavehmm.accuracy.advice import OUT_OF_PHASE, THIN_LAYER
from wavehmm.accuracy.history import Look
from wavehmm.output import folder as files
from wavehmm.output.checkpoints.checkpoint import Checkpoints, Progress, Saved
from wavehmm.output.fine_scale.field import FineScale
from wavehmm.output.instruments import Instruments
from wavehmm.output.recorder import Moment, Recorder, is_due
from wavehmm.output.signals import StopRequests
from wavehmm.output.writing import write_text
from wavehmm.problem import Case
from wavehmm.problem.schema import require_kind
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.notices import notice, recording, remark
from wavehmm.runtime.notices import progress as progress_bar
from wavehmm.runtime.parallel import on_root
from wavehmm.runtime.threads import one_thread
from wavehmm.runtime.wording import rounded
from wavehmm.simulation import CheckedProblem, Discretization, State, choose_step, watched_states
from wavehmm.stepping.choice.pace import SPED_UP
from wavehmm.stepping.choice.search import Choice

SUMMARY_FORMAT = 1
_KEPT_STEP = "The run keeps the checkpoint's step"
# How the notices begin that each command gives anew, for the whole run.
_JUDGED_ANEW = (OUT_OF_PHASE, THIN_LAYER, "The elements at point_sources.", _KEPT_STEP, SPED_UP)


def run(
    case: Case,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: MPI.Comm | None = None,
) -> dict[str, Any]:
    """Solve `case`, write its results to `out` (by default results/NAME), and return the summary. Collective.

    Earlier results are replaced only with `overwrite`, and only once the first step has succeeded.
    `resume` goes on from the folder's checkpoint, or starts if there is none yet.
    """
    return run_and_keep(case, out, overwrite, resume, comm)[0]


@one_thread()
def run_and_keep(
    case: Case, out: str | Path | None, overwrite: bool, resume: bool = False, comm: MPI.Comm | None = None
) -> tuple[dict[str, Any], Discretization]:
    """As `run`, and also gives the discretization that was used."""
    began = perf_counter()
    wanted = "Case(problem=problem, time=Time(end=..., step=...)), or load_case(path); solve takes a Problem"
    require_kind("case", case, Case, wanted)
    require_kind("out", out, str | os.PathLike | None, "the path of a folder")
    if overwrite and resume:
        raise InputError("--overwrite starts again and --resume goes on. Give only one of them.")
    folder = Path("results", case.name) if out is None else Path(out).expanduser()
    with recording() as notices:
        checked = CheckedProblem(case.problem, comm, case.solver)
        instruments = Instruments(case, checked)
        with files.claim(checked.mesh.comm, folder, overwrite=overwrite, resume=resume):
            checkpoints = Checkpoints(folder, case, checked)
            saved = checkpoints.load() if resume else None
            checked.check_data(saved.snapshot.time if saved else 0.0, case.time)  # before the cell problems
            work = _Run(case, folder, checked, instruments, checkpoints, saved, notices)
            return work.complete(began), work.discretization


class _Run:
    def __init__(
        self,
        case: Case,
        folder: Path,
        checked: CheckedProblem,
        instruments: Instruments,
        checkpoints: Checkpoints,
        saved: Saved | None,
        notices: list[str],
    ) -> None:
        self.notices = notices
        self.case, self.folder, self.instruments, self.checkpoints = case, folder, instruments, checkpoints
        self.discretization = d = Discretization(
            checked, stored=(lambda _: saved.coefficients) if saved else None
        )
        self.comm = d.comm
        self.fine_scale = None if case.output.window is None else FineScale(d, case.output.window)
        if self.fine_scale and saved:
            self.fine_scale.restore(saved.fine_scale)
        self.saved = saved
        self.start = saved.snapshot if saved else None
        fresh = Progress(cell_error=d.cells.error, omitted_damping=d.cells.omitted_damping)
        self.progress = saved.progress if saved else fresh
        self.earlier_solves = self.progress.linear_solves

    def complete(self, began: float) -> dict[str, Any]:
        choosing_began = perf_counter()
        self.choice = self._choice()
        choosing = perf_counter() - choosing_began if self.choice else 0.0
        steps, watch = watched_states(
            self.discretization, self.case.time, self.case.solver, self.start, self.choice
        )
        assert watch
        self.watch = watch
        watch.resume([Look.from_dict(each) for each in self.progress.looks])
        self.progress.notices = [each for each in self.progress.notices if not each.startswith(_JUDGED_ANEW)]
        state = next(steps)
        stepping_began = perf_counter()
        with StopRequests(self.comm) as requests:
            if self.fine_scale:
                self.fine_scale.observe(state)
            recorder, steps = self._open(state, steps)
            state = self._step_to_the_end(state, steps, recorder, requests)
            stepping_ended = perf_counter()
            recorder.observe_end(state)
            self._save(state, recorder)
        summary = self._summary(state)
        summary |= recorder.conclude(state)
        if self.fine_scale:
            self.fine_scale.write(self.folder, state, self.case.output.fields, self.case.output.plots)
        ended, cells = perf_counter(), self.discretization.seconds["cells"]
        seconds = {
            "setup": stepping_began - began - cells - choosing,
            "cells": cells,
            **({"choosing": choosing} if self.choice else {}),
            "stepping": stepping_ended - stepping_began,
            "results": ended - stepping_ended,
            "total": ended - began,
        }

        def write_summary() -> dict[str, Any]:
            summary["notices"], summary["seconds"] = self._all_notices(), seconds
            write_text(self.folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
            return summary

        return on_root(self.comm, write_summary)

    def _choice(self) -> Choice | None:
        """A resume keeps its step, which is judged anew only for another end or tolerance."""
        time, saved = self.case.time, self.saved
        choice = saved.choice if saved else None
        choice = choice or choose_step(self.discretization, time, kept=saved.step if saved else None)
        if choice is None:
            return None
        self.checkpoints.keep_choice(choice)
        if choice.set_by == "checkpoint" and choice.error > time.tolerance:
            notice(
                self.comm,
                f"{_KEPT_STEP} of {choice.step:.4g}, with which the time error at t = {time.end:g} is about "
                f"{rounded(choice.error)}, above time.tolerance = {time.tolerance:g}. To meet that, "
                "start again with --overwrite in place of --resume.",
            )
        return choice

    def _open(self, first: State, steps: Iterator[State]) -> tuple[Recorder, Iterator[State]]:
        """Make the folder ready for the steps that follow `first`."""
        moment = Moment.of(first)
        # Some bad input shows only in a step, so old results stay until one has succeeded.
        ahead = list(itertools.islice(steps, 1))
        if self.start is None:
            self.progress.velocity_series = self.case.output.velocity_series or ahead[0].v_is_free
        recorder = Recorder(self.folder, self.case, self.discretization, self.instruments, self.progress)
        if self.start is None:
            recorder.start(moment)
        else:
            recorder.rewind()
            remark(self.comm, f"Resuming from t = {first.time:g}.")
        return recorder, itertools.chain(ahead, steps)

    def _step_to_the_end(
        self, state: State, steps: Iterator[State], recorder: Recorder, requests: StopRequests
    ) -> State:
        interval, progress = self.case.output.checkpoint_every, self.progress
        try:
            with progress_bar(self.comm, "time steps", state.steps, "steps") as bar:
                for state in steps:
                    # A checkpoint after the very first step saves the cell problems' results.
                    due = is_due(interval, progress.time, state.time) or (interval and progress.steps == 0)
                    if self.fine_scale:
                        self.fine_scale.observe(state)
                    recorder.observe(state)
                    bar.update()
                    if state.step == state.steps:
                        break
                    signal = requests.poll()
                    if due or signal:
                        self._save(state, recorder)
                    if signal:
                        raise RunError(
                            f"Stopped by {signal} at t = {state.time:g}, with a checkpoint in "
                            f"{self.folder}. Go on with --resume."
                        )
        except RunError:
            with suppress(RunError):  # the series up to a failure help to find its cause
                recorder.series.flush()
            raise
        return state

    def _save(self, state: State, recorder: Recorder) -> None:
        recorder.series.flush(to_disk=True)
        _ = state.v  # its solve is counted
        self.progress.linear_solves = self.earlier_solves + state.linear_solves
        self.progress.notices = self._all_notices()
        self.progress.looks = [asdict(look) for look in self.watch.looks]
        fine_scale = self.fine_scale.element_data() if self.fine_scale else {}
        self.checkpoints.save(self.discretization, state, self.progress, fine_scale)

    def _all_notices(self) -> list[str]:
        """With those from before a resume, each once. Valid on rank 0."""
        return list(dict.fromkeys(self.progress.notices + self.notices))

    def _step(self, last: State) -> float:
        """That of this command, which is shortened if the given one does not divide its part of the run."""
        if self.start is None or not last.steps:
            return self.progress.time / self.progress.steps
        return (last.time - self.start.time) / last.steps

    def _summary(self, state: State) -> dict[str, Any]:
        """Valid on rank 0."""
        d, progress, probes = self.discretization, self.progress, self.instruments.probes
        u, v = (probes.gather(probes.local(function)).tolist() for function in (state.u, state.v))
        return {
            "format": SUMMARY_FORMAT,
            "time": progress.time,
            "steps": progress.steps,
            "step": self._step(state),
            "time_error": self.choice.error if self.choice else None,
            "step_set_by": self.choice.set_by if self.choice else None,
            "trial_steps": self.choice.trial_steps if self.choice else 0,
            "unknowns": int(d.unknowns),
            "ranks": self.comm.size,
            "volume": float(d.volume),
            "energy": state.energy,
            "error": d.error(state, self.case.output.error_degree),
            "probes": [
                {"point": list(map(float, point)), "u": u[number], "v": v[number]}
                for number, point in enumerate(self.case.output.probes)
            ],
            "waves": asdict(self.watch.waves) if self.watch.waves else None,
            "kind": d.physics.kind,
            "model": d.model,
            "modes": d.coefficients.rates.shape[1],
            "cell_problems": int(d.cells.solves),
            "cell_error": progress.cell_error,
            "omitted_damping": progress.omitted_damping,
            "linear_solves": progress.linear_solves,
            "resumed_from": self.start.time if self.start else None,
        }
