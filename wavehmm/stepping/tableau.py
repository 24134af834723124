"""The additive Runge–Kutta pair ARK4(3)7L[2]SA of Kennedy and Carpenter.

Applied Numerical Mathematics 136 (2019), 183–205. Both parts have the same `NODES` and `WEIGHTS`.
The implicit one is L-stable, and its last stage is its result.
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
EXPLICIT = _lower(
    [247 / 1000],
    [247 / 4000, 2694949928731 / 7487940209513],
    [464650059369 / 8764239774964, 878889893998 / 2444806327765, -952945855348 / 12294611323341],
    [
        476636172619 / 8159180917465,
        -1271469283451 / 7793814740893,
        -859560642026 / 4356155882851,
        1723805262919 / 4571918432560,
    ],
    [
        6338158500785 / 11769362343261,
        -4970555480458 / 10924838743837,
        3326578051521 / 2647936831840,
        -880713585975 / 1841400956686,
        -1428733748635 / 8843423958496,
    ],
    [
        *[760814592956 / 3276306540349] * 2,
        -47223648122716 / 6934462133451,
        71187472546993 / 9669769126921,
        -13330509492149 / 9695768672337,
        11565764226357 / 8513123442827,
    ],
)
WEIGHTS = IMPLICIT[-1]
NODES = IMPLICIT.sum(axis=1)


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
