"""How long a scheme's steps may be on another mesh, and what they cost there, without building it.

Costs are about nanoseconds on one core. Only their ratios are shown; docs/accuracy.md has measurements.
"""

import math

import numpy as np

from wavehmm.accuracy.dispersion import highest_frequency
from wavehmm.accuracy.rays import Elements
from wavehmm.macro.quadrature import Rule
from wavehmm.problem import SchemeName

# By scheme: a step's products with A, its solves with M, those with the step's matrix, and its values of G.
# The six solves of imex4 start from better guesses than the others.
_WORK: dict[str, tuple[float, float, float, float]] = {
    "imex": (1, 0, 1, 2),
    "implicit-midpoint": (1, 0, 1, 4),
    "crank-nicolson": (1, 0, 1, 4),
    "explicit-midpoint": (2, 2, 0, 2),
    "imex4": (6, 0, 4.5, 7),
    "explicit4": (3, 3, 0, 3),
}
# The largest ωτ, and the largest τ times a rate of decay, at which an explicit scheme is stable.
EXPLICIT = {"explicit-midpoint": (0.5, 2.0), "explicit4": (3.39, 2.79)}
_ANY_DAMPING = 1.25  # shortens the step of the stiffest modes by up to this factor
_CALL, _SOLVE, _MOVING_SIDE = 1e4, 2e5, 2e5  # for any size
_VECTORS, _LOAD, _SPECTRAL_SOLVE = 1.5, 6.0, 55.0  # for an unknown


class Effort:
    """For the case of these elements with another rule, on elements that are `refinement` times smaller.

    Collective.
    """

    def __init__(self, elements: Elements) -> None:
        checked, self._rates = elements.checked, elements.fastest_rates()
        self._checked, topology = checked, checked.mesh.topology
        self._dimension, self._components = topology.dim, checked.physics.components
        self._elements = topology.index_map(topology.dim).size_global
        self.has_viscosity, self._drag = bool(self._rates[1].any()), elements.fastest_drag()
        sides, axes = checked.boundaries.absorbing, np.arange(topology.dim)
        facing = np.abs(sides.normals).argmax(axis=-1) if sides else axes[:0]
        self._is_open = checked.comm.allreduce(np.isin(axes, facing).astype(int)) > 0

    def fastest(self, rule: Rule, refinement: np.ndarray) -> tuple[float, float]:
        """Roughly, the highest frequency and the highest rate of decay."""
        squared, decay = self._rates @ refinement**2 * highest_frequency(rule.degree, rule.is_lobatto) ** 2
        return math.sqrt(squared), decay + self._drag

    def stable_step(self, rule: Rule, refinement: np.ndarray, scheme: SchemeName) -> float:
        if scheme not in EXPLICIT:
            return math.inf
        frequency, decay = self.fastest(rule, refinement)
        # An open side damps its own nodes, whose mass is this small a share of an element's.
        shares = (rule.degree + 1) * (rule.degree + (not rule.is_lobatto))
        decay += shares * (np.sqrt(self._rates[0]) * refinement) @ self._is_open
        frequency *= _ANY_DAMPING if decay else 1.0
        pace = math.hypot(*np.divide((frequency, decay), EXPLICIT[scheme]))
        return 1 / pace if pace else math.inf

    def unknowns(self, rule: Rule, refinement: np.ndarray) -> float:
        checked = self._checked
        if counts := getattr(checked.problem.domain, "elements", None):
            solid = checked.unknowns / np.prod(np.multiply(counts, checked.rule.degree) + 1.0)
            return float(solid * np.prod(counts * refinement * rule.degree + 1))
        return float(checked.unknowns * np.prod(refinement * rule.degree / checked.rule.degree))

    def of_a_step(self, rule: Rule, refinement: np.ndarray, scheme: SchemeName, step: float) -> float:
        products, mass_solves, solves, loads = _WORK[scheme]
        equation, d = self._checked.equation, self._dimension
        overlap = (1 + 1 / rule.degree) ** d  # points of elements to a node
        if rule.is_lobatto:
            product = overlap * (0.8, 1.3, 2.6)[d - 1] * (1 + 0.2 * (self._components - 1))
            mass_iterations = 0.0
        else:
            entries = self._components * (rule.degree + 2) ** d * (1 if rule.shape[0] in "iqh" else 0.8)
            product, mass_iterations = 0.25 * entries, 5.0 * d
        frequency, decay = self.fastest(rule, refinement)
        iterations = mass_iterations + 2 + 4 * math.sqrt((frequency * step / 2) ** 2 + decay * step / 2)
        solve = min(
            iterations * (product + _VECTORS) + _SPECTRAL_SOLVE * rule.is_lobatto,
            (50, 250, 2000)[d - 1] * self._components,
        )
        loads *= 0.5 * ("t" in equation.source.variables) + (not equation.nonlinearity.is_zero)
        each = (
            products * (product * (1 + self.has_viscosity) + self._is_open.any() + _VECTORS)
            + mass_solves * mass_iterations * (product / self._components + _VECTORS)
            + solves * solve
            + loads * overlap * _LOAD
        )
        calls = (products + loads) * _CALL + (solves + mass_solves * (not rule.is_lobatto)) * _SOLVE
        calls += _MOVING_SIDE * self._checked.boundaries.dirichlet.moves
        return each * self.unknowns(rule, refinement) / self._checked.comm.size + calls
