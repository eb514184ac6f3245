"""The check of the earth model's Vp/Vs against the picks in a project's catalogue."""

from pathlib import Path

from focalis.core.catalog.event import Event
from focalis.core.catalog.queries import read_event
from focalis.core.catalog.store import Store
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.statistics.vp_vs import VpVsCheck, vp_vs_of_events

_MAX_EVENTS = 300  # more would take longer, and the receivers' own delays would still limit the precision


class _SamplingStore(Store):
    """A catalogue from which a few events are read, evenly spread over it."""

    def sample(self) -> list[Event]:
        """Return events with at least four picks that count in statistics, with only their solutions and picks."""
        with self.transaction(write=False):
            rows = self._select(
                "SELECT id, name FROM events "
                "WHERE picks >= 4 AND type = 'event' AND status != 'rejected' AND NOT withdrawn ORDER BY id"
            )
            return [
                Event(name=name, solution=self.preferred(event_id), picks=self.picks(event_id))
                for event_id, name in rows[:: 1 + len(rows) // _MAX_EVENTS]
            ]


def check_vp_vs(project: ProjectLike, event: str | None = None) -> VpVsCheck | None:
    """Compare the Vp/Vs that the picks give (Wadati, 1933) with the one that the earth model gives for the same rays.

    The model is the one in which each event was last located. Imported events count once they have been located.

    Args:
        project: The project, or its folder.
        event: The name of one event. By default all the events are fitted together, or a sample of 300 of them.

    Returns:
        Both ratios, or None if fewer than four receivers have both a P and an S pick.
    """
    project = open_project(project)
    return vp_vs_in_catalog(project.catalog_path) if event is None else vp_vs_of_events([read_event(project, event)])


def vp_vs_in_catalog(path: Path) -> VpVsCheck | None:
    """Return the check of all the events in the catalogue file at `path`."""
    with _SamplingStore(path) as store:
        return vp_vs_of_events(store.sample())


def vp_vs_warnings(path: Path) -> tuple[str, ...]:
    """Return a warning if the picks in the catalogue file at `path` refute the model's Vp/Vs."""
    warning = check.warning if (check := vp_vs_in_catalog(path)) else None
    return (warning,) if warning else ()
