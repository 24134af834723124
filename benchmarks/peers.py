"""Devito and muGrid, which need an older NumPy than wavehmm pins and so have an environment of their own."""

import functools
from typing import Any

from benchmarks.harness import ROOT, measure

_PYTHON = ROOT / "build" / "peers" / "bin" / "python"


def measure_peer(*arguments: object) -> dict[str, Any] | None:
    """As `measure`, in the peers' environment. None if there is none."""
    return measure(*arguments, python=str(_PYTHON)) if _has_peers() else None


@functools.cache
def _has_peers() -> bool:
    """Says once why the peers' rows are left out."""
    if not _PYTHON.exists():
        print("Devito and muGrid are left out. Get them with `make peers`.")
    return _PYTHON.exists()
