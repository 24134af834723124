"""From the coordinates in an Abaqus file to global ones. Each function gets the numbers below its keyword."""

import numpy as np


def from_system(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """*SYSTEM gives an origin and perhaps a point on its x axis, and then perhaps one in its x-y plane."""
    if len(lines) == 0:
        return points
    origin, on_axis = lines[0, :3], lines[0, 3:6]
    if len(lines) > 1:
        x = _unit(on_axis - origin)
        z = _unit(np.cross(x, lines[1, :3] - origin))
    elif on_axis.any():
        x, z = _unit((on_axis - origin) * [1, 1, 0]), np.eye(3)[2]
    else:
        return points + origin
    return origin + points @ np.array([x, np.cross(z, x), z])


def from_instance(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """*INSTANCE gives a shift, and then two points of an axis and the angle to turn about it."""
    from scipy.spatial.transform import Rotation

    if len(lines) > 0:
        points = points + lines[0, :3]
    if len(lines) > 1 and lines[1, 6]:
        start, end, degrees = lines[1, :3], lines[1, 3:6], lines[1, 6]
        points = (
            Rotation.from_rotvec(degrees * _unit(end - start), degrees=True).apply(points - start) + start
        )
    return points


def _unit(axis: np.ndarray) -> np.ndarray:
    if not axis.any():
        raise ValueError("an axis of its *SYSTEM or *INSTANCE has no length")
    return axis / np.linalg.norm(axis)
