"""Travel times in 3D models: against closed forms, against NonLinLoc's locations, and in `run` on records."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from accuracy.figures import Figure, at_most, exactly, measures
from focalis import core
from focalis.core.traveltimes.base import travel_times_in
from support.earth_files import write_nonlinloc
from support.exact_times import VP_VS, DippingLayer, Gradient, sources_m, survey_in
from support.shared import copy_of, matched
from support.surveys import MEDIUM, Job, configure, position_of, scatter

_UP = np.array([1, 1, -1])
PARKFIELD = "field/parkfield"
RECEIVERS_M = np.array([(300, -500, 0), (1500, 1500, 0), (-1500, 100, 1500), (3000, -1000, 0)], float)


@measures(slow=True)
def exact_first_arrivals(folder):
    """P and S from 20,000 points in a box of 4 by 4 by 3 km to four receivers, at the default spacing"""
    from_m = sources_m(20_000)
    models = {"a tilted gradient": Gradient()} | {f"a layer that dips {dip}°": DippingLayer(dip) for dip in (10, 30)}
    for name, model in models.items():
        exact_s = model.p_times_s(from_m[:, None], RECEIVERS_M)[..., None] * [1, VP_VS]
        errors = 100 * np.abs(travel_times_in(survey_in(model.earth, RECEIVERS_M)).times_s(from_m) / exact_s - 1)
        yield Figure(f"{name}: median error (%)", np.median(errors), at_most(0.2))
        yield Figure(f"{name}: 99th percentile (%)", np.quantile(errors, 0.99), at_most(0.2))
        yield Figure(f"{name}: greatest error (%)", errors.max(), at_most(0.2), at_most(0.25))


@measures(PARKFIELD, slow=True)
def parkfield(folder):
    """`locate` from network picks in the 3D model, against NonLinLoc in the same model"""
    core.import_catalog(copy_of(PARKFIELD, folder), folder / "events.csv", picks=folder / "picks.csv")
    core.locate_events(folder)
    pairs = [(true, own) for true, own in matched(PARKFIELD, folder, 1.0) if own["earth_model"].startswith("3D")]
    apart_m = [
        [float(own[name]) - float(true[name]) for name in ("east_m", "north_m", "depth_m")] for true, own in pairs
    ]
    yield Figure("events located, of 259", len(pairs), exactly(259))
    yield Figure("median distance from NonLinLoc (m)", np.median(np.linalg.norm(apart_m, axis=1)), at_most(350))
    yield Figure("median rms (s)", np.median([float(own["residual_rms_s"]) for _, own in pairs]), at_most(0.1))


def _job_in_a_gradient(folder, planted, model):
    """Write records of uniform rock, with P and S moved to their times and directions in the gradient."""
    job = Job(duration_s=len(planted) + 1, far_field_only=True)
    stream, receivers_m = job.stream([]), np.array(list(job.receivers.values()))
    for event in planted:
        distances_m = np.linalg.norm(receivers_m - event.position_m, axis=1)
        for (name, at_m), vp_m_s in zip(
            job.receivers.items(), distances_m / model.p_times_s(event.position_m, receivers_m), strict=True
        ):
            own = replace(job, receivers={name: at_m}, medium=(vp_m_s, vp_m_s / VP_VS, MEDIUM[2]), noise=0.0)
            arriving = model.p_gradients_s_m(np.array(at_m), event.position_m)
            turn = Rotation.align_vectors(arriving * _UP, (at_m - event.position_m) * _UP)[0].as_matrix()
            for trace, counts in zip(stream.select(station=name), turn @ own.counts([event])[0], strict=True):
                trace.data += counts
    return job.write(folder, stream=stream)


@measures(slow=True)
def run_in_a_3d_model(folder):
    """`run` on eight events under two wells, where the velocity changes by 12% from one well to the other"""
    model, planted = Gradient((-0.6, 0.8, 0.75)), scatter(np.arange(8) + 0.5, -2.0)
    searches = {"the stack": "stack", "the coherent search": "bomp", "the semi-coherent search": "semi-coherent"}
    for name, method in searches.items():
        for is_3d in (True, False):
            project = configure(
                _job_in_a_gradient(folder / f"{method}-{is_3d}", planted, model), search={"method": method}
            )
            if is_3d:
                for phase, ratio in (("P", 1), ("S", VP_VS)):
                    path = project / f"model.{phase}.mod.hdr"
                    write_nonlinloc(
                        path,
                        lambda *at_m, ratio=ratio: model.vp_m_s(at_m) / ratio,
                        shape=(5, 5, 5),
                        origin_km=(-1, -1, 1),
                    )
                configure(project, survey={"velocity_grid": ["model.P.mod.hdr", "model.S.mod.hdr"]})
            core.run(project)
            events = core.read_events(project)
            errors_m = [
                np.linalg.norm(position_of(event) - true.position_m)
                for true in planted
                for event in events
                if abs((event.solution.origin_time - true.time).total_seconds()) < 0.05
            ]
            label = f"{name}, in {'the 3D model' if is_3d else 'a flat layer'}"
            if is_3d:
                yield Figure(f"{label}: events, of 8", len(events), exactly(8))
            yield Figure(
                f"{label}: median position error (m)", np.median(errors_m), guard=at_most(6) if is_3d else None
            )
