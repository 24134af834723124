"""Known solutions that a source holds in place. They are no free waves, and build up no phase error."""

from contextlib import suppress

import numpy as np

from wavehmm.accuracy.rays import Elements, drawn
from wavehmm.resolution import scattered
from wavehmm.runtime.errors import InputError

_PLACES, _INSTANTS = 256, 5
# A source below this share of the inertia leaves the wave free.
_SLIGHT = 0.1
_LAG = 1e-4  # of the run


def is_held_in_place(elements: Elements, start: float, end: float) -> bool:
    """Whether `equation.exact` needs a source that is comparable to its inertia. Collective."""
    equation, comm = elements.checked.equation, elements.comm
    if equation.exact is None or equation.source.is_zero or end <= start:
        return False
    chosen = drawn(np.ones(elements.middles.elements), _PLACES, comm)
    x, lag, sizes = elements.middles.points(chosen)[:, 0].T, _LAG * (end - start), np.zeros(2)
    with suppress(InputError), np.errstate(all="ignore"):  # the run reports what is wrong with them
        for t in np.interp(scattered(_INSTANTS, 1)[:, 0], (0, 1), (start + lag, end - lag)):
            before, now, after = (equation.exact(x=x, t=t + shift) for shift in (-lag, 0.0, lag))
            inertia = elements.inertias(chosen) * (before - 2 * now + after) / lag**2
            sizes += np.nansum(np.abs(equation.source(x=x, t=t))), np.nansum(np.abs(inertia))
    source, inertia = comm.allreduce(sizes)
    return bool(source > _SLIGHT * inertia)
