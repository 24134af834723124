"""Whether the elements at a point source can launch its wave."""

import math

import numpy as np

from wavehmm.accuracy.rays import Elements
from wavehmm.problem import HIGHEST_DEGREES
from wavehmm.runtime.notices import notice

_NOTABLE_ERROR, _AIM = 0.05, 0.01
_NO_STIFFNESS = 1e-9


def check_point_sources(elements: Elements, period: float) -> None:
    """By reciprocity, a source sends a plane wave as well as its load reads one. Collective.

    A force reads a value, which is right wherever the mesh carries the wave. A moment tensor reads a slope.
    """
    loads, comm, d = elements.checked.point_loads, elements.comm, elements.physics.dimension
    if not loads.keys:
        return

    def by_source(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(loads.keys), *values.shape[1:]), values.dtype)
        np.add.at(sums, loads.rows, values)
        return comm.allreduce(sums)

    directions = np.vstack([np.eye(d), np.ones(d) / math.sqrt(d)])
    tensors = by_source(elements.tensors(loads.elements))[:, None]
    moduli, shapes = np.linalg.eigh(elements.physics.acoustic_tensor(tensors, directions))
    moduli[moduli <= _NO_STIFFNESS * moduli.max(axis=(1, 2), keepdims=True)] = np.inf
    slownesses = np.sqrt(by_source(elements.inertias(loads.elements))[:, None, None] / moduli)
    # (source, direction, branch, axis)
    waves = math.tau / period * slownesses[..., None] * directions[:, None]
    at_nodes = np.exp(1j * np.einsum("pdba,pna->pdbn", waves[loads.rows], loads.offsets))
    read = by_source(np.einsum("pdbn,pnc->pdbc", at_nodes, loads.weights))
    true = np.einsum("sdbk,sck->sdbc", np.insert(1j * waves, 0, 1, axis=-1), loads.strengths)
    missed, sent = (
        np.abs(np.einsum("sdbc,sdcb->sdb", each, shapes)).max(axis=(1, 2)) for each in (read - true, true)
    )
    errors = np.divide(missed, sent, out=np.zeros(len(sent)), where=sent > 0)
    if errors[worst := int(errors.argmax())] > _NOTABLE_ERROR:
        factor = math.ceil((errors[worst] / _AIM) ** (1 / elements.degree))
        notice(
            comm,
            f"The elements at {loads.keys[worst]} are too large for it, so its wave is wrong by up to "
            f"{errors[worst]:.0%} in some direction. Make them {factor} times smaller"
            f"{', or raise domain.degree' * (elements.degree < HIGHEST_DEGREES[elements.rule.name])}.",
        )
