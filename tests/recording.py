"""Traces and notices of a run, as a user gets them."""

import numpy as np

import wavehmm as wh


def record(problem, folder, points, end, step, scheme="imex", **settings):
    """The times, the traces (point, time, *components) and the notices."""
    output = wh.Output(probes=points, plots=False, fields=False)
    case = wh.Case(problem=problem, time=wh.Time(end=end, step=step, scheme=scheme), output=output)
    summary = wh.run(case, out=folder / "run", overwrite=True, **settings)
    table = np.loadtxt(folder / "run" / "probes.csv", delimiter=",", skiprows=1)
    shape = np.shape(summary["probes"][0]["u"])
    traces = table[:, 1 : 1 + len(points) * int(np.prod(shape))].reshape(len(table), len(points), *shape)
    return table[:, 0], traces.swapaxes(0, 1), summary["notices"]


def misfit(trace, expected):
    """The largest error, over the expected peak."""
    return np.abs(trace - expected).max() / np.abs(expected).max()
