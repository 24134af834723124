"""Looking at a run's own solution now and then, to find its waves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from wavehmm.accuracy.advice import judge
from wavehmm.accuracy.bands import LONGEST_LAG, SHORTEST_LAG, Band
from wavehmm.accuracy.curvature import Curvature
from wavehmm.accuracy.differences import Differences, Weights
from wavehmm.accuracy.history import Look, travels_of
from wavehmm.accuracy.manufactured import is_held_in_place
from wavehmm.accuracy.phase import Train, Waves, is_steep
from wavehmm.accuracy.rays import Elements, drawn
from wavehmm.macro.discretization import Discretization
from wavehmm.problem import Time
from wavehmm.runtime.threads import one_thread
from wavehmm.stepping.loop import State

_FEWEST_LOOKS, _MOST_LOOKS, _STEPS_A_LOOK = 3, 24, 60
_LEAST_LAGS = 12  # in a run
_MOST_WAITS = 2
_RAYS = 96
# A wave below this share of u gives way to a slower and larger one, if that has this share of its energy.
_RIPPLE, _SLOW = 0.05, 0.1
_GOLDEN = (math.sqrt(5) - 1) / 2
# With fewer nodes in a wavelength, the solution does not show how short the wave would be.
_FEWEST_NODES = 8

type Finder = Callable[[], list[Train]]


class WaveWatch:
    """Finds `waves` by the end of a run, and gives the notice. Collective.

    A look takes u at four steps, whose lag it lengthens until that suits the wave.
    """

    def __init__(self, discretization: Discretization, time: Time) -> None:
        self._discretization, self._time = discretization, time
        self._looks: list[tuple[Look, Finder | None]] = []
        self._start: float | None = None
        self.waves: Waves | None = None
        self._comm, self._largest = discretization.comm, 0.0
        self._shots: list[np.ndarray] = []
        # It may have seen only the ripples on a slower wave.
        self._doubted: tuple[Look, Finder | None] | None = None
        self._due, self._lag, self._waits, self._count = 0, 1, 0, 0

    @property
    def looks(self) -> list[Look]:
        """Those so far. Their trains are found only now, lest that slow the steps down. Collective."""
        with one_thread(), np.errstate(all="ignore"):
            self._looks = [
                (replace(look, trains=find()) if find else look, None) for look, find in self._looks
            ]
        return [look for look, _ in self._looks]

    def resume(self, looks: Sequence[Look]) -> None:
        """Count errors from t = 0, with the looks that were taken before the first state."""
        self._looks, self._start = [(look, None) for look in looks], 0.0

    def follow(self, states: Iterator[State]) -> Iterator[State]:
        """The same states. The notice comes just before the last."""
        d, first = self._discretization, next(states)
        with one_thread():
            is_free = not is_held_in_place(self._elements, first.time, self._time.end)
        self._step = (self._time.end - first.time) / max(first.steps, 1)
        state: State | None = first
        while state:
            if is_free and state.step == self._due:
                with one_thread(), np.errstate(all="ignore"):
                    self._shoot(state)
            if state.step == state.steps:
                start, end = first.time if self._start is None else self._start, self._time.end
                with one_thread():
                    travels = travels_of(self.looks, start, end, self._elements.rule)
                    self.waves = judge(travels, self._elements, self._time, start, d.system)
            yield state
            state = next(states, None)

    def _shoot(self, state: State) -> None:
        self._shots.append(state.u.x.array.copy())
        if len(self._shots) < 4:
            self._due += self._lag
            return None
        moved, lag, doubted = Differences(self._shots, self._weights), self._lag, self._doubted
        sums, left = moved.sums, state.steps - state.step
        longest = min(left // 3, state.steps // _LEAST_LAGS)
        if 0 < sums.angle < SHORTEST_LAG and lag < longest:
            return self._go_on(state, min(max(int(lag / sums.angle), 2 * lag), longest))
        if sums.angle and moved.turning > max(sums.mixed, 0) and self._waits < _MOST_WAITS and lag <= left:
            # A standing wave is near rest, and tells more a little later.
            self._shots, self._due, self._waits = self._shots[1:], state.step + lag, self._waits + 1
            return None
        if sums.angle > LONGEST_LAG and lag > 1 and longest and not doubted:  # a shorter wave has come
            return self._go_on(state, 1)
        look, find = found = doubted if doubted and not sums.is_clean else self._look(state, moved)
        if doubted and not (
            find and look.size > max(2 * doubted[0].size, _RIPPLE) and look.energy > _SLOW * doubted[0].energy
        ):
            look, find = found = doubted
        if find and (found is doubted or sums.is_ragged or look.size < _RIPPLE) and lag < longest:
            self._doubted = found
            return self._go_on(state, min(3 * lag, longest))
        self._looks.append(found)
        return self._plan(state)

    def _go_on(self, state: State, lag: int) -> None:
        self._shots, self._lag, self._due, self._waits = self._shots[-1:], lag, state.step + lag, 0

    def _plan(self, state: State) -> None:
        """Looks are closer at first, for waves that soon leave, and uneven, so that no period hides."""
        self._count += 1
        count = min(max(state.steps // _STEPS_A_LOOK, _FEWEST_LOOKS), _MOST_LOOKS)
        spacing = min(state.steps / count, max(2 * state.step, _STEPS_A_LOOK))
        length = 3 * self._lag + 3
        self._due = state.step + max(round(spacing * (0.7 + 0.6 * self._uneven)) - length, 1)
        if self._due + length > state.steps:
            self._due = state.steps - length if state.steps - length > state.step + spacing / 4 else -1
        self._shots, self._lag, self._waits, self._doubted = [], 1, 0, None

    @property
    def _uneven(self) -> float:
        return (0.5 + self._count * _GOLDEN) % 1

    def _look(self, state: State, moved: Differences) -> tuple[Look, Finder | None]:
        """With what finds its trains, if it has any."""
        lag, sums = self._lag * self._step, moved.sums
        look = Look(trains=[], step=self._step, scheme=self._time.scheme, time=state.time - 1.5 * lag)
        if (band := sums.band(lag)) is None:
            return replace(look, energy=sums.signal / lag / lag if sums.angle else 0.0), None
        self._largest = max(self._largest, moved.size)
        # The squares of a tone's amplitude in phase with the velocity, and across it.
        angle = min(band.centre * lag, LONGEST_LAG)
        chord = 2 * math.sin(angle / 2)
        moving, displaced = sums.signal / chord**2, moved.turning / (chord * math.sin(angle)) ** 2
        inertia, stiffness, damping = state.quadratic_forms(moved.rate[: len(moved.slow)])
        energy = (moving + displaced) * band.centre * band.centre
        if not (0 < energy < math.inf and inertia > 0 and 0 < stiffness < math.inf):
            return look, None
        own_frequency = math.sqrt(stiffness / inertia)
        if band.centre * self._step > LONGEST_LAG:  # so long a step slows the wave down to its own pace
            band = band.scaled(max(own_frequency / band.centre, 1.0))
        look = replace(
            look,
            energy=energy,
            kinetic=moving / (moving + displaced),
            size=math.sqrt((moving + displaced) / max(self._largest, moving + displaced)),
            loss=max(damping / inertia, 0.0),
        )
        slow, fast = moved.by_node()
        nodes = drawn(slow + fast, _RAYS, self._comm, self._uneven)
        hessians, slow_parts = (
            self._curvature.hessians(nodes, moved.rate),
            slow[nodes] / (slow[nodes] + fast[nodes]),
        )
        return look, partial(self._trains, band, lag, own_frequency, nodes, hessians, slow_parts)

    def _trains(
        self,
        band: Band,
        lag: float,
        own_frequency: float,
        nodes: np.ndarray,
        hessians: np.ndarray,
        slow_parts: np.ndarray,
    ) -> list[Train]:
        """`own_frequency` is that of a free wave with the motion's shape."""
        elements = self._curvature.element_of[nodes]
        rays = self._elements.rays_of(elements, np.ones(len(nodes)), hessians).of_all_ranks(self._comm)
        slow_parts = np.concatenate(self._comm.allgather(slow_parts))
        # A load or a stiff G can make a long wave swing faster than it would by itself.
        is_smooth = rays.mean(own_frequency / rays.speeds * rays.spacings) < math.tau / _FEWEST_NODES
        slowing = min(own_frequency / band.centre, 1.0) if is_smooth else 1.0
        trains, branches = [], rays.branches()
        # Two kinds of wave together look broader than either is, which makes up for the differences.
        if is_steep(self._elements.rule, self._time.scheme) and len(branches) == 1:
            band = band.widened(lag)
        for chosen in branches:
            # P and S waves from initial values share their wavelength, and driven ones their frequency.
            ours, everyone = (
                (np.sum(1 - each) + 1) / (np.sum(each) + 1) for each in (slow_parts[chosen], slow_parts)
            )
            own_band = band.scaled((ours / everyone) ** 0.25)
            wavenumbers = slowing * own_band.centre / rays.speeds[chosen]
            trains.append(rays[chosen].train(own_band, wavenumbers, self._elements.degree, chosen.mean()))
        return trains

    @cached_property
    def _weights(self) -> Weights:
        return Weights(self._discretization)

    @cached_property
    def _elements(self) -> Elements:
        d = self._discretization
        rows = d.coefficients.index.reshape(d.quadrature.shape)
        return Elements(d.checked, d.coefficients, rows[:, rows.shape[1] // 2])

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self._discretization.space, self._discretization.checked.rule)
