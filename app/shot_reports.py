"""How the shots fit a calibration, and how it was steered, as sentences and tables."""

from collections import defaultdict
from math import hypot, sqrt
from statistics import median
from typing import TYPE_CHECKING

from focalis import core
from focalis.app.reports import Report, Table, table, warning

if TYPE_CHECKING:
    from focalis.core.project.project import ProjectLike
    from focalis.core.survey.shot_review import Mislocation, ReviewedShot, ShotReview
    from focalis.core.survey.steering import Steering


def of_shots(calibration: "core.Calibration | None", project: "ProjectLike | None" = None) -> Report:
    """Report the mislocations, the fit by receiver and the steering, and given the `project`, what is out of date."""
    if calibration is None:
        return []
    report: Report = []
    if review := calibration.shot_review:
        header = ("shot", "state", "analyst's picks", "rms_ms", "before_m", "after_m", "left_out_m")
        report += [
            table("Mislocations", header, map(_shot_row, review.shots)),
            _by_receiver(calibration, review),
            *filter(None, [mislocation_headline(review)]),
            *review_notes(calibration),
        ]
    report += steering_sentences(calibration.steering)
    return [*report, *map(warning, core.calibration_warnings(project) if project else ())]


def review_notes(calibration: "core.Calibration") -> list[str]:
    """Return what the reader must know to judge the fit of the shots."""
    if (review := calibration.shot_review) is None:
        return []
    earlier = "The shots' fit is that of the calibration from shots alone, before the events were added."
    return [earlier] * bool(calibration.events) + list(review.notes)


def mislocation_headline(review: "ShotReview") -> str:
    """Return the median mislocations of the shots that were used, or nothing if none could be located."""
    used = [shot for shot in review.shots if shot.state == "used"]
    parts = [
        f"{median(distances_m):,.1f} m {wording}"
        for name, wording in (("before", "before"), ("after", "after"), ("left_out", "when left out"))
        if (distances_m := [one.distance_m for shot in used if (one := getattr(shot, name))])
    ]
    return f"Median mislocation: {', '.join(parts)}." if parts else ""


def steering_sentences(steering: "Steering") -> list[str]:
    """Return sentences on the dropped shots and the fixed values, where there are any."""
    fixed = [f"{name} = {value:g}" for name, value in steering.fixed.items() if value is not None]
    held = [name for name, value in steering.fixed.items() if value is None]
    lists = (("Dropped", steering.dropped_shots), ("Fixed", fixed), ("Fixed as in the project's tables", held))
    return [f"{title}: {', '.join(names)}." for title, names in lists if names]


def distance_text(mislocation: "Mislocation | None") -> str:
    return f"{mislocation.distance_m:.1f} ± {mislocation.error_m:.1f}" if mislocation else ""


def rms_text(shot: "ReviewedShot") -> str:
    return " to ".join(f"{1e3 * one_s:.2f}" for one_s in shot.rms_s or ())


def _shot_row(shot: "ReviewedShot") -> tuple[object, ...]:
    distances = map(distance_text, (shot.before, shot.after, shot.left_out))
    return shot.name, shot.state, sum(one.manual for one in shot.arrivals) or None, rms_text(shot), *distances


def _by_receiver(calibration: "core.Calibration", review: "ShotReview") -> Table:
    """Return each receiver's RMS residuals before and after, and how far the shots' azimuths lie from its own."""
    arrivals, azimuths_deg = defaultdict(list), defaultdict(list)
    for shot in review.shots:
        if shot.state == "used":
            for arrival in shot.arrivals:
                arrivals[arrival.receiver, arrival.phase].append((arrival.residual_before_s, arrival.residual_after_s))
            for azimuth in shot.azimuths:
                azimuths_deg[azimuth.receiver].append(azimuth.azimuth_deg)
    rows = []
    for sensor in calibration.sensors:
        rms = (
            " to ".join(f"{1e3 * hypot(*own) / sqrt(len(own)):.2f}" for own in zip(*pairs, strict=True))
            for pairs in (arrivals[sensor.name, "P"], arrivals[sensor.name, "S"])
        )
        turns_deg = [(one - (sensor.azimuth_deg or 0) + 180) % 360 - 180 for one in azimuths_deg[sensor.name]]
        has_range = turns_deg and sensor.azimuth_deg is not None
        rows.append((sensor.name, *rms, f"{min(turns_deg):+.1f} to {max(turns_deg):+.1f}" if has_range else None))
    return table("Fit by receiver", ("receiver", "rms_p_ms", "rms_s_ms", "azimuth_by_shot_deg"), rows)
