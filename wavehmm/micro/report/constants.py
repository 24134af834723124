"""The engineering constants of a solid, from its compliance."""

import itertools

import numpy as np

from wavehmm.algebra import tensors
from wavehmm.physics import Physics

_ROUNDING = 1e-10


def engineering_constants(physics: Physics, tensor: np.ndarray) -> dict[str, float | None]:
    """E1, …, nu12, …, G12, …, each under a single stress; nu_ij is −ε_j/ε_i under a stress along x_i.

    A modulus is 0 where the solid gives way to that stress, and a ratio None where either strain is free.
    """
    d, names = physics.dimension, physics.strain_names
    bears = tensors.diagonals(tensors.null_projector(tensor)) < _ROUNDING
    # The filler acts only on stresses that the solid does not bear.
    compliance = np.linalg.inv(tensor + tensors.filler(tensor)) if bears.any() else tensor
    moduli = np.divide(1, tensors.diagonals(compliance), out=np.zeros(len(tensor)), where=bears).tolist()
    constants: dict[str, float | None] = {f"E{i + 1}": moduli[i] for i in range(d)}
    for i, j in itertools.permutations(range(d), 2):
        coupling = -float(compliance[j, i])
        is_zero = abs(coupling) * np.sqrt(moduli[i] * moduli[j]) < _ROUNDING
        ratio = 0.0 if is_zero else coupling * moduli[i]
        constants[f"nu{i + 1}{j + 1}"] = ratio if bears[i] and bears[j] else None
    return constants | {f"G{name}": modulus for name, modulus in zip(names[d:], moduli[d:], strict=True)}
