"""The micro scale: from a material to effective coefficients at the macro problem's points."""

from wavehmm.micro.medium import Medium
from wavehmm.micro.report.homogenization import Homogenization, homogenize

__all__ = ["Homogenization", "Medium", "homogenize"]
