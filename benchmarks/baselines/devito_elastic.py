"""The elastic pulse by Devito: velocity and stress on Virieux's staggered grid, of order 2 in time.

The velocity obeys the same equation as the displacement, so it takes the pulse's part and no further field
is needed. Fields are updated in place, in single precision. The coefficients are stored: those that vary at
each staggered point, since averages would cost the order. The time is that of Devito's own timers.
"""

import argparse
import functools
import itertools
import time

import numpy as np
from devito import NODE, Buffer, Eq, Function, Grid, Operator, TimeFunction, configuration

from benchmarks.harness import report
from benchmarks.problems import elastic_pulse
from benchmarks.problems.sampling import by_waves, grid, interpolated, sample_axis

# With linearized indices, blocks of this size are a fifth faster than Devito's defaults.
_BLOCK = 16


class Solid:
    """A field's `shifted` directions are those in which it lies half a spacing from the nodes."""

    def __init__(self, material: str, points: int, order: int, tau: float) -> None:
        self.mesh = Grid(shape=(points,) * 3, extent=(1 - 1 / points,) * 3, dtype=np.float32)
        self.material, self.order, self.tau = material, order, tau
        self.velocity = [self._field(f"v{i}", (i,)) for i in range(3)]
        pairs = itertools.combinations_with_replacement(range(3), 2)
        self.stress = {(i, j): self._field(f"s{i}{j}", () if i == j else (i, j)) for i, j in pairs}
        self._stored = functools.cache(self._store)

    def axes(self, shifted: tuple[int, ...]) -> list[np.ndarray]:
        points = self.mesh.shape[0]
        return [(np.arange(points) + 0.25 + 0.5 * (i in shifted)) / points for i in range(3)]

    def equations(self) -> list[Eq]:
        v, stress, equations = self.velocity, self.stress, []
        for i in range(3):
            force = sum(self._slope(stress[min(i, j), max(i, j)], j) for j in range(3))
            equations.append(Eq(v[i].forward, v[i] + self._coefficient("lightness", (i,)) * force))
        swelling = self._coefficient("lame", ()) * sum(self._slope(v[i].forward, i) for i in range(3))
        for (i, j), field in stress.items():
            strain = self._slope(v[i].forward, j) + self._slope(v[j].forward, i)
            change = self._coefficient("shear", () if i == j else (i, j)) * strain
            equations.append(Eq(field.forward, field + change + (swelling if i == j else 0)))
        return equations

    def _field(self, name: str, shifted: tuple[int, ...]) -> TimeFunction:
        staggered = tuple(self.mesh.dimensions[i] for i in shifted) or NODE
        orders = self.order, self.order // 2, self.order // 2  # the halo is no wider than the stencil
        return TimeFunction(
            name=name, grid=self.mesh, space_order=orders, time_order=1, staggered=staggered, save=Buffer(1)
        )

    def _slope(self, field: TimeFunction, direction: int) -> object:
        return getattr(field, f"d{self.mesh.dimensions[direction]}")

    def _coefficient(self, name: str, shifted: tuple[int, ...]) -> object:
        return self._stored(name, () if self.material == "uniform" else shifted)[self.mesh.dimensions]

    def _store(self, name: str, shifted: tuple[int, ...]) -> Function:
        x = grid(self.axes(shifted))
        if name == "lightness":
            values = 1 / elastic_pulse.density(x, self.material)
        else:
            modulus = elastic_pulse.LAME if name == "lame" else elastic_pulse.SHEAR
            values = modulus * elastic_pulse.firmness(x, self.material)
        stored = Function(name=name + "".join(map(str, shifted)), grid=self.mesh, space_order=0)
        stored.data[:] = self.tau * values
        return stored


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("material", choices=elastic_pulse.VARIATION)
    parser.add_argument("sharpness", type=float)
    for name in ("space_order", "points", "steps"):
        parser.add_argument(name, type=int)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    configuration["log-level"] = "ERROR"
    configuration["language"] = "openmp"  # also on one thread: its loops are not vectorized otherwise
    solid = Solid(given.material, given.points, given.space_order, elastic_pulse.END / given.steps)
    loop = Operator(solid.equations(), subs=solid.mesh.spacing_map, opt=("advanced", {"linearize": True}))
    tuning = {f"{axis}{part}_blk0_size": _BLOCK for axis in "xy" for part in (0, 1)} | {
        "nthreads": given.threads
    }

    seconds, ends = [], []
    for _ in range(given.repeats):
        for field in solid.stress.values():
            field.data[:] = 0
        for i, field in enumerate(solid.velocity):
            field.data[0] = elastic_pulse.initial(grid(solid.axes((i,))), given.sharpness)[i]
        # The stress is half a step ahead, and starts from zero.
        loop.apply(time_m=0, time_M=0, **tuning)
        for field in solid.stress.values():
            field.data[:] /= 2
        timers = loop.apply(time_m=1, time_M=given.steps, **tuning)
        seconds.append(sum(part.time for part in timers.values()))
        ends.append(time.time())

    samples = [
        interpolated(np.array(field.data[0]), [by_waves(axis, sample_axis(3)) for axis in solid.axes((i,))])
        for i, field in enumerate(solid.velocity)
    ]
    report(seconds=min(seconds), answered_at=ends[0], unknowns=3 * given.points**3, samples=samples)


if __name__ == "__main__":
    main()
