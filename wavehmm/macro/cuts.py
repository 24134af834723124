"""Jumps of the material that cut spectral elements. These are accurate only where each holds one material."""

import math
from dataclasses import dataclass

import numpy as np

from wavehmm.problem import Box
from wavehmm.resolution.jumps import Jumps
from wavehmm.runtime.wording import point_text, rounded, shown

# A jump this near a face, as a share of the element, was meant to lie on it, unless few lines find it so.
_NEAR, _OFTEN = 0.02, 0.25
_MARGIN = 2
_MOST_GROWTH = 4  # of the count of elements, to have them end at the jumps
_ROUNDING = 1e-9  # of an element


@dataclass(frozen=True)
class Cuts:
    """The jumps of one formula in elements of that degree. Its notices follow the formula's name."""

    jumps: Jumps
    degree: int
    box: Box | None

    def near_miss(self) -> str | None:
        """The notice, if a jump lies just off a face. The points on that then have the other material."""
        is_near = self.jumps.gaps < _NEAR
        if is_near.mean() < _OFTEN:
            return None
        near = self.jumps[is_near]
        point, face = near.points[0], near.faces[0]
        axis = int(np.abs(near.lines[0]).argmax())
        return (
            f"jumps at x = {point_text(point)}, which misses a face of the elements by "
            f"{rounded(math.dist(point, face))}. Lobatto points lie on the faces, so those get the wrong "
            f"material. Put the jump on the face, at x{axis + 1} = {face[axis]:.15g} there, or give the "
            "materials as regions of a mesh file"
        )

    def notable_for(self, wavelength: float, limit: float) -> str | None:
        """The notice, if the jumps' echoes of such a wave are wrong by over that share of the wave."""
        # A jump may be misplaced by half a spacing of the nodes, and an echo goes that way twice.
        # The echo's height is half the contrast.
        spacings = np.linalg.norm(self.jumps.lines, axis=1) / self.degree
        errors = math.pi / wavelength * spacings * self.jumps.contrasts
        if errors[worst := errors.argmax()] <= limit:
            return None
        remedy = (
            f"Set domain.elements = {shown(counts)}, so that they end there"
            if (counts := self._aligned())
            else "Use a mesh file whose elements end there, with the materials as its regions, or make the "
            f"elements {math.ceil(_MARGIN * errors[worst] / limit)} times smaller to get its echo right"
        )
        return (
            f"jumps inside an element, at x = {point_text(self.jumps.points[worst], digits=3)}. "
            f"Spectral elements lose their high order there, and misplace the jump by up to "
            f"{rounded(spacings[worst] / 2)}. {remedy}"
        )

    def _aligned(self) -> list[int] | None:
        """The next counts, among multiples of the present ones first, with which no element is cut."""
        if not self.box:
            return None
        places = (self.jumps.points - self.box.lower) / np.subtract(self.box.upper, self.box.lower)
        axes, counts = np.abs(self.jumps.lines).argmax(axis=1), []
        for axis, present in enumerate(self.box.elements):
            own = np.unique(places[axes == axis, axis].round(14))
            tries = [
                *range(present, _MOST_GROWTH * present + 1, present),
                *range(present, _MOST_GROWTH * present + 10),
            ]
            fitting = (n for n in tries if (np.abs(own * n - np.round(own * n)) < _ROUNDING).all())
            if (count := next(fitting, None)) is None:
                return None
            counts.append(count)
        return counts
