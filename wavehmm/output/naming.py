"""What files and pictures call the quantities of each kind of wave."""

from dataclasses import dataclass

from wavehmm.physics import Physics


@dataclass(frozen=True, kw_only=True)
class Words:
    """For u, u_t, ρ, a, D u and a D u. `inertia`, `strain` and `stress` also name arrays in files."""

    u: str = "displacement"
    v: str = "velocity"
    inertia: str = "density"
    tensor: str = "coefficient"
    tensor_letter: str = "a"
    strain: str = "grad_u"
    strain_title: str = "gradient"
    strain_letter: str = "(∇u)"
    stress: str = "flux"


_WORDS = {
    "scalar": Words(),
    "fluid": Words(u="pressure", v="rate of pressure", inertia="compressibility"),
    "elastic": Words(
        tensor="stiffness",
        tensor_letter="C",
        strain="strain",
        strain_title="strain",
        strain_letter="e",
        stress="stress",
    ),
}


def words_of(physics: Physics) -> Words:
    return _WORDS[physics.kind]


def component_names(value_shape: tuple[int, ...]) -> list[str]:
    """What follows `u` in the name of each of its components."""
    return [str(number + 1) for number in range(value_shape[0])] if value_shape else [""]


def entry_names(physics: Physics) -> list[list[str]]:
    """The indices of a's entries. They are Voigt's in a solid, where 66 is the shear in the plane."""
    pairs = [(int(name[0]), int(name[-1])) for name in physics.strain_names]
    numbers = [i if i == j else 9 - i - j for i, j in pairs]
    return [[f"{row}{column}" for column in numbers] for row in numbers]
