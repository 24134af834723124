"""Results as text for a terminal."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wavehmm.runtime.wording import point_text


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Labels on the left, and on the right their texts, which may have several lines."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows)


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    """The main figures of `running.run`'s summary."""
    rows = [
        ("time", f"{summary['time']:g}, after {summary['steps']:,} steps"),
        ("unknowns", f"{summary['unknowns']:,}"),
        ("cell problems", f"{summary['cell_problems']:,} solved, not counting cached ones"),
        ("energy", f"{summary['energy']:.6g}"),
    ]
    if summary["error"] is not None:
        rows.append(("error", f"{summary['error']:.4g}"))
    rows += [
        ("probe", f"u = {_value(p['u'])}, v = {_value(p['v'])} at {point_text(p['point'])}")
        for p in summary["probes"]
    ]
    seconds = dict(summary["seconds"])
    total = seconds.pop("total")
    rows.append(("seconds", f"{total:.1f} ({', '.join(f'{name} {s:.1f}' for name, s in seconds.items())})"))
    print(labelled([*rows, ("results", str(folder))]))


def _value(value: float | list[float]) -> str:
    return point_text(value) if isinstance(value, list) else f"{value:.6g}"
