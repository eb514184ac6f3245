"""Each receiver's table of travel times in a 3D model: its spacing, its solution, and its caches in memory and on disk.

A table depends on the velocities, the receiver's position and the box of the sources, and on no other receiver. Its
file is named by a digest of those, is written whole or not at all, and can be deleted at any time.
"""

import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from focalis.core.digests import digest_of
from focalis.core.earth.model import EarthModel
from focalis.core.errors import InputError
from focalis.core.files import atomic_write
from focalis.core.progress import Progress
from focalis.core.survey.survey import Survey
from focalis.core.threads import map_threads
from focalis.core.traveltimes.base import velocity_digest
from focalis.core.traveltimes.mesh import Mesh, mesh_for
from focalis.core.traveltimes.solved_nodes import most_fields, solve_nodes

_VERSION = 2
_LABEL = "Solving travel times in the 3D model"
_CELLS = 40  # along the longest side of the box that holds the sources and the receiver
_HORIZON_CELLS = 52  # a head wave along a dipping interface needs more
_MAX_CELLS = 64  # where the model has finer detail
_MAX_NODES = 2**21
_MIN_NODES = 2**15  # fewer would give times that are wrong by a percent or more
_SOLVER_NODE_BYTES = 120
_MEMORY_SHARE = 0.5  # of the limit, for all the tables
_KEPT_SETS = 4  # the cache on disk may be as large as this many sets of tables
_MAX_MAPPED = 128  # each mapped file holds a descriptor, of which a process may have only 256


@dataclass(frozen=True, eq=False)
class ReceiverTable:
    """One receiver's times, as `kernels/mesh_tables.py` reads them.

    Attributes:
        north_m: The columns' coordinates north of the receiver.
        east_m: Their coordinates east of it.
        nodes: Each node's depth below the receiver, and its times over the distance from it.
        is_mapped: Whether the nodes are read from their file as they are needed.
    """

    north_m: np.ndarray
    east_m: np.ndarray
    nodes: np.ndarray
    is_mapped: bool

    @classmethod
    def unpack(cls, packed: np.ndarray) -> "ReceiverTable":
        """Return the table in a row of numbers that holds its shape, its two axes and its nodes."""
        shape = packed[:4].astype(int)
        north_m, east_m, nodes = np.split(np.asarray(packed[4:]), np.cumsum(shape[:2]))
        nodes = nodes.reshape(*shape)
        nodes.flags.writeable = False  # as a mapped file's are, so that the kernels are compiled only once
        return cls(north_m.astype(float), east_m.astype(float), nodes, isinstance(packed, np.memmap))


_guard = threading.Lock()
_recent: OrderedDict[str, ReceiverTable] = OrderedDict()
_in_hand: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()


def receiver_tables(survey: Survey, progress: Progress) -> list[ReceiverTable]:
    """Return the table of each receiver, from memory, from the project's cache, or by solving for it."""
    options, box_m, receivers_m = survey.table_options, source_box_m(survey), survey.positions_m
    limit = _node_limit(survey)
    model = digest_of(_VERSION, velocity_digest(survey.earth), box_m, options.spacing_m or limit)
    keys = [f"{model}-{digest_of(position)}" for position in receivers_m.tolist()]
    with _guard:
        if all(key in _recent for key in keys):
            for key in keys:
                _recent.move_to_end(key)
            return [_recent[key] for key in keys]
    solved = count()
    is_mapped = len(keys) <= _MAX_MAPPED

    def table_of(receiver: int) -> ReceiverTable:
        key = keys[receiver]
        path = options.folder / f"{key}.npy" if options.folder else None
        with _guard:
            turn = _in_hand.setdefault(key, threading.Semaphore())
        with turn:  # another thread that wants the same table waits for this one
            table = _recent.get(key) or (path and _read(path, is_mapped, progress))
            if not table:
                progress.step(_LABEL, next(solved), len(keys))
                packed = _solve(survey.earth, _mesh(survey, receivers_m[receiver], box_m, limit), progress)
                table = (path and _write(path, packed, is_mapped, progress)) or ReceiverTable.unpack(packed)
            _remember(key, table, _MEMORY_SHARE * options.memory_bytes)
        return table

    tables = map_threads(table_of, range(len(keys)))
    if next(solved):
        progress.step(_LABEL, len(keys), len(keys))
        if options.folder:
            _prune(options.folder, max(_KEPT_SETS * sum(one.nodes.nbytes for one in tables), options.memory_bytes / 4))
    return tables


def source_box_m(survey: Survey) -> np.ndarray:
    """Return the box in which sources are expected, as (low or high, axis): the search grid, and the shots.

    Without a grid it holds the receivers, and reaches half their aperture below them.
    """
    if survey.table_options.box_m:
        corners_m = np.array(survey.table_options.box_m, float)
    else:
        corners_m = np.array([survey.positions_m.min(axis=0), survey.positions_m.max(axis=0)])
        aperture_m = max(float(np.ptp(corners_m, axis=0).max()), 1.0)
        corners_m[:, :2] = corners_m[:, :2].mean(axis=0) + np.array([[-0.5], [0.5]]) * aperture_m
        corners_m[1, 2] += aperture_m / 2
    corners_m = np.vstack([corners_m, *(shot.position_m for shot in survey.shots)])
    return np.array([corners_m.min(axis=0), corners_m.max(axis=0)])


def default_spacing_m(earth: EarthModel, receiver_m: np.ndarray, box_m: np.ndarray) -> float:
    """Return the spacing that the geometry asks for, or down to half that of the model's own nodes if that is less."""
    longest_m = max(float(np.ptp(np.vstack([box_m, receiver_m]), axis=0).max()), 1.0)
    parts = [earth.velocity_grid, earth.topography, *earth.horizons.values()]
    steps_m = [np.median(np.diff(axis_m)) for part in parts if part for axis_m in part.axes_m[:2] if len(axis_m) > 1]
    widest_m = longest_m / (_HORIZON_CELLS if earth.horizons else _CELLS)
    return float(np.clip(min(steps_m, default=np.inf) / 2, longest_m / _MAX_CELLS, widest_m))


def _node_limit(survey: Survey) -> int:
    """Return the most nodes that a table may have. It is a power of two, so a few receivers less rarely change it."""
    options = survey.table_options
    nodes = _MEMORY_SHARE * options.memory_bytes / (4 * most_fields(survey.earth) * len(survey.receivers))
    if options.spacing_m:
        return int(min(nodes, options.memory_bytes / _SOLVER_NODE_BYTES))
    return min(2 ** int(np.log2(max(nodes, 1))), _MAX_NODES)


def _mesh(survey: Survey, receiver_m: np.ndarray, box_m: np.ndarray, limit: int) -> Mesh:
    """Return a receiver's mesh of at most `limit` nodes. A spacing that the project states is never widened."""
    stated_m = survey.table_options.spacing_m
    spacing_m = stated_m or default_spacing_m(survey.earth, receiver_m, box_m)
    if np.prod(np.ptp(np.vstack([box_m, receiver_m]), axis=0) / spacing_m + 1) > limit and stated_m:
        raise _beyond_memory(survey)
    for _ in range(30 if limit >= _MIN_NODES and not stated_m else 1):
        mesh = mesh_for(survey.earth, receiver_m, box_m, spacing_m)
        if (excess := np.prod(mesh.shape) / limit) <= 1:
            return mesh
        spacing_m *= max(excess ** (1 / 3), 1.05)
    raise _beyond_memory(survey)


def _beyond_memory(survey: Survey) -> InputError:
    options = survey.table_options
    return InputError(
        f"the travel times of {len(survey.receivers)} receivers in the 3D model would take more than half "
        f"the limit of {options.memory_bytes / 1e9:g} GB",
        file=options.folder.parent.parent / "project.toml" if options.folder else None,
        place="[limits] memory_gb",
        cure="Widen [grid] travel_time_spacing_m, or raise the limit" if options.spacing_m else "Raise the limit",
    )


def _solve(earth: EarthModel, mesh: Mesh, progress: Progress) -> np.ndarray:
    """Return the solved table as the row of numbers that `ReceiverTable.unpack` takes."""
    nodes = solve_nodes(earth, mesh, progress)
    return np.concatenate([nodes.shape, mesh.north_m, mesh.east_m, nodes.ravel()], dtype=np.float32)


def _read(path: Path, is_mapped: bool, progress: Progress) -> ReceiverTable | None:
    try:
        table = ReceiverTable.unpack(np.load(path, mmap_mode="r" if is_mapped else None))
        if not table.nodes[:, :, -1, 1:].min() > 0:  # as after a crash that left the file's end unwritten
            raise ValueError
    except FileNotFoundError:
        return None
    except Exception:  # a damaged file raises anything
        if path.exists():
            progress.on_note(f"{path} was damaged, and is made again.")
        return None
    with suppress(OSError):
        path.touch()
    return table


def _write(path: Path, packed: np.ndarray, is_mapped: bool, progress: Progress) -> ReceiverTable | None:
    """Store a table, and return it as mapped from its file. The result is None if it is to stay in memory."""
    try:
        with atomic_write(path) as scratch, scratch.open("wb") as output:
            np.save(output, packed)
    except InputError as error:
        progress.on_note(f"Not cached. {error}")
        return None
    return _read(path, is_mapped, progress) if is_mapped else None


def _remember(key: str, table: ReceiverTable, limit_bytes: float) -> None:
    with _guard:
        _recent[key] = table
        _recent.move_to_end(key)
        held = sum(one.nodes.nbytes for one in _recent.values())
        mapped = [name for name, one in _recent.items() if one.is_mapped]
        for name in mapped[:-_MAX_MAPPED]:
            held -= _recent.pop(name).nodes.nbytes
        while held > limit_bytes and len(_recent) > 1:
            held -= _recent.popitem(last=False)[1].nodes.nbytes


def _prune(folder: Path, limit_bytes: float) -> None:
    """Delete the files that were used longest ago, beyond a total size. Each new model would otherwise add a set."""
    with suppress(OSError):  # another process may be pruning too
        for status, path in sorted(((one.stat(), one) for one in folder.iterdir()), key=lambda one: -one[0].st_mtime):
            if (limit_bytes := limit_bytes - status.st_size) < 0:
                path.unlink()
