"""A pulse in a box with layers, against the same mesh continued until no echo can return."""

import math
from dataclasses import dataclass, field

import numpy as np

import wavehmm as wh
from wavehmm.macro.meshes.point_values import PointSampler

FREE = wh.Boundary(neumann=0)


def traces(problem, points, end, step, **options):
    """(time, point, component), on all ranks."""
    discretization = wh.Discretization(problem)
    sampler = PointSampler(discretization.space, np.array(points, dtype=float))
    assert sampler.found.all()
    rows = [sampler.local(state.u) for state in wh.states(discretization, end=end, step=step, **options)]
    whole = discretization.comm.bcast(sampler.gather(np.moveaxis(np.array(rows), 1, 0)))
    return whole.reshape(len(points), len(rows), -1).swapaxes(0, 1)


def echo(found, expected):
    """The largest error at any receiver, over that receiver's peak."""
    errors, peaks = (np.linalg.norm(each, axis=2).max(axis=0) for each in (found - expected, expected))
    return (errors / peaks).max()


@dataclass(frozen=True)
class Shot:
    """The fastest wave has the speed 1. Receivers lie 0.4 from the sides and corners of the box of `reach`.

    With `surface`, the side x2 = 0 is free, and source and receivers lie on it too.
    """

    material: dict = field(default_factory=lambda: {"a": 1})
    signal: str = "ricker(t - 1.2, 1)"
    degree: int = 3
    size: float = 1 / 6
    shape: str | None = None
    layer: float = 2
    reach: tuple = (2, 2)
    surface: bool = False
    end: float = 12
    step: float = 0.04

    def error(self):
        return echo(self.with_sides(wh.Boundary(layer=self.layer), self.layer), self.in_open_space())

    def in_open_space(self):
        # An echo from beyond the margin comes after the end.
        margin = (self.end - min(self.reach) - 0.4) / 2
        return self.with_sides(FREE, math.ceil(margin / self.size) * self.size)

    def with_sides(self, condition, margin):
        d, upper = len(self.reach), np.array(self.reach) + margin
        lower, places = -upper, [[0.4 - each, 0, each - 0.4] for each in self.reach]
        if self.surface:
            lower[1], places[1] = 0, places[1][1:]
        points = np.stack(np.meshgrid(*places), axis=-1).reshape(-1, d)
        elements = np.rint((upper - lower) / self.size).astype(int).tolist()
        direction = [0.6, 0.8, 0.3][:d] if self.material.get("kind") == "elastic" else None
        problem = wh.Problem(
            domain=wh.Box(
                lower=lower.tolist(),
                upper=upper.tolist(),
                elements=elements,
                degree=self.degree,
                shape=self.shape,
            ),
            material=wh.Material(**self.material),
            boundary={"all": condition} | ({"bottom": FREE} if self.surface else {}),
            point_sources={"shot": wh.PointSource(at=[0] * d, signal=self.signal, direction=direction)},
        )
        return traces(problem, points[points.any(axis=1)], self.end, self.step)


def solid(poisson):
    return {"kind": "elastic", "p_speed": 1, "s_speed": math.sqrt((0.5 - poisson) / (1 - poisson))}


def with_unit_speed(tensor):
    return {"a": (np.array(tensor) / np.linalg.eigvalsh(tensor)[-1]).tolist()}
