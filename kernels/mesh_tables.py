"""Sampling an earth model on the eikonal solver's mesh, and reading times and rays from the solved tables.

A table is (north, east, level, 3), and holds each node's depth and the mean slownesses τ = T / r of P and S. Positions
are in metres from the table's receiver. τ is linear between the nodes, and constant beyond the outer ones.

Interpolation would round the crease at which a head wave overtakes the direct wave. So a table may have two more
fields, with the direct wave's τ of P and of S. The first arrival is then the earlier of the two branches.
"""

import numpy as np

from focalis.kernels.compile import inlined_by_llvm, kernel

Vector = tuple[float, float, float]
Cell = tuple[int, int, int]

SIDE_M = 0.01  # how far from a level the rock on one side of it is sampled. Thinner cells are never read
_SAMPLES = 4  # of the slowness around a node, so that layers thinner than a cell count by their thickness


@inlined_by_llvm
def _interval(axis: np.ndarray, value: float, guess: int) -> tuple[int, float]:
    """Return the interval of an axis that is nearest to a value, searching from a guess, and the share along it."""
    while guess > 0 and value < axis[guess]:
        guess -= 1
    while guess < len(axis) - 2 and value >= axis[guess + 1]:
        guess += 1
    return guess, min(max((value - axis[guess]) / (axis[guess + 1] - axis[guess]), 0.0), 1.0)


@kernel
def node_slownesses(
    depths: np.ndarray,
    is_break: np.ndarray,
    tops: np.ndarray,
    layer_velocities: np.ndarray,
    grid_depths: np.ndarray,
    grid_velocities: np.ndarray,
) -> np.ndarray:
    """Return the slownesses as (phase, column, level, just above or just below the node).

    Args:
        depths: The nodes' depths, as (column, level).
        is_break: Whether each level follows a jump of the velocity. Elsewhere both sides get the mean around the node.
        tops: The depths of the layers' tops, as (column, layer), which never fall down a column.
        layer_velocities: The layers' velocities, as (layer, phase).
        grid_depths: The depths of a velocity grid's nodes. There are at least two.
        grid_velocities: Its velocities, as (column, depth, phase). They are NaN in a column that it does not reach.
    """
    columns, levels = depths.shape
    slownesses = np.zeros((2, columns, levels, 2), np.float32)
    layer = cell = 0
    for column in range(columns):
        own, velocities = depths[column], grid_velocities[column]
        for k in range(levels):
            count = 2 if is_break[k] else _SAMPLES
            step = 2 * SIDE_M if is_break[k] else max(min(own[k] - own[k - 1], own[k + 1] - own[k]) / count, SIDE_M)
            for sample in range(count):
                depth = min(max(own[k] + step * (sample - (count - 1) / 2), own[0] + SIDE_M), own[-1] - SIDE_M)
                if grid_depths[0] <= depth <= grid_depths[-1] and velocities[0, 0] > 0:
                    cell, share = _interval(grid_depths, depth, cell)
                    vp = velocities[cell, 0] + share * (velocities[cell + 1, 0] - velocities[cell, 0])
                    vs = velocities[cell, 1] + share * (velocities[cell + 1, 1] - velocities[cell, 1])
                else:
                    while layer > 0 and depth < tops[column, layer]:
                        layer -= 1
                    while layer + 1 < tops.shape[1] and depth >= tops[column, layer + 1]:
                        layer += 1
                    vp, vs = layer_velocities[layer, 0], layer_velocities[layer, 1]
                for side in range(2):
                    weight = 1.0 * (side == sample) if is_break[k] else 1 / count
                    slownesses[0, column, k, side] += weight / vp
                    slownesses[1, column, k, side] += weight / vs
    return slownesses


@inlined_by_llvm
def _on_level(table: np.ndarray, cell: Cell, field: int, u: float, v: float) -> Vector:
    """Return a field on a level, and its derivatives by the shares `u` and `v` along the cell's north and east."""
    i, j, k = cell
    south, south_rise = np.float64(table[i, j, k, field]), np.float64(table[i, j + 1, k, field]) - table[i, j, k, field]
    north = np.float64(table[i + 1, j, k, field])
    north_rise = table[i + 1, j + 1, k, field] - north
    south, north = south + v * south_rise, north + v * north_rise
    return south + u * (north - south), north - south, south_rise + u * (north_rise - south_rise)


@inlined_by_llvm
def _locate(north: np.ndarray, east: np.ndarray, table: np.ndarray, at: Vector, guess: Cell) -> tuple[Cell, Vector]:
    """Return the cell that holds a position, or the nearest one in the rock, and the shares along its three axes."""
    (i, u), (j, v), k = _interval(north, at[0], guess[0]), _interval(east, at[1], guess[1]), guess[2]
    top, bottom = _on_level(table, (i, j, k), 0, u, v)[0], _on_level(table, (i, j, k + 1), 0, u, v)[0]
    while k > 0 and at[2] < top:
        k -= 1
        top, bottom = _on_level(table, (i, j, k), 0, u, v)[0], top
    while k < table.shape[2] - 2 and (at[2] >= bottom or bottom - top < SIDE_M):
        k += 1
        top, bottom = bottom, _on_level(table, (i, j, k + 1), 0, u, v)[0]
    return (i, j, k), (u, v, min(max((at[2] - top) / max(bottom - top, SIDE_M), 0.0), 1.0))


@inlined_by_llvm
def _in_cell(table: np.ndarray, cell: Cell, field: int, shares: Vector) -> float:
    (i, j, k), (u, v, w) = cell, shares
    upper = _on_level(table, cell, field, u, v)[0]
    return upper + w * (_on_level(table, (i, j, k + 1), field, u, v)[0] - upper)


@inlined_by_llvm
def _earlier_field(table: np.ndarray, cell: Cell, phase: int, shares: Vector) -> int:
    """Return the field that holds the first arrival of a phase at a place in a cell."""
    if table.shape[3] > 3 and _in_cell(table, cell, 3 + phase, shares) < _in_cell(table, cell, 1 + phase, shares):
        return 3 + phase
    return 1 + phase


@inlined_by_llvm
def _time_and_gradient(
    north: np.ndarray, east: np.ndarray, table: np.ndarray, phase: int, at: Vector, guess: Cell
) -> tuple[Cell, float, Vector]:
    """Return the cell of a position, the time there, and the time's gradient."""
    (i, j, k), (u, v, w) = _locate(north, east, table, at, guess)
    top, bottom = _on_level(table, (i, j, k), 0, u, v), _on_level(table, (i, j, k + 1), 0, u, v)
    field = _earlier_field(table, (i, j, k), phase, (u, v, w))
    upper, lower = _on_level(table, (i, j, k), field, u, v), _on_level(table, (i, j, k + 1), field, u, v)
    tau = upper[0] + w * (lower[0] - upper[0])
    by_z = (lower[0] - upper[0]) / max(bottom[0] - top[0], SIDE_M) if at[2] <= bottom[0] else 0.0
    by_u = (1 - w) * (upper[1] - by_z * top[1]) + w * (lower[1] - by_z * bottom[1])
    by_v = (1 - w) * (upper[2] - by_z * top[2]) + w * (lower[2] - by_z * bottom[2])
    by_x = by_u / (north[i + 1] - north[i]) if north[0] <= at[0] <= north[-1] else 0.0
    by_y = by_v / (east[j + 1] - east[j]) if east[0] <= at[1] <= east[-1] else 0.0
    r = np.sqrt(at[0] ** 2 + at[1] ** 2 + at[2] ** 2)
    radial = tau / max(r, 1e-12)
    return (i, j, k), r * tau, (radial * at[0] + r * by_x, radial * at[1] + r * by_y, radial * at[2] + r * by_z)


@kernel
def fill_times(
    north: np.ndarray, east: np.ndarray, table: np.ndarray, receiver: np.ndarray, sources: np.ndarray, into: np.ndarray
) -> None:
    """Fill `into` (source, phase) with the times from `sources`. They and `receiver` are in the survey's frame."""
    cell = len(north) // 2 - 1, len(east) // 2 - 1, table.shape[2] // 2 - 1
    for s in range(len(sources)):
        at = sources[s, 0] - receiver[0], sources[s, 1] - receiver[1], sources[s, 2] - receiver[2]
        cell, shares = _locate(north, east, table, at, cell)
        r = np.sqrt(at[0] ** 2 + at[1] ** 2 + at[2] ** 2)
        for phase in range(2):
            into[s, phase] = r * _in_cell(table, cell, _earlier_field(table, cell, phase, shares), shares)


@kernel
def fill_gradients(
    north: np.ndarray, east: np.ndarray, table: np.ndarray, receiver: np.ndarray, sources: np.ndarray, into: np.ndarray
) -> None:
    """Fill `into` (source, phase, axis) with the gradients of the times that `fill_times` gives."""
    cell = len(north) // 2 - 1, len(east) // 2 - 1, table.shape[2] // 2 - 1
    for s in range(len(sources)):
        at = sources[s, 0] - receiver[0], sources[s, 1] - receiver[1], sources[s, 2] - receiver[2]
        for phase in range(2):
            cell, _, gradient = _time_and_gradient(north, east, table, phase, at, cell)
            for axis in range(3):
                into[s, phase, axis] = gradient[axis]


@inlined_by_llvm
def _descend(at: Vector, gradient: Vector, time: float) -> Vector:
    """Return the position that is earlier by `time` down the gradient, but no farther away than the receiver."""
    size = max(np.sqrt(gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2), 1e-30)
    step = min(max(time, 0.0) / size, np.sqrt(at[0] ** 2 + at[1] ** 2 + at[2] ** 2)) / size
    return at[0] - step * gradient[0], at[1] - step * gradient[1], at[2] - step * gradient[2]


@kernel
def fill_paths(
    north: np.ndarray,
    east: np.ndarray,
    table: np.ndarray,
    receiver: np.ndarray,
    sources: np.ndarray,
    shares: np.ndarray,
    into: np.ndarray,
) -> None:
    """Fill `into` (source, phase, point, 4) with the position and the remaining time at points along each ray.

    The rays run down the time's gradient, by the midpoint rule. `shares` falls from 1 to 0, and is the share of the
    whole time that is to remain at each point.
    """
    cell = len(north) // 2 - 1, len(east) // 2 - 1, table.shape[2] // 2 - 1
    for s, phase in np.ndindex(len(sources), 2):
        at, path = (
            (sources[s, 0] - receiver[0], sources[s, 1] - receiver[1], sources[s, 2] - receiver[2]),
            into[s, phase],
        )
        for point in range(len(shares) - 1):
            cell, time, gradient = _time_and_gradient(north, east, table, phase, at, cell)
            for axis in range(3):
                path[point, axis] = at[axis] + receiver[axis]
            path[point, 3] = time
            fall = time - shares[point + 1] * path[0, 3]
            cell, _, gradient = _time_and_gradient(north, east, table, phase, _descend(at, gradient, fall / 2), cell)
            at = _descend(at, gradient, fall)
            (i, u), (j, v) = _interval(north, at[0], cell[0]), _interval(east, at[1], cell[1])
            at = at[0], at[1], max(at[2], _on_level(table, (i, j, 0), 0, u, v)[0])
        for axis in range(3):
            path[-1, axis] = receiver[axis]
        path[-1, 3] = 0.0
