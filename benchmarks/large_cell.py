"""The whole `wavehmm homogenize` process on one large two-phase image: memory, and two ranks against one."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import BenchmarkError, measure, print_table, require_agreement

_CONTRAST = 10
# Centres and radius. The random balls overlap, and fill about 40 %.
_IMAGES = {
    "a ball": (np.full((1, 3), 0.5), 0.35),
    "random balls": (np.random.default_rng(0).random((1000, 3)), 0.05),
}


def run(quick: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _homogenized(Path(folder), "a ball", 12, (1,))  # compiles
        for side, counts in [(52, (1, 2))] if quick else [(256, (1, 2)), (512, (2,))]:
            for name in _IMAGES:
                results = _homogenized(Path(folder), name, side, counts)
                for ranks, result in zip(counts, results, strict=True):
                    seconds, size, against_one = result["process_seconds"], result["bytes_in_all"], ["–"] * 2
                    if ranks > counts[0]:
                        tensors = result["tensor"], results[0]["tensor"]
                        difference = require_agreement(f"{name} on {ranks} ranks", *tensors, 1e-9)
                        against_one = [results[0]["process_seconds"] / seconds, difference]
                    rows.append(
                        (f"{side}³, {name}", ranks, seconds, size / 1e9, size / side**3, *against_one)
                    )
    print_table(
        f"`wavehmm homogenize` on a scalar image of contrast {_CONTRAST}, the whole process",
        ["work", "ranks", "seconds", "GB in all", "bytes a voxel", "speed-up", "difference"],
        rows,
    )


def _homogenized(folder: Path, name: str, side: int, counts: tuple[int, ...]) -> list[dict[str, Any]]:
    """One checked result for each number of ranks."""
    image = _balls(side, *_IMAGES[name])
    np.save(folder / "scan.npy", image)
    share = np.count_nonzero(image) / image.size
    case = folder / "case.toml"
    case.write_text(f'[material]\nimage = "scan.npy"\nphases = {{0 = 1, 1 = {_CONTRAST}}}\n')
    results = [measure("benchmarks.contenders.whole_report", case, ranks=ranks) for ranks in counts]
    for result in results:
        mean = np.trace(result["tensor"]) / 3
        lower, upper = _maxwell(1, _CONTRAST, share), _maxwell(_CONTRAST, 1, 1 - share)
        if not lower < mean < upper:
            raise BenchmarkError(
                f"{name}: {mean} is not within the Hashin–Shtrikman bounds {lower}, {upper}."
            )
        if name == "a ball":  # The error of the staircase is in proportion to its steps.
            require_agreement(
                "The ball and Rayleigh's", result["tensor"], _rayleigh(share) * np.eye(3), 1 / side
            )
    return results


def _balls(side: int, centres: np.ndarray, radius: float) -> np.ndarray:
    """Periodic, and drawn plane by plane: a child process would inherit a large peak of memory."""
    image = np.zeros((side,) * 3, np.uint8)
    for centre in centres:
        squares = ((((np.arange(side) + 0.5) / side - centre[:, None]) + 0.5) % 1 - 0.5) ** 2
        first, second, third = (np.flatnonzero(each < radius**2) for each in squares)
        across, window = np.add.outer(squares[1, second], squares[2, third]), np.ix_(second, third)
        for plane in first:
            image[plane][window] |= across < radius**2 - squares[0, plane]
    return image


def _maxwell(matrix: float, inclusion: float, share: float) -> float:
    polarization = share * (inclusion - matrix) / (inclusion + 2 * matrix)
    return matrix * (1 + 3 * polarization / (1 - polarization))


def _rayleigh(share: float) -> float:
    """A simple cubic array of balls in a matrix with a = 1, to the order share^(10/3)."""
    dipole, octupole = (_CONTRAST - 1) / (_CONTRAST + 2), (_CONTRAST - 1) / (_CONTRAST + 4 / 3)
    return 1 + 3 * share / (1 / dipole - share - 1.305 * octupole * share ** (10 / 3))
