"""The micro scale: from a material to effective coefficients at the macro problem's points."""

from wavehmm.micro.homogenization import Homogenization, homogenize
from wavehmm.micro.materials import material_dimension
from wavehmm.micro.medium import Medium

__all__ = ["Homogenization", "Medium", "homogenize", "material_dimension"]
