"""What a region of a case file takes from [material]."""

from typing import Any

from wavehmm.physics import KINDS, Physics, Scalar
from wavehmm.problem.material import IMAGE_KEYS
from wavehmm.problem.properties import AT_A_FREQUENCY, PROPERTY_KEYS, among, gives_stiffness, not_overridden
from wavehmm.problem.schema import usual_key

type Table = dict[str, Any]

# No value of these keys stands for their default, so a region declines them with `false`.
DECLINABLE_KEYS = ("epsilon", "dataset", "spacing", "void", *PROPERTY_KEYS)


def is_whole(table: Table) -> bool:
    """Whether it describes a material, and not just what the regions share."""
    has_phases = "phases" in table and bool(table.keys() & {"image", "mesh"})
    return has_phases or any(gives_stiffness(table, kind) for kind in KINDS.values())


def inherited(base: Table, own: Table) -> Table:
    """Every key that does not clash with the region's own structure or properties."""
    kind = _kind(base | own)
    given = [name for name in own if own[name] is not False or name not in DECLINABLE_KEYS]
    is_one_substance = gives_stiffness(given, kind) and ("phases" not in own or "a" in own)
    structure = {"void", *(among(base, kind.stiffness_ways) if gives_stiffness(base, kind) else ())}
    clashing: set[str] = set()
    if is_one_substance:
        clashing |= {"image", "mesh", "phases", "nearest", "void"}
    if "phases" in own:
        clashing |= structure
    if "mesh" in own or "image" in own:
        # Only formulas in `pixel` carry over, to another image.
        clashing |= {"image", "mesh"} | (set() if "image" in own and "image" in base else structure)
    if "mesh" in own or (is_one_substance and "image" not in own):
        clashing |= set(IMAGE_KEYS)
    return {name: base[name] for name in not_overridden(base, given, kind) if name not in clashing}


def without_idle_frequency(table: Table) -> Table:
    """A shared frequency need not be of use in every region."""
    phases = table.get("phases")
    tables = [table, *(phases.values() if isinstance(phases, dict) else ())]
    names = {
        usual_key(name)
        for each in tables
        if isinstance(each, dict)
        for name in each
        if each[name] is not False
    }
    return table if names & AT_A_FREQUENCY else {name: table[name] for name in table if name != "frequency"}


def _kind(table: Table) -> type[Physics]:
    """An unknown one is refused later."""
    return KINDS.get(usual_key(str(table.get("kind"))), Scalar)
