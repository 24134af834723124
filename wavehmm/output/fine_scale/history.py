"""What the memory model's corrector needs to know of the past."""

import numpy as np

from wavehmm.macro.meshes.point_values import by_node
from wavehmm.runtime.errors import InputError
from wavehmm.simulation import State

# Rates a factor √2 apart reproduce any rate between them to about 1e-6.
_RATES_IN_AN_OCTAVE = 2
_MARGIN = 4.0


class History:
    """u0 and filtered copies of u, p_j′ + μ_j p_j = u_t with p_j(0) = 0, at some nodes. Not collective.

    The run's own modes may be interpolated and have no shapes. But any mode of a real unit cell with a rate
    near `slowest` to `fastest` is a fixed combination of these copies.
    """

    def __init__(
        self, nodes: np.ndarray, value_shape: tuple[int, ...], slowest: float, fastest: float
    ) -> None:
        self.nodes = nodes
        self._rates = np.empty(0)
        self._s, self._inverse = np.empty((0, 1)), np.empty((0, 0))
        if slowest <= fastest:
            first, last = np.rint(_RATES_IN_AN_OCTAVE * np.log2([slowest / _MARGIN, fastest * _MARGIN]))
            rates = 2 ** (np.arange(first, last + 1) / _RATES_IN_AN_OCTAVE)
            self._rates = np.append(0.0, rates)
            self._s = 1j * np.geomspace(rates[0] / 100, rates[-1] * 100, 4 * len(rates) + 40)[:, None]
            self._inverse = np.linalg.pinv(self._gains(self._rates), rcond=1e-10)
        self.fields = np.zeros((len(nodes), *value_shape, 1 + len(self._rates)))  # u0, then the copies
        self._is_restored = False
        self._last: tuple[float, np.ndarray] | None = None

    def observe(self, state: State) -> None:
        """Exact for a u that is linear within each step. Collective, as `state.u` is."""
        u = by_node(state.u)[self.nodes, ..., None]
        if self._last is None:
            if not self._is_restored:
                if state.time != 0:
                    raise InputError(
                        "The fine-scale field of the memory model needs every state from t = 0, but the "
                        f"first is at t = {state.time:g}. Start the run again with output.window set."
                    )
                self.fields[..., :1] = u
        elif state.time > self._last[0]:
            decay = self._rates * (state.time - self._last[0])
            share = np.divide(-np.expm1(-decay), decay, out=np.ones_like(decay), where=decay > 0)
            self.fields[..., 1:] = np.exp(-decay) * self.fields[..., 1:] + share * (u - self._last[1])
        self._last = state.time, u

    def restore(self, fields: np.ndarray) -> None:
        self.fields[:], self._is_restored = fields, True

    def combination(self, rates: np.ndarray) -> np.ndarray:
        """The factors (rates, copies) that turn the copies into those with other `rates`."""
        return (self._inverse @ self._gains(rates)).T

    def _gains(self, rates: np.ndarray) -> np.ndarray:
        gains = self._s / (self._s + rates)
        return np.concatenate([gains.real, gains.imag])
