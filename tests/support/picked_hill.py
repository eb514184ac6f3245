"""A project of picked events under a hill, with exact times along straight rays, and no records."""

from datetime import timedelta

import numpy as np

from focalis import core
from support.surveys import START

VP_M_S, VS_M_S = 5000.0, 2900.0
LAYERS = (
    "Top (km),Vp (km/s),Vs (km/s),density_kg_m3,Rock\n-1,5,2.9,2600,tuff\n1,5,2.9,2700,granite\n6,6,3.5,2800,gabbro\n"
)


def ground_elevation_m(east_m, north_m):
    return 900 * np.exp(-((east_m - 500) ** 2 + north_m**2) / 2500**2)


def picked_hill(folder, event_count=6, receiver_count=9, survey="", late_s=0.0, noise_s=0.0, layers=LAYERS):
    """Write the project and import its events at their true places. Return their and the receivers' positions.

    `survey` holds further lines of `[survey]`, which may name `ground.csv`. Every pick at receiver k is late by
    `late_s[k]`. The positions are (north, east, depth).
    """
    random, turns = np.random.default_rng(4), np.arange(receiver_count)
    north_m, east_m = 4000 * np.sqrt((turns + 0.5) / receiver_count) * [np.cos(2.4 * turns), np.sin(2.4 * turns)]
    receivers_m = np.column_stack([north_m, east_m, -ground_elevation_m(east_m, north_m)])
    events_m = random.uniform([-1500, -1500, 1200], [1500, 1500, 3500], (event_count, 3))
    times_s = np.linalg.norm(events_m[:, None] - receivers_m, axis=2)[..., None] / [VP_M_S, VS_M_S]
    times_s += np.reshape(late_s, (-1, 1)) + noise_s * random.normal(size=times_s.shape)
    plan_m = np.mgrid[-6000:6001:400, -6000:6001:400].reshape(2, -1).T

    def at(event, later_s=0.0):
        return (START + timedelta(seconds=60 * event + later_s)).isoformat()

    tables = {
        "receivers": ["name,north_m,east_m,depth_m,surface"]
        + [f"R{k},{n},{e},{d},true" for k, (n, e, d) in enumerate(receivers_m)],
        "ground": ["east_m,north_m,elevation_m"] + [f"{e},{n},{ground_elevation_m(e, n):.1f}" for e, n in plan_m],
        "events": ["event,origin_time,north_m,east_m,depth_m"]
        + [f"e{k},{at(k)},{n},{e},{d}" for k, (n, e, d) in enumerate(events_m)],
        "picks": ["event,receiver,phase,time"]
        + [f"e{k},R{r},{'PS'[phase]},{at(k, time_s)}" for (k, r, phase), time_s in np.ndenumerate(times_s)],
    }
    folder.mkdir(parents=True)
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    (folder / "velocity.csv").write_text(layers)
    (folder / "project.toml").write_text(
        f'format = 1\n[survey]\nreceivers = "receivers.csv"\nvelocity = "velocity.csv"\n{survey}\n'
        "[grid]\neast_m = [-3000, 3000]\nnorth_m = [-3000, 3000]\ndepth_m = [-900, 5000]\nspacing_m = 500\n"
    )
    core.import_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
    return events_m, receivers_m
