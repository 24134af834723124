"""How much of a material's damping the cell problems need to know."""

from dataclasses import dataclass, replace

import numpy as np

from wavehmm.micro.materials.constituents import Constituents, are_same, constant
from wavehmm.micro.materials.values import Places
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import model_setting, shown


@dataclass(frozen=True)
class Damping:
    """β as a number that depends on x alone, times a rest that is `in_the_cell`.

    (a + sβ)_eff depends on the product sβ alone, so that number needs no cell problem. `factor` gives it, and
    without one it is 1. If β `follows_stiffness` the rest is a itself, and the cell problems have no β.
    """

    in_the_cell: Constituents
    factor: Constituents | None = None
    follows_stiffness: bool = False

    @property
    def can_have_memory(self) -> bool:
        return self.in_the_cell.has("damping")

    def factors(self, points: np.ndarray) -> np.ndarray:
        """(n, 1), at points (n, d). Bad values are refused."""
        if self.factor is None:
            return np.ones((len(points), 1))
        return self.factor.checked_at(Places(x=points.T)).coefficient(self.factor.quantities[0])[:, None]


def split_damping(constituents: Constituents, model: str, is_frozen: bool, key: str) -> Damping:
    """Refuses a β that the model cannot describe."""
    whole = constituents.only("stiffness", "damping")
    if not whole.has("damping"):
        return Damping(whole)

    def is_slow(part: Constituents) -> bool:
        """Under the memory model, what moves within an unfrozen cell belongs to it."""
        return model != "memory" or is_frozen or not part.variables

    undamped = replace(whole.only("stiffness"), quantities=whole.quantities)
    if whole.has("retardation") and (times := whole.throughout("retardation")) and is_slow(times):
        return Damping(undamped, times, follows_stiffness=True)
    uniform = whole.throughout("damping")
    if uniform and is_slow(uniform) and (beta := uniform.members[0].get("beta")):
        return Damping(undamped.without((), beta=constant(beta.key, 1)), uniform)
    if model == "classical" and not uniform:
        raise _varies(whole, key)
    return Damping(whole)


def _varies(whole: Constituents, key: str) -> InputError:
    ways = whole.physics.damping_ways
    names = [name for way in ways for name in way]
    own = [{name: member[name] for name in names if name in member} for member in whole.members if member]
    first = next(filter(None, own))
    other = [each for each in own if each and not are_same(each, first)][:1]
    tables = [next(iter(each.values())) for each in (first, *other)]
    named = " and ".join(f"{table.key} = {shown(table.text)}" for table in tables)
    simple = "one β" if "beta" in first else "one `quality`"
    return InputError(
        f"{named}: β varies within the unit cell, which the classical model cannot describe. "
        f"Set {model_setting(key, 'memory')}, or give {simple} that depends on x alone."
    )
