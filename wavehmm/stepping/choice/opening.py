"""Waves in the start that are so fast that all trial runs treat them alike, and so agree on a wrong result.

A scheme that damps stiff modes wipes them out. The midpoint rule turns their sign in each step, so that
they stand still at even steps. Both show in the first few steps.
"""

import math
from fractions import Fraction

from wavehmm.stepping.choice.trials import Trials

# Of a wave with ωτ ≫ 1, one step of a scheme that damps it leaves about this over ωτ.
_LEFT_OVER = 8


def opening_error(trials: Trials, steps: int, until: float) -> float:
    """The size of their error at the share `until` of a run of `steps`. Collective."""
    taken = [3**k for k in range(max(int(math.log(max(steps * until / 4, 1), 3)), 1) + 1)]
    shares = [Fraction(each, steps) for each in taken]
    coarse, fine = (trials.run(count, shares).samples for count in (steps, 2 * steps))
    defects = [fine[share] - coarse[share] for share in shares]
    sizes, rates = [trials.norm(each) for each in defects], [trials.norm.rates(each) for each in defects]
    # What the equation's own damping leaves of each.
    errors = [
        size * math.exp(-decay * until * trials.duration)
        for size, (_, decay) in zip(sizes, rates, strict=True)
    ]
    if sizes[1] < sizes[0] / 2:
        errors[0] *= max(rates[0][0] * trials.duration / steps / _LEFT_OVER, 1.0)
    # What the scheme leaves, where it rings on although the equation does not.
    fading = min(sizes[-1] / sizes[-2], 1.0) if sizes[-2] else 1.0
    ringing = sizes[-1] * fading ** max((until * steps - taken[-1]) / (taken[-1] - taken[-2]), 0.0)
    return max(*errors, ringing)
