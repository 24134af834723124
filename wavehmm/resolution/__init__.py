"""What a mesh cannot see: a function at the mesh's points, compared with a finer sampling of it."""

from wavehmm.resolution.misfit import Comparison, Misfit, Stencil, View
from wavehmm.resolution.patches import Patches, at_time
from wavehmm.resolution.scattering import scattered
from wavehmm.resolution.spikes import spikes
from wavehmm.resolution.survey import Field, Groups

__all__ = [
    "Comparison",
    "Field",
    "Groups",
    "Misfit",
    "Patches",
    "Stencil",
    "View",
    "at_time",
    "scattered",
    "spikes",
]
