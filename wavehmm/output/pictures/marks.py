"""The set-up of an experiment, drawn over a field: layers, sources, transducers, receivers and probes."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np

from wavehmm.macro.meshes.domains import find_group
from wavehmm.output.instruments import Instruments
from wavehmm.output.pictures.raster import Raster
from wavehmm.simulation import CheckedProblem

# Pixels this near a point source, as a share of the picture's diagonal, have no say in the colour scale.
_NEAR_A_SOURCE = 0.04
_MOST_CLIPPED = 1e3
_MOST_SYMBOLS = 25
_INCHES_A_LABEL = 1.3
# The edges of a facet in 3D, by its vertices.
_EDGES = {"tetrahedron": [(0, 1), (0, 2), (1, 2)], "hexahedron": [(0, 1), (0, 2), (1, 3), (2, 3)]}

_GREEN, _GREY = "#1a9641", "0.5"
_SYMBOL = {"linestyle": "none", "markeredgecolor": "black", "markeredgewidth": 0.5}
_STYLES: dict[str, dict[str, Any]] = {
    "transducer": {"color": "darkorange", "linewidth": 6, "solid_capstyle": "butt"},
    "receiving surface": {"color": _GREEN, "linewidth": 2.5, "solid_capstyle": "butt"},
    "receiver": _SYMBOL | {"marker": "v", "color": _GREEN, "markersize": 5.5},
    "point source": _SYMBOL | {"marker": "*", "color": "gold", "markersize": 12},
}
_LAYER: dict[str, Any] = {
    "hatch": "////",
    "facecolor": "none",
    "edgecolor": (0.5, 0.5, 0.5, 0.55),
    "linewidth": 0,
}


class Marks:
    """Making them is collective, and drawing is for rank 0. In 3D they are projected onto the slice."""

    def __init__(self, raster: Raster, checked: CheckedProblem, instruments: Instruments) -> None:
        self._raster, self.probes = raster, instruments.probe_points
        self._sources, receivers = checked.point_loads.points, instruments.receivers
        transducers = [name for name, side in checked.problem.boundary.items() if side.where is not None]
        places = {
            "transducer": [_outline(name, checked) for name in transducers],
            "receiving surface": [_outline(each.boundary, checked) for each in receivers if each.boundary],
            "receiver": [_some(each.points) for each in receivers if not each.boundary],
            "point source": [self._sources] if len(self._sources) else [],
        }
        self._places = {label: np.vstack(each)[:, raster.axes] for label, each in places.items() if each}
        self._depths = checked.boundaries.layers.depth(raster.points)
        self._has_layer = bool(self._depths.any())
        self.legend_height = 0.3 if self._places or self._has_layer else 0.0

    def colour_limit(self, pictures: Sequence[np.ndarray]) -> float:
        """The largest size that colours should tell apart. At a point source u is singular, except in 1D."""
        raster = self._raster
        if len(raster.axes) == 1 or not len(self._sources):
            return np.inf
        radius = _NEAR_A_SOURCE * np.linalg.norm(np.diff(raster.extent)[::2])
        is_far = np.ones(raster.points.shape[:-1], dtype=bool)
        for source in self._sources:
            is_far &= np.linalg.norm(raster.points - source, axis=-1) > radius
        far, anywhere = (
            max(np.nan_to_num(np.abs(picture[pixels])).max(initial=0) for picture in pictures)
            for pixels in (is_far, ...)
        )
        return float(max(far, anywhere / _MOST_CLIPPED)) if far else np.inf

    def draw(self, axes: Any) -> None:
        is_curve = len(self._raster.axes) == 1
        if self._has_layer:
            self._draw_layer(axes)
        for label, places in self._places.items():
            style = self._style(label) | {"clip_on": False, "zorder": 3, "scalex": False, "scaley": False}
            if is_curve:
                axes.plot(places, np.zeros_like(places), transform=axes.get_xaxis_transform(), **style)
            else:
                axes.plot(*places.T, **style)

    def draw_probes(self, axes: Any) -> None:
        """In the colours of their curves."""
        for number, point in enumerate(self.probes[:, self._raster.axes]):
            if len(point) == 1:
                axes.axvline(point[0], color=f"C{number}", linestyle=":", linewidth=1)
            else:
                axes.plot(
                    *point, "o", color=f"C{number}", markeredgecolor="white", scalex=False, scaley=False
                )

    def add_legend(self, figure: Any) -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        handles: list[Any] = [Line2D([], [], label=label, **self._style(label)) for label in self._places]
        if self._has_layer:
            handles.append(Patch(label="absorbing layer", **_LAYER))
        if handles:
            compact = {"frameon": False, "fontsize": "small", "columnspacing": 1.0, "handletextpad": 0.4}
            columns = max(int(figure.bbox.width / figure.dpi / _INCHES_A_LABEL), 1)
            figure.legend(handles=handles, loc="outside lower center", ncols=columns, **compact)

    def _style(self, label: str) -> dict[str, Any]:
        style = _STYLES[label]
        if len(self._raster.axes) == 1 and "marker" not in style:  # a side is a point there
            return style | _SYMBOL | {"marker": "s", "markersize": 3 + style["linewidth"]}
        return style

    def _draw_layer(self, axes: Any) -> None:
        lines, inside = self._raster.lines, self._depths > 0
        if len(lines) == 1:
            axes.fill_between(*lines, 0, 1, where=inside, transform=axes.get_xaxis_transform(), **_LAYER)
            return
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        hatched = axes.contourf(*lines, inside, levels=[0.5, 1.5], colors="none", hatches=[_LAYER["hatch"]])
        hatched.set(edgecolor=_LAYER["edgecolor"], linewidth=0)
        if not inside.all():
            axes.contour(*lines, inside, levels=[0.5], colors=_GREY, linewidths=0.8, linestyles="--")
        axes.set(**limits)


def _some(points: np.ndarray) -> np.ndarray:
    """Both ends of a line of receivers, and as many between as can be told apart."""
    return points[np.linspace(0, len(points) - 1, min(len(points), _MOST_SYMBOLS)).round().astype(int)]


def _outline(boundary: str | int, checked: CheckedProblem) -> np.ndarray:
    """A line (n, d) along the facets, or in 3D round their rim, with NaN at its gaps. Collective."""
    mesh, d = checked.mesh, checked.mesh.topology.dim
    facets = find_group("boundary", boundary, checked.tagged.boundaries).astype(np.int32)
    nodes = mesh.geometry.x[:, :d][dolfinx.mesh.entities_to_geometry(mesh, d - 1, facets)]
    ends = _EDGES[mesh.topology.cell_name()] if d == 3 else [(0, d - 1)]
    own = nodes[:, ends].reshape(-1, 2, d)
    segments = np.concatenate(checked.comm.gather(own) or [own])
    _, first, uses = np.unique(segments.sum(axis=1), axis=0, return_index=True, return_counts=True)
    rim = segments[first[uses == 1]]
    return np.pad(rim, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, d)
