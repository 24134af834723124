"""One trace as an engineer reads it: with its envelope and times of flight, in decibels, and its spectrum."""

from pathlib import Path
from typing import Any

import numpy as np

from wavehmm.output.naming import words_of
from wavehmm.output.pictures.figures import blank_figure, save_figure, style_graph
from wavehmm.output.pictures.panels import by_component
from wavehmm.output.receivers.echoes import Echoes
from wavehmm.physics import Physics

_MOST_LABELS = 8
# Labels are at least this share of the record apart.
_LABEL_WIDTH = 0.085
_LOWEST_DECIBELS = -60.0
# The spectrum is shown as far as it reaches this share of its peak.
_VISIBLE = 0.01
_ENVELOPE, _PEAK = "0.15", "C3"


def draw_a_scan(echoes: Echoes, title: str, physics: Physics, path: Path) -> None:
    """Not collective."""
    figure = blank_figure(11, 6.6)
    figure.suptitle(title, fontweight="bold", parse_math=False)
    panels = figure.subplot_mosaic("TT;DS", height_ratios=[1.35, 1], width_ratios=[1.5, 1])
    _draw_trace(panels["T"], echoes, physics)
    _label_peaks(panels["T"], echoes)
    _draw_decibels(panels["D"], echoes)
    _draw_spectrum(panels["S"], echoes)
    save_figure(figure, path)


def _draw_trace(axes: Any, echoes: Echoes, physics: Physics) -> None:
    times, shape = echoes.times, physics.value_shape
    for symbol, values in by_component("u", echoes.values.reshape(-1, *shape), shape).items():
        axes.plot(times, values, linewidth=0.9, label=symbol)
    middle = echoes.baseline[:, np.ptp(echoes.values, axis=0).argmax()]
    axes.plot(times, middle + echoes.envelope, color=_ENVELOPE, linewidth=1.1, label="envelope")
    axes.plot(times, middle - echoes.envelope, color=_ENVELOPE, linewidth=0.5, alpha=0.4)
    for peak in echoes.peaks:
        axes.plot(
            peak.time, peak.height + np.interp(peak.time, times, middle), "o", color=_PEAK, markersize=4
        )
    axes.set(xlim=times[[0, -1]], ylabel=words_of(physics).u)
    axes.margins(y=0.1)
    axes.legend(frameon=False, fontsize="small", loc="lower right", ncols=4, borderaxespad=0)
    style_graph(axes, "$t$", "")


def _label_peaks(axes: Any, echoes: Echoes) -> None:
    """The time of each of the highest peaks that has room, and its delay after the first."""
    labelled: list[float] = []
    room = _LABEL_WIDTH * np.ptp(echoes.times)
    for peak in sorted(echoes.peaks, key=lambda peak: -peak.height):
        if len(labelled) < _MOST_LABELS and all(abs(peak.time - other) >= room for other in labelled):
            labelled.append(peak.time)
            delay = peak.time - echoes.peaks[0].time
            axes.axvline(peak.time, color=_PEAK, linewidth=0.7, linestyle=":")
            axes.annotate(
                f"{peak.time:#.4g}\n" + (f"+{delay:#.4g}" if delay else "first peak"),
                (peak.time, 1),
                (0, 14),  # clear of the power of ten above the axis
                textcoords="offset points",
                xycoords=axes.get_xaxis_transform(),
                ha="center",
                va="bottom",
                color=_PEAK,
                fontsize="small",
            )


def _draw_decibels(axes: Any, echoes: Echoes) -> None:
    """Here weak echoes show beside the main bang."""
    largest = echoes.envelope.max() or 1.0

    def decibels(heights: Any) -> np.ndarray:
        return 20 * np.log10(np.maximum(np.divide(heights, largest), 10 ** (_LOWEST_DECIBELS / 20 - 1)))

    axes.plot(echoes.times, decibels(echoes.envelope), color=_ENVELOPE, linewidth=1)
    heights = decibels([peak.height for peak in echoes.peaks])
    axes.plot([peak.time for peak in echoes.peaks], heights, "o", color=_PEAK, markersize=4)
    axes.plot(echoes.times, decibels(echoes.floor), color=_PEAK, linewidth=0.7, linestyle=":")
    axes.set(xlim=echoes.times[[0, -1]], ylim=(_LOWEST_DECIBELS, 4), ylabel="dB")
    style_graph(axes, "$t$", "envelope, and the least height of a peak")


def _draw_spectrum(axes: Any, echoes: Echoes) -> None:
    visible = np.flatnonzero(echoes.spectrum >= _VISIBLE * echoes.spectrum.max())
    shown = slice(int(1.25 * visible[-1]) + 2)
    axes.plot(echoes.frequencies[shown], echoes.spectrum[shown], linewidth=0.9)
    axes.set(xlim=(0, echoes.frequencies[shown][-1]), ylim=(0, None))
    title = "spectrum"
    if echoes.peak_frequency is not None:
        axes.axvline(echoes.peak_frequency, color=_PEAK, linewidth=0.7, linestyle=":")
        title += f": peak at {echoes.peak_frequency:.4g}"
    style_graph(axes, "frequency", title)
