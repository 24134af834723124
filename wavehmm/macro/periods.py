"""Whether a material's period suits its model: small beside the domain, or resolved by the mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np

from wavehmm.micro import Medium
from wavehmm.micro.materials.layouts import ImageLayout
from wavehmm.runtime.wording import model_setting

_NODES_IN_A_PERIOD = 10
_FEWEST_PERIODS = 4
_ROUNDING = 1e-6  # of a period


def period_notice(
    medium: Medium, mesh: dolfinx.mesh.Mesh, elements: np.ndarray, degree: int, derives_source: bool
) -> str | None:
    """For the material of these elements. A derived source ties a problem to its model. Collective."""
    comm, epsilon = medium.comm, medium.epsilon
    if epsilon is None or not comm.allreduce(len(elements)):
        return None
    nodes = _nodes(mesh, elements)
    first, last = _ends_in_periods(medium, nodes)
    periods = (last - first).max(initial=0.0)
    if periods == 0:
        return None
    not_small = (
        f"{medium.key}.epsilon = {epsilon:g} is not small: it is {1 / periods:.0%} of the material's width"
    )
    if medium.model != "resolved":
        if not (medium.has_cell_problems and periods < _FEWEST_PERIODS - _ROUNDING):
            return None
        ordinary = " For an ordinary coefficient, leave epsilon out."
        if medium.key != "material":
            ordinary += f" If a case file's [material] has one, set {medium.key}.epsilon = false."
        ordinary *= medium.is_black_box
        return (
            f"{not_small}, and homogenizing it averages away what the wave would meet. "
            f"Set {model_setting(medium.key, 'resolved')}, with a mesh that resolves it.{ordinary}"
            + _as_a_map(medium)
        )
    is_cut = np.floor(first + _ROUNDING) < np.floor(last - _ROUNDING)
    if medium.has_cell_file and periods <= 1 + _ROUNDING and is_cut.any():
        return (
            f"{not_small}. Its unit cell starts at x = 0 and repeats, so it wraps round inside the domain. "
            "To keep it whole, put the domain's lower corner at 0." + _as_a_map(medium)
        )
    largest = comm.allreduce(np.ptp(nodes, axis=1).max(initial=0.0), op=MPI.MAX)
    allowed = degree * epsilon / _NODES_IN_A_PERIOD
    if largest <= allowed * (1 + _ROUNDING):
        return None
    otherwise = "" if derives_source else f", or set {model_setting(medium.key, 'memory')}"
    return (
        f"The mesh does not resolve epsilon = {epsilon:g}: its elements are up to {largest:.3g} wide, and "
        f'model = "resolved" needs {allowed:.3g} or less. Refine it{otherwise}.'
    )


def has_many_periods(medium: Medium, mesh: dolfinx.mesh.Mesh, elements: np.ndarray) -> bool:
    """Whether these elements, of which some rank has any, are enough of it to homogenize. Collective."""
    if medium.epsilon is None:
        return False
    first, last = _ends_in_periods(medium, _nodes(mesh, elements))
    return bool((last - first).max(initial=0.0) >= _FEWEST_PERIODS - _ROUNDING)


def _nodes(mesh: dolfinx.mesh.Mesh, elements: np.ndarray) -> np.ndarray:
    return mesh.geometry.x[:, : mesh.topology.dim][mesh.geometry.dofmaps[0][elements]]


def _ends_in_periods(medium: Medium, nodes: np.ndarray) -> np.ndarray:
    """The corners of the box round all ranks' nodes, along the axes that have a structure."""
    assert medium.epsilon is not None
    lower = np.min(medium.comm.allgather(nodes.min(axis=(0, 1), initial=np.inf)), axis=0)
    upper = np.max(medium.comm.allgather(nodes.max(axis=(0, 1), initial=-np.inf)), axis=0)
    return (np.array([lower, upper]) / (medium.epsilon * medium.period))[:, medium.structured_axes]


def _as_a_map(medium: Medium) -> str:
    """A further sentence, for a material with an image."""
    if not isinstance(medium.layout, ImageLayout):
        return ""
    call = f"NAME({', '.join(f'x{axis + 1}' for axis in range(medium.physics.dimension))})"
    return (
        " A map of the whole domain belongs under [data]: give data.NAME.file and data.NAME.box, write "
        f"{call} in place of `pixel`, and leave out {medium.key}.image and {medium.key}.epsilon."
    )
