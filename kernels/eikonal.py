"""First-arrival times from a point, by fast sweeping on a mesh whose levels follow the ground and the horizons.

The eikonal equation |∇T| = s is solved for τ = T / r, where r is the distance from the source, so that

    ∇T = τ ∇r + r ∇τ.

τ is smooth at the source, and constant in uniform rock (Fomel, Luo and Zhao, 2009). Its differences are one-sided and
of second order. A node takes the earliest time of a plane wave that comes from inside an octant, a face or an edge
spanned by its neighbours. The mesh is sheared where a level dips, so that a node can depend on a later neighbour. That
rules out fast marching, but not sweeping.

The mesh has vertical columns at the crossings of a north and an east axis. `depths` (north, east, level) rises strictly
down each column. Coordinates are in metres from the source, which is in a column.
"""

import numpy as np

from focalis.kernels.compile import inlined_by_llvm, kernel

# The derivative of T along an edge that ends at a node is `gain × (τ − τ of the neighbour) + rate`. An edge is
# (gain, τ of the neighbour, rate, slope). The gain is zero if the edge cannot be used.
Edge = tuple[float, float, float, float]

_NO_EDGE = (0.0, 0.0, 0.0, 0.0)
_TOLERANCE = 1e-4  # a smaller relative change of a time is not passed on
_FREE_SWEEPS = 24  # after these a time may only fall, which ends any cycle between stencils
_MAX_BEND = 0.5  # a level whose slope changes by more has a corner, across which differences are of first order
_MIN_STEP_RATIO = 0.3  # of the farther step to the nearer one, for a second-order difference


@inlined_by_llvm
def _edge(
    distance: float, radial: float, down: float, steps: tuple[float, float], drops: tuple[float, float], taus: tuple
) -> Edge:
    """Return the edge from two nodes in a row, the nearer first. A farther step of zero asks for first order.

    `radial` and `down` are the parts of ∇r along the axis of the steps and along the drops.
    """
    near, far = steps
    slope, weight, bend = drops[0] / near, 0.0, 0.0
    if far > _MIN_STEP_RATIO * near and abs(slope * far - drops[1]) < _MAX_BEND * far:
        weight = near / (near + far)
        slope += weight * (slope - drops[1] / far)
        bend = weight * (taus[0] - taus[1]) / far
    along = radial + down * slope
    return max(along + distance * (1 + weight) / near, 0.0), taus[0], along * taus[0] - distance * bend, slope


@inlined_by_llvm
def _root(gains: tuple[float, float, float], rates: tuple[float, float, float], slowness: float) -> float:
    """Return the greater δ for which the vector `gains × δ + rates` is as long as the slowness, or NaN."""
    a = gains[0] ** 2 + gains[1] ** 2 + gains[2] ** 2
    b = gains[0] * rates[0] + gains[1] * rates[1] + gains[2] * rates[2]
    c = rates[0] ** 2 + rates[1] ** 2 + rates[2] ** 2 - slowness**2
    return (np.sqrt(b * b - a * c) - b) / a


@inlined_by_llvm
def _through_level(x: Edge, y: Edge, slowness: float) -> float:
    """Return the least τ of a wave that runs within the node's level."""
    x_norm, y_norm, both = 1 + x[3] ** 2, 1 + y[3] ** 2, x[3] * y[3]
    if x[0] > 0 and y[0] > 0:
        y_rate, share = y[2] + y[0] * (x[1] - y[1]), both / x_norm
        one, other = 1 / np.sqrt(x_norm), 1 / np.sqrt(y_norm - share * both)
        gains = x[0] * one, (y[0] - share * x[0]) * other, 0.0
        change = _root(gains, (x[2] * one, (y_rate - share * x[2]) * other, 0.0), slowness)
        along_x, along_y = x[0] * change + x[2], y[0] * change + y_rate
        if along_x * y_norm >= both * along_y and along_y * x_norm >= both * along_x:
            return x[1] + change
    by_x = x[1] + (slowness * np.sqrt(x_norm) - x[2]) / x[0] if x[0] > 0 else np.inf
    return min(by_x, y[1] + (slowness * np.sqrt(y_norm) - y[2]) / y[0] if y[0] > 0 else np.inf)


@inlined_by_llvm
def _through_face(gain: float, rate: float, slope: float, z: Edge, slowness: float) -> float:
    """Return the change of τ from the vertical neighbour's for a wave within a vertical face, or ∞ if there is none."""
    change = _root((gain, 0.0, z[0]), (rate, 0.0, z[2]), slowness)
    across = gain * change + rate
    return change if across >= 0 and z[0] * change + z[2] >= across * slope else np.inf


@inlined_by_llvm
def _through_octant(x: Edge, y: Edge, z: Edge, sense: float, slowness: float) -> tuple[float, bool]:
    """Return the least τ of a wave that comes from the level above (`sense` 1) or below (−1).

    The flag says that the wave is from the inside of the octant, so that no wave within the level is earlier.
    """
    x_slope, y_slope = sense * x[3], sense * y[3]
    x_gain, x_rate = x[0] - x_slope * z[0], x[2] + x[0] * (z[1] - x[1]) - x_slope * z[2]
    y_gain, y_rate = y[0] - y_slope * z[0], y[2] + y[0] * (z[1] - y[1]) - y_slope * z[2]
    if x[0] > 0 and y[0] > 0:
        change = _root((x_gain, y_gain, z[0]), (x_rate, y_rate, z[2]), slowness)
        u, v = x_gain * change + x_rate, y_gain * change + y_rate
        if u >= 0 and v >= 0 and z[0] * change + z[2] >= u * x_slope + v * y_slope:
            return z[1] + change, True
    by_x = _through_face(x_gain, x_rate, x_slope, z, slowness) if x[0] > 0 else np.inf
    by_y = _through_face(y_gain, y_rate, y_slope, z, slowness) if y[0] > 0 else np.inf
    return z[1] + min(by_x, by_y, (slowness - z[2]) / z[0]), False


@inlined_by_llvm
def _level_edge(
    nodes: np.ndarray, node: int, stride: int, axis: np.ndarray, at: int, side: int, distance: float, slowness: float
) -> Edge:
    """Return the edge from the neighbour on one `side` (−1 or 1) of a node, along a horizontal axis."""
    near = node + side * stride
    if not 0 <= at + side < len(axis) or nodes[near, 1] == np.inf:
        return _NO_EDGE
    step, drop = abs(axis[at + side] - axis[at]), nodes[node, 0] - nodes[near, 0]
    radial, down = -side * axis[at] / distance, nodes[node, 0] / distance
    if nodes[near, 1] == 0:  # τ has no single value at the source
        along = radial + down * drop / step
        return along, slowness, along * slowness, drop / step
    far, far_step, far_drop = near, 0.0, 0.0
    if 0 <= at + 2 * side < len(axis):
        far = near + side * stride
        far_drop = nodes[near, 0] - nodes[far, 0]
        if 0 < nodes[far, 1] <= nodes[near, 1] + slowness * abs(far_drop):
            far_step = abs(axis[at + 2 * side] - axis[at + side])
    return _edge(distance, radial, down, (step, far_step), (drop, far_drop), (nodes[near, 2], nodes[far, 2]))


@inlined_by_llvm
def _column_edge(nodes: np.ndarray, node: int, side: int, is_smooth: bool, distance: float, slack: float) -> Edge:
    """Return the edge from the neighbour above (`side` −1) or below a node. `is_smooth` allows second order."""
    near = node + side
    step, radial = abs(nodes[near, 0] - nodes[node, 0]), -side * nodes[node, 0] / distance
    if nodes[near, 1] == 0:
        return 1.0, nodes[near, 2], nodes[near, 2], 0.0
    far, far_step = near + side if is_smooth else near, 0.0
    if 0 < nodes[far, 1] <= nodes[near, 1] + slack * step:
        far_step = abs(nodes[far, 0] - nodes[near, 0])
    return _edge(distance, radial, 0.0, (step, far_step), (0.0, 0.0), (nodes[near, 2], nodes[far, 2]))


@inlined_by_llvm
def _lead(nodes: np.ndarray, node: int, other: int, exists: bool, slowness: float) -> float:
    """Return the earliest time of a node at which a neighbour in its level can be upwind of it."""
    return nodes[other, 1] - slowness * abs(nodes[other, 0] - nodes[node, 0]) if exists else np.inf


@inlined_by_llvm
def _least_tau(
    nodes: np.ndarray,
    axes: tuple[np.ndarray, np.ndarray],
    is_break: np.ndarray,
    place: tuple[int, int, int, int],
    slownesses: tuple[float, float],
    distance: float,
    slack: float,
) -> float:
    """Return a node's τ from its neighbours. The later neighbour on an axis is tried only if it can be upwind."""
    (north, east), (node, i, j, k), levels = axes, place, len(is_break)
    row, slowest, fastest = len(east) * levels, max(slownesses), min(slownesses)
    xs = _lead(nodes, node, node - row, i > 0, slowest), _lead(nodes, node, node + row, i + 1 < len(north), slowest)
    ys = (
        _lead(nodes, node, node - levels, j > 0, slowest),
        _lead(nodes, node, node + levels, j + 1 < len(east), slowest),
    )
    above = nodes[node - 1, 1] - slack * (nodes[node, 0] - nodes[node - 1, 0]) if k > 0 else np.inf
    below = nodes[node + 1, 1] - slack * (nodes[node + 1, 0] - nodes[node, 0]) if k + 1 < levels else np.inf
    x_first, y_first, z_first = -1 if xs[0] <= xs[1] else 1, -1 if ys[0] <= ys[1] else 1, -1 if above <= below else 1
    least = np.inf
    for x_turn in range(2):
        if x_turn and not max(xs) < least * distance:
            break
        x = _level_edge(nodes, node, row, north, i, -x_first if x_turn else x_first, distance, slowest)
        for y_turn in range(2):
            if y_turn and not max(ys) < least * distance:
                break
            y = _level_edge(nodes, node, levels, east, j, -y_first if y_turn else y_first, distance, slowest)
            is_settled = False
            for z_turn in range(2):
                side = -z_first if z_turn else z_first
                if not (above if side < 0 else below) < least * distance:
                    break
                z = _column_edge(nodes, node, side, not is_break[k + side], distance, slack)
                if z[0] > 0:
                    slowness = slownesses[0] if side < 0 else slownesses[1]
                    tau, is_inside = _through_octant(x, y, z, -1.0 * side, slowness)
                    least, is_settled = min(least, tau), is_settled or (is_inside and slowness == fastest)
            if not is_settled:
                least = min(least, _through_level(x, y, fastest))
    return least


@inlined_by_llvm
def _relax_column(
    nodes: np.ndarray,
    axes: tuple[np.ndarray, np.ndarray],
    is_break: np.ndarray,
    slownesses: np.ndarray,
    stale: tuple[np.ndarray, np.ndarray],
    column: tuple[int, int],
    may_rise: bool,
) -> None:
    """Update the stale nodes of a column on the way down and up again, and mark the nodes that depend on them."""
    (north, east), (i, j), (stale_nodes, stale_columns), levels = axes, column, stale, len(is_break)
    own = i * len(east) + j
    south_i, north_i, west_j, east_j = (
        max(i - 1, 0),
        min(i + 1, len(north) - 1),
        max(j - 1, 0),
        min(j + 1, len(east) - 1),
    )
    beside = south_i * len(east) + j, north_i * len(east) + j, own - j + west_j, own - j + east_j
    per_north, per_east = 2 / (north[north_i] - north[south_i]), 2 / (east[east_j] - east[west_j])
    stale_columns[own] = False
    for turn in range(2 * levels):
        k = turn if turn < levels else 2 * levels - 1 - turn
        node = own * levels + k
        if not stale_nodes[node]:
            continue
        stale_nodes[node] = False
        if nodes[node, 3]:
            continue
        old = nodes[node, 1]
        depth, pair = nodes[node, 0], (np.float64(slownesses[node, 0]), np.float64(slownesses[node, 1]))
        distance, slowest = np.sqrt(north[i] ** 2 + east[j] ** 2 + depth**2), max(pair)
        dip = per_north * max(
            abs(nodes[beside[0] * levels + k, 0] - depth), abs(nodes[beside[1] * levels + k, 0] - depth)
        )
        dip += per_east * max(
            abs(nodes[beside[2] * levels + k, 0] - depth), abs(nodes[beside[3] * levels + k, 0] - depth)
        )
        slack = slowest * min(dip, 1.0)
        tau = _least_tau(nodes, axes, is_break, (node, i, j, k), pair, distance, slack)
        new = tau * distance
        if not 0 < new < (np.inf if may_rise else old):
            continue
        nodes[node, 1], nodes[node, 2] = new, tau
        if abs(new - old) <= _TOLERANCE * new:
            continue
        earlier = min(new, old)
        for other in beside:
            near = other * levels + k
            if other != own and nodes[near, 1] > earlier - slowest * abs(nodes[near, 0] - depth):
                stale_nodes[near] = stale_columns[other] = True
        for side in (-1, 1):
            near = node + side
            if 0 <= k + side < levels and nodes[near, 1] > earlier - slack * abs(nodes[near, 0] - depth):
                stale_nodes[near] = True
                stale_columns[own] |= turn >= levels and side > 0


@kernel
def mean_slownesses(
    north: np.ndarray,
    east: np.ndarray,
    depths: np.ndarray,
    is_break: np.ndarray,
    slownesses: np.ndarray,
    known: np.ndarray,
) -> np.ndarray:
    """Return the first arrival's time over the distance from the source, in s/m as (north, east, level).

    Args:
        north: The columns' north coordinates.
        east: Their east coordinates.
        depths: The nodes' depths below the source, as (north, east, level).
        is_break: Whether the velocity may jump at each level. It must be true of the first and the last.
        slownesses: In s/m, as (north, east, level, just above or just below the node).
        known: The result at the nodes where the wave starts, and ∞ elsewhere. At a point source it is the slowness.
    """
    rows, columns, levels = depths.shape
    nodes = np.empty((depths.size, 4))  # depth, T, τ, and whether they are known
    for i, j, k in np.ndindex(rows, columns, levels):
        node, depth, tau = (i * columns + j) * levels + k, depths[i, j, k], known[i, j, k]
        nodes[node, 0], nodes[node, 2], nodes[node, 3] = depth, tau, tau < np.inf
        nodes[node, 1] = tau * np.sqrt(north[i] ** 2 + east[j] ** 2 + depth**2) if tau < np.inf else np.inf
    flat = slownesses.reshape(-1, 2)
    i0, j0 = (north < 0).sum(), (east < 0).sum()
    stale = np.ones(depths.size, np.bool_), np.ones(rows * columns, np.bool_)
    sweep = 0
    while stale[1].any():
        for a in range(rows):
            for b in range(columns):
                if sweep % 5 == 0:  # outward from the source, as nearly all rays run
                    i, j = i0 + a if i0 + a < rows else rows - 1 - a, j0 + b if j0 + b < columns else columns - 1 - b
                else:
                    i, j = a if sweep % 5 < 3 else rows - 1 - a, b if sweep % 5 % 2 else columns - 1 - b
                for _ in range(3):
                    if stale[1][i * columns + j]:
                        _relax_column(nodes, (north, east), is_break, flat, stale, (i, j), sweep < _FREE_SWEEPS)
        sweep += 1
    taus = np.empty(depths.size, np.float32)
    for node in range(len(taus)):
        taus[node] = nodes[node, 2]
    return taus.reshape(depths.shape)
