"""What to solve, how, and what to keep: plain frozen values with the names of the case file.

Each checks itself when it is made, and raises InputError. A number may be given as a constant formula, like
"2^-15". Formulas in variables, files and the names of a mesh's parts are checked when they are first used.
"""

from wavehmm.problem.case import (
    PATH_KEYS,
    Case,
    Output,
    SchemeName,
    Solver,
    SourceTreatment,
    Time,
    require_solver,
)
from wavehmm.problem.data import Data
from wavehmm.problem.domain import HIGHEST_DEGREES, SHAPES, Box, Degree, Mesh, QuadratureName, Shape
from wavehmm.problem.equation import EQUATION_KEYS, Boundary, Problem
from wavehmm.problem.material import (
    IMAGE_KEYS,
    Assembly,
    Coupling,
    Material,
    Model,
    Phase,
    UnitCell,
    materials_by_key,
)
from wavehmm.problem.point_source import PointSource
from wavehmm.problem.receivers import Receivers
from wavehmm.problem.schema import FormulaInput, Parameters, PetscOptions, TensorInput

__all__ = [
    "EQUATION_KEYS",
    "HIGHEST_DEGREES",
    "IMAGE_KEYS",
    "PATH_KEYS",
    "SHAPES",
    "Assembly",
    "Boundary",
    "Box",
    "Case",
    "Coupling",
    "Data",
    "Degree",
    "FormulaInput",
    "Material",
    "Mesh",
    "Model",
    "Output",
    "Parameters",
    "PetscOptions",
    "Phase",
    "PointSource",
    "Problem",
    "QuadratureName",
    "Receivers",
    "SchemeName",
    "Shape",
    "Solver",
    "SourceTreatment",
    "TensorInput",
    "Time",
    "UnitCell",
    "materials_by_key",
    "require_solver",
]
