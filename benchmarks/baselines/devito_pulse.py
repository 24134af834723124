"""The plane pulse by Devito: div(a ∇u) on staggered points, with a stored coefficient.

Order 2 in time is leapfrog, and order 4 its modified equation. The samples come from the sine interpolant of
the nodal values. The time is that of Devito's own timers, which leave out its Python.
"""

import argparse
import time

import numpy as np
from devito import CustomDimension, Eq, Function, Grid, Operator, TimeFunction, configuration

from benchmarks.harness import report
from benchmarks.problems import plane_pulse
from benchmarks.problems.sampling import grid, interpolated, sample_axis


def leapfrog(u: TimeFunction, tau: float, time_order: int, mirrored: bool) -> Operator:
    mesh, order = u.grid, u.space_order
    (x, y), level, last = mesh.dimensions, mesh.stepping_dim, mesh.shape[0] - 1
    a = Function(name="a", grid=mesh, space_order=order)
    a.data_with_halo[:] = 1

    def divergence(f: TimeFunction) -> object:
        fluxes = {d: a * getattr(f, f"d{d}")(x0=d + d.spacing / 2) for d in (x, y)}
        return sum(getattr(flux, f"d{d}")(x0=d - d.spacing / 2) for d, flux in fluxes.items())

    def sides(f: TimeFunction) -> list[Eq]:
        """u = 0 to the full order, by odd reflection into the halo. Otherwise the halo stays zero."""
        k = CustomDimension(name="k", symbolic_min=1, symbolic_max=order - 1)
        pairs = [(-k, k), (last + k, last - k)]
        along_x = [Eq(f[level, outside, y], -f[level, inside, y]) for outside, inside in pairs]
        along_y = [Eq(f[level, x, outside], -f[level, x, inside]) for outside, inside in pairs]
        return along_x + along_y if mirrored else []

    equations, force = sides(u), divergence(u)
    if time_order == 4:
        w = TimeFunction(name="w", grid=mesh, time_order=0, space_order=order)
        equations, force = [*equations, Eq(w, force), *sides(w)], w + tau**2 / 12 * divergence(w)
    return Operator([*equations, Eq(u.forward, 2 * u - u.backward + tau**2 * force)], subs=mesh.spacing_map)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("time_order", "space_order", "intervals", "steps"):
        parser.add_argument(name, type=int)
    parser.add_argument("precision", choices=("single", "double"))
    parser.add_argument("sides", choices=("mirrored", "plain"))
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    configuration["log-level"] = "ERROR"
    nodes = np.linspace(0, 1, given.intervals + 1)
    mesh = Grid(shape=(len(nodes),) * 2, extent=(1, 1), dtype=np.dtype(given.precision).type)
    u = TimeFunction(name="u", grid=mesh, time_order=2, space_order=given.space_order)
    loop = leapfrog(u, plane_pulse.END / given.steps, given.time_order, given.sides == "mirrored")
    start = plane_pulse.initial(grid([nodes] * 2), "uniform")

    seconds, ends = [], []
    for _ in range(given.repeats):
        u.data[0] = u.data[1] = start
        loop.apply(time_m=1, time_M=1)
        u.data[0] = (start + u.data[2]) / 2  # u(−τ) = u(τ), since the pulse starts at rest
        seconds.append(sum(part.time for part in loop.apply(time_m=1, time_M=given.steps).values()))
        ends.append(time.time())

    k = np.pi * np.arange(1, given.intervals)
    sines = np.sin(np.outer(sample_axis(2), k)) @ np.sin(np.outer(k, nodes)) * 2 / given.intervals
    samples = interpolated(np.array(u.data[(given.steps + 1) % 3]), [sines] * 2)
    report(seconds=min(seconds), answered_at=ends[0], unknowns=start.size, samples=samples)


if __name__ == "__main__":
    main()
