"""The learned corrections that a project's catalogue holds. They lapse when what they were learned against changes."""

import json
from typing import NamedTuple

from focalis.core.catalog.store import Store
from focalis.core.context.stored_calibration import stored_calibration, tables_digest
from focalis.core.digests import digest_of
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.corrections import Corrections

_NAME = "corrections"


class StoredCorrections(NamedTuple):
    """What the catalogue holds for the project as it is now.

    Attributes:
        corrections: The corrections in use, if any.
        is_final: Whether they rest on enough events, or the user has dropped them, so that `run` does not learn again.
        recorded_s: How long the records were when they were learned from.
    """

    corrections: Corrections | None = None
    is_final: bool = False
    recorded_s: float = 0.0


def _digest(project: Project, calibration: Calibration | None) -> str:
    settings = project.settings.model_dump(
        mode="json", include={"records", "grid", "greens", "source"}, exclude_defaults=True
    )
    settings.get("records", {}).pop("paths", None)
    return digest_of(tables_digest(project).current, calibration, settings)


def store_corrections(store: Store, project: Project, calibration: Calibration | None, kept: StoredCorrections) -> None:
    """Store what was learned, or that the user dropped it, for the present tables, settings and calibration."""
    content = kept._asdict() | {"corrections": kept.corrections and kept.corrections.model_dump(mode="json")}
    store.put_estimate(_NAME, json.dumps({"digest": _digest(project, calibration), **content}))


def stored_corrections(store: Store, project: Project, calibration: Calibration | None) -> StoredCorrections:
    """Return what was stored for the project's present tables, settings and calibration, which may be nothing."""
    kept = json.loads(store.estimate(_NAME) or "{}")
    if not kept or kept["digest"] != _digest(project, calibration):
        return StoredCorrections()
    corrections = kept["corrections"] and Corrections.model_validate(kept["corrections"])
    return StoredCorrections(corrections, kept["is_final"], kept["recorded_s"])


def read_corrections(project: ProjectLike) -> Corrections | None:
    """Read the corrections that `run` or `learn` has learned from the strong events, and that are in use.

    Args:
        project: The project, or its folder.

    Returns:
        The corrections, or None if none were learned, they were dropped, or the survey's tables, the calibration or the
        settings of the records, the grid or the source have changed since.
    """
    project = open_project(project)
    with Store(project.catalog_path) as store:
        return stored_corrections(store, project, stored_calibration(store, project)[1]).corrections
