"""Which material fills each element."""

from mpi4py import MPI

import numpy as np

from wavehmm.macro.meshes.domains import find_group
from wavehmm.macro.meshes.tagged_mesh import TaggedMesh
from wavehmm.problem import Problem
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.parallel import together


def assign_elements(problem: Problem, tagged: TaggedMesh, comm: MPI.Comm) -> list[np.ndarray]:
    """This rank's elements of each region, and then of `material` if there is one."""
    topology = tagged.mesh.topology
    names = list(problem.regions)
    owner = np.full(topology.index_map(topology.dim).size_local, len(names), dtype=np.int32)
    with together(comm):
        for number, name in enumerate(names):
            elements = find_group("regions", name, tagged.regions)
            if (earlier := owner[elements].min(initial=len(names))) < len(names):
                raise InputError(
                    f"regions.{name} and regions.{names[earlier]} overlap. Keep only one of them."
                )
            owner[elements] = number
    if problem.material is None and (left := comm.allreduce(int((owner == len(names)).sum()))):
        raise InputError(
            f"{left} elements lie in none of the regions {', '.join(map(str, names))}. "
            f"Give `material` for them; the mesh's regions are {', '.join(tagged.regions)}."
        )
    return [np.flatnonzero(owner == number) for number in range(len(names) + bool(problem.material))]
