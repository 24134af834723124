"""Waves in the start that are so fast that all trial runs treat them alike, and so agree on a wrong result.

A scheme that damps stiff modes wipes them out. The midpoint rule turns their sign in each step, so that
they stand still at even steps. Both show in the first few steps.
"""

import math
from fractions import Fraction

from wavehmm.stepping.choice.estimate import Estimate
from wavehmm.stepping.choice.trials import Trials

# Of a wave with ωτ ≫ 1, one step of a scheme that damps it leaves about this over ωτ.
_LEFT_OVER = 8
# Waves with a smaller ωτ are followed well enough for the trials to show their error.
_FAST = 0.7


def opening_error(trials: Trials, steps: int, estimate: Estimate) -> float:
    """Their error in a run of `steps`, measured like the `estimate`'s. Collective."""
    until = float(estimate.shares[0])
    odd = [3**k for k in range(max(int(math.log(max(steps * until / 4, 1), 3)), 1) + 1)]
    last, tau = odd[-1], trials.duration / steps
    shares = {each: Fraction(each, steps) for each in (*odd, last - 1, last - 2)}
    coarse, fine = (trials.run(count, shares.values()).samples for count in (steps, 2 * steps))
    defects = {each: fine[share] - coarse[share] for each, share in shares.items()}
    sizes = {each: trials.norm(defects[each]) for each in odd}

    def measured(size: float, rate: float) -> float:
        """Of what fades at this rate, in units of the run."""
        return size * max(math.exp(-rate * until) / estimate.peak, math.exp(-rate) / estimate.scale)

    errors = [0.0]
    for each in odd:
        frequency, decay = trials.norm.rates(defects[each])
        if frequency * tau > _FAST:
            is_wiped_out = each == 1 and sizes[3] < sizes[1] / 2
            size = sizes[each] * (max(frequency * tau / _LEFT_OVER, 1.0) if is_wiped_out else 1.0)
            errors.append(measured(size, decay * trials.duration))
    # What changes its sign in each step fades as the scheme lets it, whatever the equation's damping.
    ringing = trials.norm(defects[last] - 2 * defects[last - 1] + defects[last - 2]) / 2
    fading = min(sizes[last] / sizes[odd[-2]], 1.0) if sizes[odd[-2]] else 1.0
    rate = -math.log(max(fading, 1e-16)) * steps / (last - odd[-2])
    return max(*errors, measured(ringing, rate))
