"""Case files: TOML text ↔ `Case`. Nothing here is collective."""

from wavehmm.case.loading import load_case, load_materials
from wavehmm.case.saving import case_to_dict

__all__ = ["case_to_dict", "load_case", "load_materials"]
