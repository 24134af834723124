import numpy as np
import pytest

from wavehmm.formulas import Scope
from wavehmm.micro import Medium
from wavehmm.problem import Material, UnitCell


@pytest.fixture
def medium(comm):
    """A Medium from the keys of `material`, with those of `unit_cell` in `cell`."""

    def make(dimension=2, cell=None, comm=comm, **keys):
        material = Material(**keys)
        scope = Scope(dimension=dimension, epsilon=material.epsilon)
        return Medium(material, UnitCell(**(cell or {})), scope, comm=comm)

    return make


@pytest.fixture
def points(comm):
    """This rank's share of the centres of n^d boxes in the unit cube."""

    def make(n, dimension=2):
        everything = (np.indices((n,) * dimension).reshape(dimension, -1).T + 0.5) / n
        return np.array_split(everything, comm.size)[comm.rank]

    return make
