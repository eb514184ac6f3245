"""Solving the eikonal equation on one receiver's mesh, for the table that `kernels/mesh_tables.py` reads.

In the layer that holds the receiver, head waves overtake the direct wave at short distances, and the first arrival's
time has a sharp crease there. Each side of the crease is smooth, so the two are solved and stored apart. The direct
wave is solved within that layer alone. The other branch starts from the first arrival's times on the layer's top and
bottom. It is the reflection short of the critical
distance, and the head wave beyond it.
"""

import numpy as np

from focalis.core.earth.model import EarthModel
from focalis.core.progress import Progress
from focalis.core.traveltimes.mesh import Mesh
from focalis.kernels import eikonal, mesh_tables

_LATE = 1.5  # a branch that is this many times as late as the other is far from the crease, and is cut off there


def most_fields(earth: EarthModel) -> int:
    """Return the number of values that a table may hold for a node. Only uniform layers get the two branches."""
    return 5 if len(earth.layers) > 1 and not earth.velocity_grid else 3


def solve_nodes(earth: EarthModel, mesh: Mesh, progress: Progress) -> np.ndarray:
    """Return the depths and the mean slownesses of a table, as (north, east, level, field)."""
    depths_m = mesh.depths_m()
    layer = _own_layer(mesh, depths_m) if most_fields(earth) == 5 else None
    nodes = np.empty((*mesh.shape, 5 if layer else 3), np.float32)
    nodes[..., 0] = depths_m
    for phase, slownesses in enumerate(mesh.slownesses_s_m(earth, depths_m)):
        progress.check()
        nodes[..., 1 + phase] = first = _from_receiver(mesh, depths_m, slownesses, slice(0, mesh.shape[2]))
        if layer:
            inside = slownesses.copy()
            inside[:, :, layer.start, 0] = inside[:, :, layer.start, 1]
            inside[:, :, layer.stop - 1, 1] = inside[:, :, layer.stop - 1, 0]
            direct = _from_receiver(mesh, depths_m, inside, layer)
            returned = _LATE * direct
            for level in {layer.start, layer.stop - 1} - {0, mesh.shape[2] - 1}:
                returned = np.fmin(returned, _from_level(mesh, depths_m, inside, layer, level, first[..., level]))
            nodes[..., layer, 1 + phase] = np.maximum(first[..., layer], returned)
            nodes[..., 3 + phase] = _LATE * first
            nodes[..., layer, 3 + phase] = np.minimum(direct, _LATE * nodes[..., layer, 1 + phase])
    return nodes


def _own_layer(mesh: Mesh, depths_m: np.ndarray) -> slice | None:
    """Return the levels of the layer that holds the receiver, or None if the receiver is on a jump or there is none."""
    breaks = np.flatnonzero(mesh.is_break)
    own_m = depths_m[mesh.receiver_column][breaks]
    below = int(np.searchsorted(own_m, mesh_tables.SIDE_M))
    if len(breaks) == 2 or (below > 1 and own_m[below - 1] > -mesh_tables.SIDE_M):
        return None
    return slice(breaks[below - 1], breaks[below] + 1)


def _from_receiver(mesh: Mesh, depths_m: np.ndarray, slownesses: np.ndarray, levels: slice) -> np.ndarray:
    """Return the mean slownesses of the first arrival that stays within some levels."""
    known, node = np.full(mesh.shape, np.inf), (*mesh.receiver_column, mesh.receiver_level)
    known[node] = slownesses[node][1]
    return _solve(mesh, depths_m, slownesses, known, levels)


def _from_level(
    mesh: Mesh, depths_m: np.ndarray, slownesses: np.ndarray, levels: slice, level: int, on_level: np.ndarray
) -> np.ndarray:
    """Return the mean slownesses within some levels of the wave that starts from those given on one of them.

    The times are factored about the receiver's mirror image in that level, from which a reflection seems to come.
    """
    below_image_m = depths_m - 2 * depths_m[mesh.receiver_column][level]
    offsets_m2 = (mesh.north_m[:, None] ** 2 + mesh.east_m**2)[..., None]
    ratios = np.sqrt((offsets_m2 + below_image_m**2 + 1e-12) / (offsets_m2 + depths_m**2 + 1e-12))
    known = np.full(mesh.shape, np.inf)
    known[..., level] = on_level / ratios[..., level]
    return _solve(mesh, below_image_m, slownesses, known, levels) * ratios[..., levels]


def _solve(mesh: Mesh, depths_m: np.ndarray, slownesses: np.ndarray, known: np.ndarray, levels: slice) -> np.ndarray:
    depths_m, slownesses, known = (np.ascontiguousarray(one[:, :, levels]) for one in (depths_m, slownesses, known))
    return eikonal.mean_slownesses(mesh.north_m, mesh.east_m, depths_m, mesh.is_break[levels], slownesses, known)
