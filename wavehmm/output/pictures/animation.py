"""u over time as a GIF. The frames wait beside the checkpoint: the colours need the range of all of them."""

from pathlib import Path

import numpy as np

from wavehmm.output import folder as files
from wavehmm.output.pictures.figures import blank_figure
from wavehmm.output.pictures.marks import Marks
from wavehmm.output.pictures.panels import STACKED_FROM, by_component, draw_field, panel_shape
from wavehmm.output.pictures.raster import Raster
from wavehmm.output.writing import replacing, writing

_MOST_FRAMES = 200
_MILLISECONDS_A_FRAME = 80


def save_frame(folder: Path, step: int, t: float, picture: np.ndarray) -> None:
    place = folder / files.CHECKPOINT
    with writing(place):
        place.mkdir(exist_ok=True)
    with replacing(place / f"frame_{step:06d}.npz") as file:
        np.savez(file, time=t, u=picture.astype(np.float32))


def rewind_frames(folder: Path, steps: int) -> None:
    files.delete([path for step, path in _frames(folder) if step > steps])


def write_animation(folder: Path, raster: Raster, marks: Marks) -> None:
    """Not collective."""
    from PIL import Image

    paths = [path for _, path in _frames(folder)]
    chosen = np.linspace(0, len(paths) - 1, min(len(paths), _MOST_FRAMES)).round().astype(int)
    times, pictures = zip(*(_load(paths[number]) for number in chosen), strict=True)
    value_shape, shape = pictures[0].shape[len(raster.axes) :], panel_shape(raster)
    frames, scale = [by_component("u", picture, value_shape) for picture in pictures], np.array(pictures)
    count = len(frames[0])
    rows, columns = (count, 1) if shape > STACKED_FROM else (1, count)
    height = min(3.8, 8 / shape, 11 / (columns * shape))
    figure = blank_figure(columns * (height * shape + 1.9), rows * (height + 0.9) + marks.legend_height)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    limit = marks.colour_limit(pictures)
    drawn = [
        draw_field(axes, raster, values, f"{symbol} at t = 0", signed=True, scale=scale, limit=limit)
        for axes, (symbol, values) in zip(panels, frames[0].items(), strict=True)
    ]
    for axes in panels:
        marks.draw(axes)
    marks.add_legend(figure)
    images = []
    for t, frame in zip(times, frames, strict=True):
        for axes, artist, (symbol, values) in zip(panels, drawn, frame.items(), strict=True):
            (artist.set_ydata if values.ndim == 1 else artist.set_data)(values)
            axes.title.set_text(f"{symbol} at t = {t:.4g}" + (f", {raster.cut}" if raster.cut else ""))
        figure.canvas.draw()
        figure.set_layout_engine("none")  # or the panel would move with the title's width
        pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        # The default method drops rare colours, such as those of the marks.
        images.append(Image.fromarray(pixels).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE))
    with replacing(folder / files.ANIMATION) as file:
        images[0].save(
            file, "GIF", save_all=True, append_images=images[1:], duration=_MILLISECONDS_A_FRAME, loop=0
        )


def _frames(folder: Path) -> list[tuple[int, Path]]:
    return files.numbered(folder / files.CHECKPOINT, "frame", "npz")


def _load(path: Path) -> tuple[float, np.ndarray]:
    with np.load(path) as frame:
        return float(frame["time"]), frame["u"]
