"""A snapshot of a project's settings and catalogue, and its refreshing when any process changes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.pick_corrections import ChannelState
from focalis.core.catalog.store import Store
from focalis.core.context.stored_calibration import stored_calibration
from focalis.core.files import PathName
from focalis.core.project.live_status import LiveStatus, live_status
from focalis.core.project.project import SETTINGS_NAME, Project, open_project, pumping_of, table_paths
from focalis.core.statistics.selection import with_derived_columns
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.survey import Pumping

_FIRST_EVENT_COUNT = 5000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a project at one moment.

    A part that has not changed since the previous snapshot is the same object, so a view can tell what to redraw.

    Attributes:
        project: The project, with its settings and survey.
        pumping: The treatment's pumping records, if the project has them.
        table: The events, with the derived columns.
        channels: The flipped and muted channels, by name.
        curves: A value that changes when a detection curve is stored.
        estimates: The JSON of the project-wide estimates, such as the calibration.
        settings_stamp: A value that changes with the settings file and the survey's tables.
        records_stamp: A value that changes when the waveform files may have changed.
        live: The status of live monitoring, if any.
        calibration: The calibration that is in use, if any.
    """

    project: Project
    pumping: Pumping | None
    table: EventTable
    channels: Mapping[str, ChannelState] = field(default_factory=dict)
    curves: tuple[int, ...] = ()
    estimates: tuple[str, ...] = ()
    settings_stamp: int = 0
    records_stamp: int = 0
    live: LiveStatus | None = None
    calibration: Calibration | None = None

    @property
    def is_partial(self) -> bool:
        """Whether the table holds only the first events of a large catalogue so far."""
        return len(self.table) > 0 == self.table.revision

    @property
    def setup(self) -> tuple[object, ...]:
        """A value that changes with anything that affects how the records are read or fitted."""
        return self.settings_stamp, self.estimates, self.channels


def _stamp(paths: Iterable[Path]) -> int:
    def state_of(path: Path) -> tuple[object, ...]:
        try:
            return path, path.stat().st_size, path.stat().st_mtime_ns
        except OSError:
            return (path,)

    return hash(tuple(map(state_of, paths)))


def _settings_stamp(project: Project) -> int:
    return _stamp([project.folder / SETTINGS_NAME, *table_paths(project)])


def first_snapshot(folder: PathName) -> Snapshot:
    """Open a project and return its first snapshot.

    Of a large catalogue it holds only the earliest events, so that review can begin while `refreshed` reads the rest.
    """
    project = open_project(folder)
    with Store(project.catalog_path) as store:
        start = store.start_of_large_table(_FIRST_EVENT_COUNT)
        channels = store.channel_states()
        estimates = store.estimates()
        calibration = stored_calibration(store, project)[1]
    table = with_derived_columns(start or EventTable.empty(), project.survey)
    first = Snapshot(project, pumping_of(project), table, channels, (), estimates, _settings_stamp(project))
    first = replace(first, calibration=calibration)
    return first if start else refreshed(first, True)


def refreshed(old: Snapshot, thorough: bool = False) -> Snapshot:
    """Return the snapshot brought up to date.

    `records_stamp` changes, so that the waveform files are scanned again, only if `thorough` is set, if the settings
    have changed, or if new events or live records have arrived.
    """
    new = old
    if _settings_stamp(old.project) != old.settings_stamp:
        project, thorough = open_project(old.project.folder), True
        new = replace(old, project=project, pumping=pumping_of(project), settings_stamp=_settings_stamp(project))
    with Store(new.project.catalog_path) as store:
        table = store.table_since(old.table)
        new = replace(new, channels=store.channel_states(), curves=store.curves_stamp(), estimates=store.estimates())
        if new.estimates != old.estimates or new.project is not old.project:
            new = replace(new, calibration=stored_calibration(store, new.project)[1])
    if table is not old.table or new.project is not old.project:
        new = replace(new, table=with_derived_columns(table, new.project.survey))
    new = replace(new, live=live_status(new.project))
    has_new_records = (new.live and new.live.received) != (old.live and old.live.received)
    if thorough or has_new_records or len(table) > len(old.table):
        new = replace(new, records_stamp=old.records_stamp + 1)
    return new
