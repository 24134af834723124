"""Case files: TOML text ↔ `Case`. Nothing here is collective."""

from wavehmm.problem.case_file.loading import load_case, load_materials
from wavehmm.problem.case_file.saving import case_to_dict

__all__ = ["case_to_dict", "load_case", "load_materials"]
