"""Calibration from events: against VELEST, on events that are left out, and whether its errors hold."""

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, measures
from focalis import core
from support.layered_picks import planted, standard_scores
from support.shared import SHARED, copy_of, scoring

ITALY = "field/italy"
_AXES = ("north_m", "east_m", "depth_m")


def _numbers(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


@measures(ITALY, slow=True)
def italy_against_velest(folder):
    """Layers, station terms and 250 events of central Italy, from a starting model, against VELEST's."""
    project, truth = copy_of(ITALY, folder), SHARED / ITALY / "truth"
    core.import_catalog(project, project / "events.csv", picks=project / "picks.csv")
    calibration = core.calibrate(project, source="events")
    core.export_catalog(project, project / "out.csv")
    rows, reference = scoring().rows(project / "out.csv"), {r["event"]: r for r in scoring().rows(truth / "events.csv")}
    offsets_m = _numbers(rows, *_AXES) - _numbers([reference[row["event"]] for row in rows], *_AXES)
    yield Figure("median RMS residual (s)", np.median(_numbers(rows, "residual_rms_s")), at_most(0.155))
    yield Figure("median distance of the epicentres (m)", np.median(np.hypot(*offsets_m.T[:2])), at_most(250))
    yield Figure("median distance of the hypocentres (m)", np.median(np.linalg.norm(offsets_m, axis=1)), at_most(600))
    layers = zip(calibration.layers, _numbers(scoring().rows(truth / "velocity.csv"), "vp_m_s")[:, 0], strict=True)
    differences = [abs(layer.vp_m_s - vp_m_s) for layer, vp_m_s in layers if 1000 <= layer.top_m < 12_000]
    yield Figure("mean difference of Vp from 1 to 12 km (m/s)", np.mean(differences), at_most(150))
    yield Figure("largest difference of Vp from 1 to 12 km (m/s)", max(differences), at_most(150), at_most(200))
    terms = {row["receiver"]: row for row in scoring().rows(truth / "station_terms.csv")}
    for phase, name in enumerate("ps"):
        sensors = [one for one in calibration.sensors if one.resolved[phase].rays]
        apart_s = np.array([getattr(one, f"static_{name}_s") - float(terms[one.name][f"{name}_s"]) for one in sensors])
        median_ms = 1e3 * np.median(np.abs(apart_s - apart_s.mean()))
        yield Figure(f"median difference of the {name.upper()} terms (ms)", median_ms, at_most(30))
    yield from _left_out("italy", calibration)


def _left_out(name, calibration):
    test = calibration.events.cross_validation
    yield Figure(f"{name}: RMS residual of {test.event_count} events before (ms)", 1e3 * test.before_s)
    yield Figure(f"{name}: the same, left out of the inversion (ms)", 1e3 * test.after_s, at_most(1e3 * test.before_s))
    before_ms, after_ms = (1e3 * one_s for one_s in test.pick_residuals_s)
    yield Figure(f"{name}: median absolute residual of the left-out picks (ms)", after_ms, at_most(before_ms))
    if test.has_source_terms:
        yield Figure(f"{name}: with source-specific terms too (ms)", 1e3 * test.with_source_terms_s)


@measures("field", slow=True)
def events_left_out(folder):
    """The median residual of events that a calibration from events has not seen, on automatic picks."""
    for name in ("dike", "alpine"):
        core.run(project := copy_of(f"field/{name}", folder / name))
        yield from _left_out(name, core.calibrate(project, source="events"))


@measures(slow=True)
def errors_of_joint_inversions(folder):
    """Twelve networks of 300 m to 90 km with independent times and 4% wrong picks: whether the stated errors hold."""
    scores, errors = {"velocities": [], "station terms": [], "coordinates": []}, []
    for seed in range(12):
        truth = planted(seed, scale=(0.01, 1, 3)[seed % 3])
        calibration = core.calibrate(project := truth.write(folder / str(seed)), source="events")
        solutions = [event.solution for event in core.read_events(project)]
        offsets_m = np.array([[getattr(one, axis) for axis in _AXES] for one in solutions]) - truth.sources_m
        sigmas_m = np.array([[getattr(one, f"sigma_{axis}") for axis in _AXES] for one in solutions])
        for own, new in zip(scores.values(), (*standard_scores(calibration, truth), offsets_m / sigmas_m), strict=True):
            own.extend(np.abs(new).ravel())
        errors += [
            one.vp_m_s / true - 1 for one, true in zip(calibration.layers, truth.speeds_m_s[:-1, 0], strict=False)
        ]
    yield Figure("median error of Vp (%)", 100 * np.median(np.abs(errors)), guard=at_most(2))
    for name, own in scores.items():
        yield Figure(f"{name} within one sigma (%)", 100 * np.mean(np.less(own, 1)), between(55, 90))
        yield Figure(f"{name} within three sigma (%)", 100 * np.mean(np.less(own, 3)), at_least(97))
