"""The search for the fewest steps that meet a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Literal

from wavehmm.algebra.system import Snapshot, System
from wavehmm.problem import Solver, Time
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.notices import remark
from wavehmm.runtime.wording import chosen_step_text, rounded
from wavehmm.stepping.choice.drives import Course
from wavehmm.stepping.choice.estimate import Estimate
from wavehmm.stepping.choice.opening import opening_error
from wavehmm.stepping.choice.probing import Probe
from wavehmm.stepping.choice.trials import SAMPLES, Count, Trial, TrialError, Trials
from wavehmm.stepping.choice.window import Window, window_of
from wavehmm.stepping.loop import SCHEMES

_AIM = 0.6  # of the tolerance
_SAFE = 0.95  # of the stability limit
_FEWEST_STEPS, _MANY_STEPS, _MOST_STEPS = 4, 50_000, 10**8
# From one trial to the next the error falls by this factor or more.
_GAIN = 2.3
# Trials that differ by more have lost the phase, and say little of the step.
_LOST = 0.3
# Times the scheme's order squared: the exponent by which damping may shrink an error that is extrapolated.
_FADING = 0.15
# An irregular part that falls as a regular one does may be this many times the tolerance.
_FALLING = 2.5
_MOST_FAILURES, _EARLY = 9, 32

type Cause = Literal["tolerance", "stability", "data", "checkpoint"]


@dataclass(kw_only=True)
class Choice:
    """`error` is the estimated time error with `step`. Choosing took `trial_steps` steps.

    Where the estimate rests on the run being like its part between the times `tested`, the run checks that,
    and notes in `paces` what it sees: the time, a difference of the solution, and the solution's norm.
    """

    step: float
    error: float
    set_by: Cause
    trial_steps: int
    tested: Sequence[float] | None = None
    paces: list[tuple[float, float, float]] = field(default_factory=list)

    def __str__(self) -> str:
        return chosen_step_text(self.step, self.error, self.set_by)


def choose(
    system: System,
    time: Time,
    solver: Solver,
    start: Snapshot,
    courses: Sequence[Course],
    kept: float | None = None,
) -> Choice:
    """For a run from `start` whose drives have these `courses`. A `kept` step is only judged. Collective."""
    return _Search(system, time, solver, start, courses).choice(kept)


def round_count(steps: float) -> int:
    """Rounded up to two digits and an even number, so that rounding errors seldom change it."""
    unit = max(10 ** (math.floor(math.log10(steps)) - 1), 2)
    return int(math.ceil(steps / unit * (1 - 1e-9)) * unit)


class _Search:
    def __init__(
        self, system: System, time: Time, solver: Solver, start: Snapshot, courses: Sequence[Course]
    ) -> None:
        self._system, self._time, self._courses = system, time, courses
        self._trials = trials = Trials(system, time, solver, start)
        scheme = SCHEMES[time.scheme]
        self._order, self._tolerance = scheme.order, time.tolerance
        limit = scheme.limit(system, trials.duration)
        self._has_limit = limit < math.inf
        # The fewest steps that each cause allows.
        self._floors: dict[Cause, float] = {
            "tolerance": _FEWEST_STEPS,
            "stability": trials.duration / (_SAFE * limit),
            "data": max((each.fewest_steps(time.tolerance) for each in courses), default=0),
        }
        self._break_errors = Probe(system, start, time.end).break_errors(courses, scheme.order)
        self._coarsest_trial = max(self._floors.values())
        self._failures, self._has_remarked = 0.0, False
        # Where the run is assumed to be like its first part: the error that later drives may add.
        self._assumed: float | None = None

    def choice(self, kept: float | None) -> Choice:
        duration, stable = self._trials.duration, round_count(self._coarsest_trial)
        start, tested = self._time.end - duration, None
        is_only_driven = self._trials.first_norm == 0 and self._system.nonlinearity is None
        foreseen = self._foreseen(stable, from_rest=True) if is_only_driven else None
        if foreseen is None:
            steps, estimate = self._tried()
            count = duration / kept if kept else steps
            error = max(estimate(count), self._at_breaks(count, estimate))
            if self._assumed is not None:
                error = max(error, self._assumed * (kept * steps / duration if kept else 1) ** self._order)
                tested = start, start + duration * float(estimate.shares[-1])
        else:
            steps, tested = stable, (start, start)
            error = foreseen * (kept * steps / duration if kept else 1) ** self._order
        cause = max(self._floors, key=self._floors.__getitem__)
        if kept:
            # The estimate knows nothing of what steps miss that are too long for the data or the opening.
            shortfall = max(self._floors["data"], self._floors["tolerance"]) * kept / duration
            unseen = self._tolerance * shortfall**self._order if shortfall > 1 + 1e-9 else 0.0
            cause, error = "checkpoint", min(max(error, unseen), 1.0)
        elif steps > round_count(_divisible(self._floors[cause])):
            cause = "tolerance"
        return Choice(
            step=kept or duration / steps,
            error=error,
            set_by=cause,
            trial_steps=self._trials.steps_taken,
            tested=tested,
        )

    def _foreseen(self, steps: int, from_rest: bool) -> float | None:
        """The error from the drives, if stability asks for so many steps that it is clearly small."""
        if not self._has_limit:
            return None
        errors = (each.foreseen_error(SCHEMES[self._time.scheme], steps, from_rest) for each in self._courses)
        error = max(errors, default=0.0)
        return error if error <= self._tolerance else None

    def _tried(self) -> tuple[int, Estimate]:
        while True:
            estimate = self._from_the_first_part() or self._from_whole_runs()
            steps = self._steps_for(estimate)
            try:
                needed = self._past_the_opening(steps, estimate)
            except TrialError as failure:
                self._after(failure)
                continue
            if needed > steps:
                self._floors["tolerance"] = needed
            if needed == steps or estimate.counts[0] >= needed / 3:  # the trials have seen those waves
                return needed, estimate
            self._coarsest_trial = needed / 3

    def _from_the_first_part(self) -> Estimate | None:
        """From trials that stop early, unless whole ones may find a step that is much longer or safer."""
        first, self._assumed = round_count(self._coarsest_trial), None
        plan = partial(
            window_of, self._system, first=first, tolerance=self._tolerance, is_forced=self._has_limit
        )
        window, foreseen = plan(self._courses), self._foreseen(first, from_rest=False)
        try:
            # Slow drives need not be waited for.
            if foreseen is not None and (short := plan([])) and short != window:
                if estimate := self._in(replace(short, is_linear=False, is_closed=False)):
                    self._assumed = foreseen
                    return estimate
                if window and window.length == short.length and not window.is_linear:
                    return None
            if window and (estimate := self._in(window)):
                self._assumed = None if window.is_linear else 0.0
                return estimate
        except TrialError as failure:
            self._after(failure)
        return None

    def _in(self, window: Window) -> Estimate | None:
        def is_useful(estimate: Estimate) -> bool:
            # Damping keeps the error from growing as it is extrapolated to.
            if window.is_closed and estimate.fading * self._trials.duration < _FADING * self._order**2:
                return True
            is_settled = self._is_settled(estimate)
            if not window.is_forced:
                return not is_settled and estimate.difference > _LOST
            if not is_settled:
                return estimate.counts[-1] < 3 * window.first
            # Whole trials would cost several runs, unless they can be much coarser than the run.
            return self._steps_for(estimate) <= (2 if window.is_linear else 1) * window.first

        return self._converged(window.first, lambda counts, _: window.finer(counts), window.shares, is_useful)

    def _from_whole_runs(self) -> Estimate:
        shares = [Fraction(k, SAMPLES) for k in range(1, SAMPLES + 1)]
        while True:
            try:
                estimate = self._converged(_divisible(self._coarsest_trial), self._finer_whole_run, shares)
            except TrialError as failure:
                self._after(failure)
            else:
                assert estimate
                return estimate

    def _finer_whole_run(self, counts: list[Count], estimate: Estimate | None) -> int:
        """Towards three close trials, of which the last is just fine enough for a small irregular part."""
        order, last, ratio = self._order, float(counts[-1]), _GAIN ** (1 / self._order)
        if estimate is None:
            return _divisible(ratio * last)
        if estimate.difference > _LOST:
            return _divisible(2 * last)
        # The irregular part of a smooth solution's error is of two orders more.
        suitable = self._tolerance ** (order / (order + 2)) / 2
        target = last * (estimate.regular(last) / suitable) ** (1 / order)
        if target > last:
            return _divisible(min(max(target / ratio**2, ratio * last), 8 * last))
        excess = (estimate.rest / self._tolerance) ** (1 / (order + 2))
        return _divisible(last * min(max(excess, ratio), 2))

    def _converged(
        self,
        steps: Count,
        finer: Callable[[list[Count], Estimate | None], Count],
        shares: list[Fraction],
        is_useful: Callable[[Estimate], bool] = lambda _: True,
    ) -> Estimate | None:
        """Run ever finer trials, until the irregular part is within the tolerance or is noise."""
        trials: list[Trial] = []
        counts: list[Count] = []
        rests: dict[Count, float] = {}
        estimate = None
        while True:
            self._check_effort(steps, estimate)
            trials = trials[-2:]
            trials.append(self._trials.run(steps, shares))
            counts.append(steps)
            if len(trials) > 1:
                estimate = Estimate(trials, self._order, self._trials.norm, self._trials.first_norm, estimate)
                if not is_useful(estimate):
                    return None
                rests[steps] = rest = estimate.rest
                earlier = [each for count, each in rests.items() if count <= steps / 3]
                if self._is_settled(estimate) or (earlier and 0.6 * earlier[-1] < rest < self._trials.noise):
                    return estimate
            steps = finer(counts, estimate)

    def _is_settled(self, estimate: Estimate) -> bool:
        return estimate.rest <= self._tolerance * (_FALLING if estimate.is_falling else 1)

    def _noise(self, estimate: Estimate) -> float:
        return 0.0 if self._is_settled(estimate) else estimate.rest

    def _at_breaks(self, steps: float, estimate: Estimate) -> float:
        """The error from the drives' jumps and kinks. It fades with the solution, if not always as fast."""
        tau, (of_jumps, of_kinks) = self._trials.duration / steps, self._break_errors
        return (of_jumps * tau + of_kinks * tau**2) / (max(estimate.scale, estimate.peak / 3) or math.inf)

    def _steps_for(self, estimate: Estimate) -> int:
        floor, noise = max(self._floors.values()), self._noise(estimate)
        if self._system.nonlinearity:  # nothing shows that a longer step would be stable
            floor = max(floor, estimate.counts[0])
        steps = round_count(floor)
        while max(estimate.regular(steps), self._at_breaks(steps, estimate)) > max(
            _AIM * self._tolerance, noise
        ) or estimate.irregular(steps) > max(self._tolerance, noise):
            steps = round_count(steps + 1)
            self._check_effort(steps, None)
        return steps

    def _past_the_opening(self, steps: int, estimate: Estimate) -> int:
        allowed = max(self._tolerance, self._noise(estimate))
        while estimate.peak and opening_error(self._trials, steps, estimate) > allowed:
            steps = round_count(1.5 * steps)
            self._check_effort(steps, None)
        return steps

    def _after(self, failure: TrialError) -> None:
        """A stiff G needs shorter steps, but no step helps an equation that blows up."""
        is_early, steps = failure.taken < _EARLY, float(failure.steps)
        self._failures += 0.5 if is_early else 1
        if self._failures >= _MOST_FAILURES or 2 * steps > _MOST_STEPS:
            if isinstance(failure.__cause__, InputError):
                raise failure.__cause__
            raise RunError(
                'time.step = "auto" found no step with which the run succeeds. With the shortest that it '
                f"tried, {self._trials.duration / steps:.3g}: {failure}"
            ) from failure
        self._coarsest_trial = self._floors["stability"] = float(2 * steps)

    def _check_effort(self, steps: Count, estimate: Estimate | None) -> None:
        if steps > _MOST_STEPS:
            raise InputError(
                f"time.tolerance = {self._tolerance:g} needs over {_MOST_STEPS:.0e} steps of the "
                f"{self._time.scheme} scheme. Raise it, and check the units of time.end."
            )
        if (
            steps > _MANY_STEPS
            and estimate
            and estimate.difference / 2 < estimate.rest
            and not self._has_remarked
        ):
            self._has_remarked = True
            remark(
                self._system.comm,
                f"Choosing the step takes long: runs of {round(estimate.counts[-1]):,} steps are still "
                f"off by {rounded(estimate.rest)}, in waves that they do not follow. If the data jump "
                "or have kinks, smooth them. Or raise time.tolerance, or give time.step a number.",
            )


def _divisible(steps: float) -> int:
    """Rounded up, so that as many of the samples fall on steps as that allows at little cost."""
    unit = next(each for each in (SAMPLES, 4, 2, 1) if steps >= 4 * each or each == 1)
    return unit * math.ceil(steps / unit - 1e-9)
