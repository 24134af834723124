"""A cell solver that shares no code with wavehmm."""

from functools import reduce

import numpy as np
import scipy.sparse
import scipy.sparse.linalg


def periodic_tensor(tables, strains):
    """Multilinear elements on the voxels of a cube, with Gauss points, for tables[i1, ..., row, column].

    Each strain is a list of pairs (component, axis), whose derivatives it adds up.
    """
    n, d, rows = len(tables), tables.ndim - 2, len(strains)
    same = scipy.sparse.eye_array(n)
    shift = scipy.sparse.eye_array(n, k=1) + scipy.sparse.eye_array(n, k=1 - n)
    values = scipy.sparse.vstack([(1 - s) * same + s * shift for s in 0.5 + np.array([-1, 1]) / np.sqrt(12)])
    slopes = scipy.sparse.vstack([shift - same] * 2)
    along = [
        reduce(scipy.sparse.kron, [slopes if i == axis else values for i in range(d)]) for axis in range(d)
    ]
    components = range(1 + max(c for strain in strains for c, _ in strain))
    operator = scipy.sparse.block_array(
        [[along[dict(strain)[c]] if c in dict(strain) else None for c in components] for strain in strains]
    ).tocsr()
    at_points = np.tile(tables, (2,) * d + (1, 1)).reshape(-1, rows, rows) / (2 * n) ** d
    law = scipy.sparse.block_array(
        [[scipy.sparse.diags_array(at_points[:, i, j]) for j in range(rows)] for i in range(rows)]
    ).tocsr()
    matrix, means = operator.T @ law @ operator, np.repeat(np.eye(rows), len(at_points), axis=1)
    solved = [scipy.sparse.linalg.cg(matrix, -operator.T @ (law @ mean), rtol=1e-6) for mean in means]
    assert not any(failure for _, failure in solved)
    fields = means + [operator @ corrector for corrector, _ in solved]
    return fields @ (law @ fields.T)
