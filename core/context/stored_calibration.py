"""The calibration that a project's catalogue holds, which is valid for as long as the survey's tables are the same."""

import json

from focalis.core.catalog.store import Store
from focalis.core.context import format_1_digests
from focalis.core.context.stored_digest import StoredDigest
from focalis.core.digests import digest_of
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.survey.calibration import Calibration

_NAME = "calibration"


def tables_digest(project: Project) -> StoredDigest:
    """Return a hash of the tables of receivers, layers, shots and channels."""
    survey, map_file = project.survey, project.settings.survey.channels
    channel_map = (project.folder / map_file).read_bytes() if map_file else None
    return StoredDigest(
        digest_of(survey.receivers, survey.earth, survey.shots, channel_map),
        format_1_digests.of_calibration(survey, channel_map),
    )


def store_calibration(store: Store, project: Project, calibration: Calibration | None) -> None:
    """Store a calibration for the project's present tables. None records that the user has dropped it."""
    content = calibration and calibration.model_dump(mode="json")
    store.put_estimate(_NAME, json.dumps({"digest": tables_digest(project).current, "calibration": content}))


def stored_calibration(store: Store, project: Project) -> tuple[bool, Calibration | None]:
    """Return whether a calibration was stored or dropped for the present tables, and the calibration, if any."""
    kept = json.loads(store.estimate(_NAME) or "{}")
    if not kept or not tables_digest(project).is_among([kept["digest"]]):
        return False, None
    return True, kept["calibration"] and Calibration.model_validate(kept["calibration"])


def read_calibration(project: ProjectLike) -> Calibration | None:
    """Read the calibration that is in use.

    Args:
        project: The project, or its folder.

    Returns:
        The calibration, or None if there never was one, it was dropped, or the survey's tables have changed since.
    """
    project = open_project(project)
    with Store(project.catalog_path) as store:
        return stored_calibration(store, project)[1]
