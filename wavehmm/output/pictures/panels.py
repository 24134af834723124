"""Drawing a field on a raster into one panel of a figure."""

from typing import Any

import numpy as np

from wavehmm.output.naming import component_names
from wavehmm.output.pictures.figures import POSITIVE_COLOURS, SIGNED_COLOURS, style_graph
from wavehmm.output.pictures.raster import Raster

# Panels that are this many times as wide as high go one above the other.
STACKED_FROM = 2.5
_MOST_STRETCHED = 8.0


def panel_shape(raster: Raster) -> float:
    """Width over height of a panel, without its labels."""
    if len(raster.axes) == 1:
        return 1.3
    left, right, bottom, top = raster.extent
    return float(np.clip((right - left) / (top - bottom), 1 / _MOST_STRETCHED, _MOST_STRETCHED))


def by_component(letter: str, values: np.ndarray, value_shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Each component of `values` (..., *value_shape) under its symbol, like $u_1$."""
    parts = np.moveaxis(values, -1, 0) if value_shape else [values]
    symbols = (f"${letter}_{name}$" if name else f"${letter}$" for name in component_names(value_shape))
    return dict(zip(symbols, parts, strict=True))


def as_one_number(symbol: str, values: np.ndarray, value_shape: tuple[int, ...]) -> tuple[str, np.ndarray]:
    """A scalar as it is, and a vector as its length, with the symbol for that."""
    return (f"$|{symbol}|$", np.linalg.norm(values, axis=-1)) if value_shape else (f"${symbol}$", values)


def value_range(values: np.ndarray, signed: bool) -> tuple[float, float]:
    """Symmetric about zero if `signed`, and never so narrow that rounding errors show."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    largest = max(-low, high) or 1.0
    if signed:
        return -largest, largest
    return (low, high) if high - low > 1e-4 * largest else (low - 0.1 * largest, high + 0.1 * largest)


def draw_field(
    axes: Any,
    raster: Raster,
    values: np.ndarray,
    title: str,
    *,
    signed: bool,
    scale: np.ndarray | None = None,
    limit: float = np.inf,
) -> Any:
    """Draw a curve or an image, and return it.

    Its range holds `scale` (by default the values), as far as that is no larger in size than `limit`.
    """
    scale = values if scale is None else scale
    if is_clipped := max(np.nanmax(scale), -np.nanmin(scale)) > limit:
        scale = scale.clip(-limit, limit)
    labels = raster.labels
    if len(raster.axes) == 1:
        low, high = value_range(scale, signed=False)
        axes.set(xlim=raster.extent, ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))
        style_graph(axes, labels[0], title)
        return axes.plot(raster.lines[0], values, color="C0" if signed else "C2")[0]
    low, high = value_range(scale, signed)
    colours = SIGNED_COLOURS if signed else POSITIVE_COLOURS
    image = axes.imshow(
        values, origin="lower", extent=raster.extent, cmap=colours, vmin=low, vmax=high, aspect="auto"
    )
    shape = panel_shape(raster)
    # Grey tells a hole from a solution that is zero.
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title, facecolor="0.8", box_aspect=1 / shape)
    axes.figure.colorbar(
        image,
        cax=axes.inset_axes([1 + 0.04 / shape, 0, 0.05 / shape**0.8, 1]),
        extend=("both" if signed else "max") if is_clipped else "neither",
    )
    return image
