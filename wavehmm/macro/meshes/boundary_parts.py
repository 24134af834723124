"""Parts of the boundary that a condition in x marks out, such as a transducer."""

from collections.abc import Mapping

from mpi4py import MPI

from wavehmm.formulas import Scope
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import Boundary


def with_new_parts(
    tagged: TaggedMesh, conditions: Mapping[str | int, Boundary], scope: Scope, comm: MPI.Comm
) -> TaggedMesh:
    return tagged
