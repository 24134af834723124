"""The search for the fewest steps that meet a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from wavehmm.algebra.system import Snapshot, System
from wavehmm.problem import Solver, Time
from wavehmm.runtime.errors import InputError, RunError
from wavehmm.runtime.notices import remark
from wavehmm.runtime.wording import chosen_step_text, rounded
from wavehmm.stepping.choice.drives import Course
from wavehmm.stepping.choice.estimate import Estimate
from wavehmm.stepping.choice.opening import opening_error
from wavehmm.stepping.choice.trials import SAMPLES, Count, Trial, TrialError, Trials
from wavehmm.stepping.loop import SCHEMES

_AIM = 0.6  # of the tolerance
_SAFE = 0.95  # of the stability limit
_FEWEST_STEPS, _MANY_STEPS, _MOST_STEPS = 4, 50_000, 10**8
# Trials that stop early go on for this share of the run after the drives, and are not worth it beyond that.
_WINDOW, _LONGEST_WINDOW = 1 / 16, 0.45
# From one trial to the next the error falls by this factor or more.
_GAIN = 2.3
# Trials that differ by more have lost the phase, and say little of the step.
_LOST = 0.3
# Differences below this that no longer fall are taken for those of rounding and of the solvers.
_NOISE = 1e-7
_MOST_FAILURES, _EARLY = 9, 32

type Cause = Literal["tolerance", "stability", "data", "checkpoint"]


@dataclass(frozen=True, kw_only=True)
class Choice:
    """`error` is the estimated time error with `step`. Choosing took `trial_steps` steps."""

    step: float
    error: float
    set_by: Cause
    trial_steps: int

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
        self._coarsest_trial = max(self._floors.values())
        self._failures, self._has_remarked = 0.0, False

    def choice(self, kept: float | None) -> Choice:
        while True:
            estimate = self._from_a_window() or self._from_whole_runs()
            steps = self._steps_for(estimate)
            try:
                needed = self._past_the_opening(steps, estimate)
            except TrialError as failure:
                self._after(failure)
                continue
            if needed == steps:
                break
            self._floors["tolerance"] = needed
            if estimate.counts[0] >= needed / 3:  # the trials have seen those waves
                steps = needed
                break
            self._coarsest_trial = needed / 3
        cause = max(self._floors, key=self._floors.__getitem__)
        choice = Choice(
            step=self._trials.duration / steps,
            error=estimate(steps),
            set_by=cause if steps == round_count(self._floors[cause]) else "tolerance",
            trial_steps=self._trials.steps_taken,
        )
        if kept is None:
            return choice
        steps_kept = self._trials.duration / kept
        # The estimate knows nothing of what steps miss that are too long for the data or the opening.
        shortfall = max(self._floors["data"], self._floors["tolerance"]) / steps_kept
        unseen = self._tolerance * shortfall**self._order if shortfall > 1 + 1e-9 else 0.0
        return replace(
            choice, step=kept, error=min(max(estimate(steps_kept), unseen), 1.0), set_by="checkpoint"
        )

    def _from_a_window(self) -> Estimate | None:
        """From trials that stop early, where the rest of the run is like its first part.

        That is certain for free waves without loss. It is assumed where whole trials would cost more than
        the run, because stability lets them be no coarser.
        """
        system, first = self._system, round_count(self._coarsest_trial)
        free_from = max((each.last_change(self._tolerance) for each in self._courses), default=0.0)
        is_certain = not (system.nonlinearity or system.memory or system.damping is not None)
        if not (is_certain and free_from < _LONGEST_WINDOW):
            if not self._has_limit:
                return None
            is_certain, free_from = False, min(free_from, self._seen_by(first))
        share = free_from + _WINDOW * (1 - free_from)
        if not self._has_limit:
            first = max(first, math.ceil(_FEWEST_STEPS / share))
        # In steps of the first trial, such that those of the next end at its quarters too.
        multiple = SAMPLES if self._has_limit else 4
        length = multiple * math.ceil(share * first / multiple - 0.2)
        if not 0 < length <= _LONGEST_WINDOW * first:
            return None

        def finer(counts: list[Count], _: Estimate | None) -> Count:
            return Fraction(3 * first, 2) if self._has_limit and len(counts) == 1 else 2 * counts[-1]

        shares = [Fraction(length * k, first * SAMPLES) for k in range(1, SAMPLES + 1)]
        try:
            estimate = self._converged(first, finer, shares, math.inf if is_certain else 4 * first)
        except TrialError as failure:
            self._after(failure)
            return None
        return estimate if estimate and (is_certain or self._steps_for(estimate) <= 2 * first) else None

    def _seen_by(self, steps: int) -> float:
        """The share of the run by which each drive that is fast for these steps has shown its pace."""
        changes = (each.fastest_change(steps) for each in self._courses)
        return max(
            (2 * when for angle, when in changes if steps * angle ** (self._order + 1) > self._tolerance),
            default=0.0,
        )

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
        excess = (estimate.irregular() / self._tolerance) ** (1 / (order + 2))
        return _divisible(last * min(max(excess, ratio), 2))

    def _converged(
        self,
        steps: Count,
        finer: Callable[[list[Count], Estimate | None], Count],
        shares: list[Fraction],
        most: float = math.inf,
    ) -> Estimate | None:
        """Run ever finer trials, until the irregular part is within the tolerance or is noise."""
        trials: list[Trial] = []
        counts: list[Count] = []
        rests: dict[Count, float] = {}
        estimate = None
        while steps <= most:
            self._check_effort(steps, estimate)
            trials = trials[-2:]
            trials.append(self._trials.run(steps, shares))
            counts.append(steps)
            if len(trials) > 1:
                estimate = Estimate(trials, self._order, self._trials.norm, self._trials.first_norm)
                rests[steps] = rest = estimate.irregular()
                earlier = [each for count, each in rests.items() if count <= steps / 2]
                if rest <= self._tolerance or (earlier and earlier[-1] / 2 < rest < _NOISE):
                    return estimate
            steps = finer(counts, estimate)
        return None

    def _steps_for(self, estimate: Estimate) -> int:
        floor, noise = max(self._floors.values()), estimate.irregular()
        if self._system.nonlinearity:  # nothing shows that a longer step would be stable
            floor = max(floor, estimate.counts[0])
        steps = round_count(floor)
        while estimate.regular(steps) > max(
            _AIM * self._tolerance, noise * (noise > self._tolerance)
        ) or estimate.irregular(steps) > max(self._tolerance, noise):
            steps = round_count(steps + 1)
            self._check_effort(steps, None)
        return steps

    def _past_the_opening(self, steps: int, estimate: Estimate) -> int:
        allowed = max(self._tolerance, estimate.irregular()) * estimate.scale
        while allowed and opening_error(self._trials, steps, estimate.shares[0]) > allowed:
            steps = round_count(1.5 * steps)
            self._check_effort(steps, None)
        return steps

    def _after(self, failure: TrialError) -> None:
        """A stiff G needs shorter steps, but no step helps an equation that blows up."""
        is_early, steps = failure.taken < _EARLY, float(failure.steps)
        self._failures += 0.5 if is_early else 1
        if self._failures >= _MOST_FAILURES or 2 * steps > _MOST_STEPS:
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
            and estimate.difference / 2 < estimate.irregular()
            and not self._has_remarked
        ):
            self._has_remarked = True
            remark(
                self._system.comm,
                f"Choosing the step takes long: runs of {round(estimate.counts[-1]):,} steps are still "
                f"off by {rounded(estimate.irregular())}, in waves that they do not follow. If the data jump "
                "or have kinks, smooth them. Or raise time.tolerance, or give time.step a number.",
            )


def _divisible(steps: float) -> int:
    """Rounded up, so that as many of the samples fall on steps as that allows at little cost."""
    unit = next(each for each in (SAMPLES, 4, 2, 1) if steps >= 4 * each or each == 1)
    return unit * math.ceil(steps / unit - 1e-9)
