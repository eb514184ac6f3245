"""The steering that a project's catalogue holds, and whether the calibration in use still follows it."""

from collections.abc import Iterable, Mapping

from focalis.core.calibration.shot_edits import shot_events
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.catalog.store import Store
from focalis.core.context.stored_calibration import stored_calibration
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.survey.steering import Steering

_NAME = "steering"


def stored_steering(store: Store) -> Steering:
    """Return the steering that the catalogue holds. Unlike a calibration, it outlasts changes to the tables."""
    return Steering.model_validate_json(store.estimate(_NAME) or "{}")


def steer_calibration(
    project: ProjectLike,
    *,
    drop_shots: Iterable[str] = (),
    use_shots: Iterable[str] = (),
    fix: Mapping[str, float | None] | None = None,
    free: Iterable[str] = (),
) -> Steering:
    """Drop shots and fix values for every later calibration. With no changes, only read what has been decided.

    The calibration in use stays as it is until `calibrate` is called again.

    Args:
        project: The project, or its folder.
        drop_shots: The names of shots to leave out.
        use_shots: The names of dropped shots to take back.
        fix: The values to hold, by name: "vp_m_s:LAYER" and "vs_m_s:LAYER" with the layers counted from 1, "epsilon",
            "delta", "gamma" or "anisotropy" for all three, and "azimuth_deg:RECEIVER", "static_p_s:RECEIVER" and
            "static_s_s:RECEIVER". Without a layer or a receiver, a name stands for all of them. None holds the value
            of the project's own tables.
        free: The names of fixed values to solve for again.

    Returns:
        The steering after these changes.
    """
    project = open_project(project)
    drop, use, freed = ([one] if isinstance(one, str) else list(one) for one in (drop_shots, use_shots, free))
    is_change = bool(drop or use or fix or freed)
    with Store(project.catalog_path, create=is_change) as store, store.transaction(write=is_change):
        steering = stored_steering(store)
        if is_change:
            steering = steering.changed(project.survey, drop, use, fix, freed)
            store.put_estimate(_NAME, steering.model_dump_json())
    return steering.within(project.survey)


def calibration_warnings(project: ProjectLike) -> list[str]:
    """Say whether the calibration in use is older than the steering, or than an analyst's work on the shots.

    Args:
        project: The project, or its folder.

    Returns:
        A sentence that says what has changed, or nothing if the calibration is up to date or there is none.
    """
    project = open_project(project)
    with ReviewStore(project.catalog_path) as store:
        if (calibration := stored_calibration(store, project)[1]) is None:
            return []
        steering, events = stored_steering(store).within(project.survey), shot_events(store, project.survey)
    review, used = calibration.shot_review, calibration.steering.within(project.survey)
    digests = {shot.name: shot.edits_digest for shot in review.shots} if review else {}
    edited = [
        shot.name
        for shot in (project.survey.shots if review or calibration.shots else ())
        if (events[shot.name].digest if shot.name in events else "") != digests.get(shot.name, "")
        and shot.name not in steering.dropped_shots
    ]
    changes = [f"an analyst's work on {', '.join(edited)}"] if edited else []
    if steering.dropped_shots != used.dropped_shots:
        changes.append("the choice of shots")
    if steering.fixed != used.fixed:
        changes.append("the choice of fixed values")
    if not changes:
        return []
    verb = "has" if len(changes) == 1 else "have"
    return [f"The calibration is out of date: {' and '.join(changes)} {verb} changed. Calibrate again."]
