"""A benchmark of mechanisms from first motions against SKHASH (Skoumal, Hardebeck and Shearer, 2024)."""

import csv
import re
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import best_seconds, report
from focalis.core.mechanisms.first_motions import first_motion_mechanism
from focalis.core.mechanisms.trial_rays import position_covariance_m2
from focalis.core.project.settings import MechanismSettings
from focalis.core.survey.geography import Geography
from support.first_motions import imported, kagan_deg

_SKHASH = Path(__file__).parents[2] / ".venv/skhash/bin/SKHASH"
_SETTINGS = MechanismSettings(trials=30, spacing_deg=5)


def _write_inputs(folder, survey, events):
    """Write the events in SKHASH's formats, and return its settings for the files."""
    middle_m, globe = survey.positions_m[:, :2].mean(axis=0), Geography(latitude=35.0, longitude=-120.0)
    ground_m = np.median(survey.positions_m[:, 2])  # SKHASH has all its stations at depth zero
    # It interpolates between depths, and needs the velocity to rise all the way.
    tops_m = np.array([0, *np.array(survey.earth.interface_depths_m) - ground_m])
    depths_m = np.column_stack([tops_m, np.append(tops_m[1:] - 10, 50_000)]).ravel()
    speeds_m_s = np.array([(layer.vp_m_s, layer.vp_m_s + 1) for layer in survey.layers]).ravel()
    names = [receiver.name for receiver in survey.receivers]

    def place(position_m):
        return globe.to_globe(*(position_m[:2] - middle_m))

    def depth_km(event):
        return (event.position_m[2] - ground_m) / 1e3, np.sqrt(position_covariance_m2(event)[2, 2]) / 1e3

    def readings(field):
        rows = ((name, *pair) for name, one in events.items() for pair in zip(names, getattr(one, field), strict=True))
        return [row for row in rows if abs(row[2]) > 0]

    tables = {
        "stfile": (
            "station,latitude,longitude,elevation",
            [(name, *place(at_m), 0) for name, at_m in zip(names, survey.positions_m, strict=True)],
        ),
        "catfile": (
            "event_id,time,latitude,longitude,depth,vert_uncert_km",
            [(name, "2000-01-01", *place(one.position_m), *depth_km(one)) for name, one in events.items()],
        ),
        "fpfile": ("event_id,station,p_polarity", readings("polarities")),
        "ampfile": ("event_id,station,sp_ratio", readings("s_over_p")),
        "vmodel_paths": ("# depth,vp", np.column_stack([depths_m, speeds_m_s]) / 1e3),
    }
    for name, (header, rows) in tables.items():
        (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return {name: name for name, (_, rows) in tables.items() if len(rows)}


def _skhash(folder, survey, events):
    """Return SKHASH's seconds for the mechanisms alone, without its start or its tables of rays, and its planes."""
    settings = _write_inputs(folder, survey, events) | {
        **{"nmc": _SETTINGS.trials, "dang": round(_SETTINGS.spacing_deg), "outfile1": "planes.csv"},
        **{"max_agap": 360, "max_pgap": 90, "azmax": 0, "delmax": 0},  # so that it skips no event and no station
        **{f"require_{code}_match": False for code in ("network", "channel", "location")},
    }
    (folder / "control").write_text("".join(f"${name}\n{value}\n" for name, value in settings.items()))
    said = subprocess.check_output([_SKHASH, "control"], cwd=folder, text=True)
    with (folder / "planes.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))[::-1]  # an event's first row is its best
    planes = {row["event_id"]: [float(row[name]) for name in ("strike", "dip", "rake")] for row in rows}
    return float(re.search(r"Mech computation runtime: ([\d.]+)", said)[1]), planes


def first_motions(folder):
    """30 trials on a grid of 5°, on one thread. Only Focalis's time includes tracing the rays."""
    for case, amplitudes in (("northridge", "amplitudes.csv"), ("geysers", "polarities.csv")):
        project, events = imported(f"field/{case}", folder / case, amplitudes)
        solve = {name: partial(first_motion_mechanism, one, _SETTINGS) for name, one in events.items()}
        ours_s = [best_seconds(one) for one in solve.values()]
        theirs_s, planes = _skhash(project.folder, project.survey, events)
        angles_deg = [kagan_deg(solve[name]().plane, plane) for name, plane in planes.items()]
        report(f"{case}: mean ms an event, against {1e3 * theirs_s / len(events):.0f}", f"{1e3 * np.mean(ours_s):.1f}")
        report(f"{case}: times faster than SKHASH", f"{theirs_s / sum(ours_s):.0f}", "at least 20")
        report(f"{case}: ms for the slowest event", f"{1e3 * max(ours_s):.1f}", "at most 100")
        report(f"{case}: median Kagan angle between the two, of {len(planes)} (°)", f"{np.median(angles_deg):.1f}")


BENCHMARKS = {"first_motions": first_motions}
