"""The range of each material key, and what to say of a value outside it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

_PORES = 'For a pore, set `void`, or give its phase as "void"'
_NO_SHEAR = (
    'it must be positive. For a pore, set `void`. A problem that is liquid throughout has kind = "fluid"; '
    "a liquid within a solid needs a small shear stiffness"
)
_NO_DAMPING = "it must be finite and not negative. Correct it; 0 means no damping"

# The bounds that a value lies strictly between, and the fault if it does not.
_OPEN_RANGES = {
    "a": (0, np.inf, f"a must be positive everywhere. {_PORES}"),
    **dict.fromkeys(
        ("density", "speed", "young", "bulk", "p_speed"), (0, np.inf, f"it must be positive. {_PORES}")
    ),
    **dict.fromkeys(("shear", "s_speed"), (0, np.inf, _NO_SHEAR)),
    "poisson": (-1, 0.5, "Poisson's ratio must lie between −1 and 0.5, ends excluded. For rubber, take 0.49"),
    "lame": (-np.inf, np.inf, "it must be finite"),
    **dict.fromkeys(
        ("quality", "s_quality"),
        (0, np.inf, "Q must be positive. For no damping, leave it out, or in a phase set attenuation = 0"),
    ),
    "frequency": (0, np.inf, "it must be positive. Give the frequency at which the damping was measured"),
}
_NOT_NEGATIVE = {
    "beta": "β must be finite and not negative. Correct it; 0 means no damping",
    **dict.fromkeys(("attenuation", "bulk_viscosity", "shear_viscosity"), _NO_DAMPING),
}
# What a wave meets of these keys is as much their reciprocal as themselves.
POSITIVE_KEYS = frozenset({"stiffness", *(key for key, (lower, _, _) in _OPEN_RANGES.items() if lower == 0)})


@dataclass(frozen=True)
class Demand:
    """Where the values of `key` are acceptable, and the cause and remedy where they are not."""

    key: str
    is_met: np.ndarray
    fault: str


def demands_on_each(numbers: Mapping[str, np.ndarray]) -> Iterator[Demand]:
    """For keys that hold one number at each place."""
    for key, values in numbers.items():
        if key in _OPEN_RANGES:
            lower, upper, fault = _OPEN_RANGES[key]
            yield Demand(key, (values > lower) & (values < upper), fault)
        elif key in _NOT_NEGATIVE:
            yield Demand(key, (values >= 0) & (values < np.inf), _NOT_NEGATIVE[key])
