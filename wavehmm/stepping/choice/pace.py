"""Checking, in the run itself, that its later part is no harder than the part that the trials took."""

import math
from collections.abc import Iterator

import numpy as np

from wavehmm.problem import Time
from wavehmm.runtime.notices import notice
from wavehmm.runtime.threads import one_thread
from wavehmm.runtime.wording import rounded
from wavehmm.stepping.choice.drives import error_constant
from wavehmm.stepping.choice.search import Choice, round_count
from wavehmm.stepping.loop import SCHEMES, State

SPED_UP = "The solution changes faster in the run"
_LATER_LOOKS = 12
_NOTABLE = 3  # times the tolerance
# G and damping make a step err by more than a free wave of the same pace does.
_MARGIN = 8


def watch_pace(states: Iterator[State], choice: Choice, time: Time) -> Iterator[State]:
    """The same states. It adds to `choice.paces`, and a notice comes just before the last. Collective.

    A scheme of order p errs in each step by a multiple of the solution's difference of order p + 1.
    That difference, relative to the solution, is the pace.
    """
    assert choice.tested
    (start, until), order = choice.tested, SCHEMES[time.scheme].order
    # Those of u, and those of u's change in a step, which stands for v.
    weights = np.diff(np.eye(order + 3), order + 1, axis=0)
    weights = np.array([weights[0], (weights[1] - weights[0]) / choice.step])
    lead = (order + 3) * choice.step
    times = [(start + until) / 2, until, *np.linspace(until, time.end, _LATER_LOOKS + 1)[1:]]
    due = [each - lead for each in times if each > max((at for at, _, _ in choice.paces), default=start)]
    sums, count = np.empty(0), 0
    for state in states:
        if count or (due and state.time >= due[0] - choice.step / 2):
            with one_thread():
                values = state.own_values()[0]
                sums = weights[:, count, None] * values + (sums if count else 0.0)
                count = (count + 1) % (order + 3)
                if not count:
                    squares = state.quadratic_forms(sums[0])[1] + state.quadratic_forms(sums[1])[0]
                    choice.paces.append(
                        (state.time, math.sqrt(abs(squares)), math.sqrt(2 * abs(state.energy)))
                    )
                    due = [each for each in due[1:] if each > state.time]
        if state.step == state.steps:
            _judge(choice, time, order, state)
        yield state


def _judge(choice: Choice, time: Time, order: int, state: State) -> None:
    assert choice.tested
    start, until = choice.tested
    times, differences, norms = np.reshape(choice.paces, (-1, 3)).T
    is_later, steps = times > until + choice.step, (time.end - start) / choice.step
    if not (is_later.any() and norms.any()):
        return
    pace = differences[is_later].mean() / norms.max()
    error = pace * steps * error_constant(SCHEMES[time.scheme])
    # That is too much where errors do not add up, which the trials have shown.
    if norms[~is_later].any() and (tested := differences[~is_later].max() / norms[~is_later].max()):
        error = min(_MARGIN * error, choice.error * pace / tested)
    if error > _NOTABLE * time.tolerance:
        choice.error = min(float(error), 1.0)
        enough = round_count(steps * (_MARGIN * error / time.tolerance) ** (1 / order))
        notice(
            state.u.function_space.mesh.comm,
            f"{SPED_UP} than the choice of the step allowed for. So the time error "
            f"may be {rounded(choice.error)}, above time.tolerance = {time.tolerance:g}. "
            f"Set time.step = {(time.end - start) / enough:.12g}.",
        )
