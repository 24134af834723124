"""The coefficients of imex4.

`IMPLICIT` is the implicit part of Kennedy and Carpenter's ARK4(3)7L[2]SA (Applied Numerical Mathematics 136,
2019). It is L-stable, and its last stage is its result. Their explicit part is not used: on a stiff mesh
it falls to order 2.4 where G varies on a Dirichlet side, as it does under moving data.
"""

import numpy as np

DIAGONAL = 0.1235
STAGES = 7


def _lower(*rows: list[float]) -> np.ndarray:
    return np.array([np.pad(row, (0, STAGES - len(row))) for row in [[0.0], *rows]])


IMPLICIT = _lower(
    [DIAGONAL, DIAGONAL],
    [*[624185399699 / 4186980696204] * 2, DIAGONAL],
    [*[1258591069120 / 10082082980243] * 2, -322722984531 / 8455138723562, DIAGONAL],
    [
        *[-436103496990 / 5971407786587] * 2,
        -2689175662187 / 11046760208243,
        4431412449334 / 12995360898505,
        DIAGONAL,
    ],
    [
        *[-2207373168298 / 14430576638973] * 2,
        242511121179 / 3358618340039,
        3145666661981 / 7780404714551,
        5882073923981 / 14490790706663,
        DIAGONAL,
    ],
    [
        *[0.0] * 2,
        9164257142617 / 17756377923965,
        -10812980402763 / 74029279521829,
        1335994250573 / 5691609445217,
        2273837961795 / 8368240463276,
        DIAGONAL,
    ],
)
NODES = IMPLICIT.sum(axis=1)
# These stages follow too few others for a parabola through g. They are solved again with their own g.
REPEATED = (1, 2)


def _extrapolation(stage: int) -> np.ndarray:
    """The least weights of the earlier stages that are exact for polynomials in time.

    The last stage is the result, so its own are exact for cubics, and for the errors of the other stages.
    """
    exact = [NODES**power for power in range(min(stage, 3))]
    if stage == STAGES - 1:
        exact += [NODES**3, IMPLICIT @ NODES**2, np.eye(STAGES)[1]]
    conditions = np.array(exact)
    return np.linalg.lstsq(conditions[:, :stage], conditions[:, stage])[0]


EXTRAPOLATION = _lower(*(list(_extrapolation(stage)) for stage in range(1, STAGES)))


def decay_factors(rates: np.ndarray, tau: float) -> list[np.ndarray]:
    """For q′ = −rates q + d, each stage's q as factors of the first q and of the stages' d so far."""
    stages: list[np.ndarray] = [np.stack([np.ones_like(rates), np.zeros_like(rates)], axis=1)]
    z = tau * rates[:, None]
    for i in range(1, STAGES):
        total = np.zeros((len(rates), i + 2, *rates.shape[1:]), rates.dtype)
        total[:, 0], total[:, 1:] = 1.0, tau * IMPLICIT[i, : i + 1, None]
        for j, earlier in enumerate(stages):
            total[:, : j + 2] -= IMPLICIT[i, j] * z * earlier
        stages.append(total / (1 + DIAGONAL * z))
    return stages
