"""Results as text for a terminal."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wavehmm.runtime.wording import chosen_step_text, point_text, rounded

_MOST_PEAKS = 6


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Labels on the left, and on the right their texts, which may have several lines."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows)


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    """The main figures of `running.run`'s summary."""
    rows = [
        ("time", f"{summary['time']:g}, after {summary['steps']:,} steps"),
        *_step_rows(summary),
        ("unknowns", f"{summary['unknowns']:,}"),
        ("cell problems", f"{summary['cell_problems']:,} solved, not counting cached ones"),
        ("energy", f"{summary['energy']:.6g}"),
    ]
    if summary["error"] is not None:
        rows.append(("error", f"{summary['error']:.4g}"))
    rows += wave_rows(summary["waves"])
    rows += [
        ("probe", f"u = {_value(p['u'])}, v = {_value(p['v'])} at {point_text(p['point'])}")
        for p in summary["probes"]
    ]
    rows += [
        (
            "peaks",
            f"at {name}: t = "
            + ", ".join(f"{peak['time']:.5g}" for peak in each["peaks"][:_MOST_PEAKS])
            + " …" * (len(each["peaks"]) > _MOST_PEAKS),
        )
        for name, each in summary.get("receivers", {}).items()
        if each.get("peaks")
    ]
    seconds = dict(summary["seconds"])
    total = seconds.pop("total")
    rows.append(("seconds", f"{total:.1f} ({', '.join(f'{name} {s:.1f}' for name, s in seconds.items())})"))
    print(labelled([*rows, ("results", str(folder))]))


def _step_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if summary["time_error"] is None:
        return []
    return [("step", chosen_step_text(summary["step"], summary["time_error"], summary["step_set_by"]))]


def wave_rows(waves: Mapping[str, float] | None) -> list[tuple[str, str]]:
    """From the entry `waves` of a summary."""
    if waves is None:
        return [("waves", "no free wave found")]
    text = {name: rounded(value) for name, value in waves.items()}
    return [
        ("wavelength", "about {wavelength}, with {nodes_per_wavelength} nodes".format_map(text)),
        ("period", "about {period}, with {steps_per_period} steps".format_map(text)),
        (
            "phase error",
            "about {phase_error} rad (the mesh alone {phase_error_of_mesh}, "
            "the steps alone {phase_error_of_steps})".format_map(text),
        ),
    ]


def _value(value: float | list[float]) -> str:
    return point_text(value) if isinstance(value, list) else f"{value:.6g}"
