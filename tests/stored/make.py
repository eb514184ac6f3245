"""Store a small project in the current formats. Run it once for each new format, and never change an older one.

python -m stored.make    (from tests/)
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

from focalis import core
from focalis.core.catalog import database
from focalis.core.catalog.mechanism_updates import with_fitted_mechanism
from focalis.core.catalog.store import Store
from focalis.core.project import settings
from focalis.core.review import edits
from focalis.core.review.history import History
from support import catalogs, corrections
from support.surveys import Job, configure, scatter

folder = Path(__file__).parent / f"settings-{settings.FORMAT}-catalog-{database.FORMAT}"
folder.mkdir()
Job().write(folder, scatter([1, 3, 5], -2.4))
configure(folder, survey={"origin": {"latitude": 47.5, "longitude": 7.6}}, search={"false_alarms_per_hour": 0.2})
(folder / "events.csv").write_text(
    "event,origin_time,east_m,north_m,depth_m,status,comment\n"
    "first,2024-03-09T06:00:01Z,0,0,2000,accepted,clear on both wells\n"
    "second,2024-03-09T06:00:03Z,0,0,2000,rejected,\n"
)
(folder / "picks.csv").write_text(
    "event,receiver,phase,time,uncertainty_s,polarity,author\nfirst,A0,P,2024-03-09T06:00:01.1Z,0.001,-1,analyst\n"
)
core.import_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
core.run(folder)
history = History(folder / "catalog.sqlite")
history.make(lambda store: edits.toggle_exclusion(store, 3, "B1"))
history.make(lambda store: edits.delete_pick(store, 3, "A2", "S"))
history.make(lambda store: edits.toggle_channel(store, "XX.A3..GPN", "muted"))
detailed = catalogs.detailed_event()
with Store(folder / "catalog.sqlite") as store:
    store.put_picks(3, detailed.picks)
    store.put_amplitudes(3, detailed.amplitudes)
    store.add_solution(3, replace(detailed.solution, origin_time=store.preferred(3).origin_time))
    old, first_motions = store.preferred(3), catalogs.first_motion_event().solution.mechanism
    store.revise_mechanism(3, old, with_fitted_mechanism(old, first_motions, is_forced=True))
(folder / "read.json").write_text(json.dumps(catalogs.everything_in(folder), indent=0) + "\n")
core.export_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
wells = [core.PlannedWell(name="D", east_m=-300, kickoff_m=1700, inclination_deg=70, top_md_m=1900, count=6)]
layout = core.Layout(name="Deviated", wells=wells, spreads=[core.Spread(name="S")], stations=[core.Station(name="X")])
core.write_design(folder, core.Design(assumptions=core.Assumptions(mw=-2), layouts=[layout]))
corrections.store(folder, corrections.example_corrections())
shutil.rmtree(folder / "waveforms")
