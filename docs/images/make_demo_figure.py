"""Draws the README's picture: python docs/images/make_demo_figure.py"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from obspy.imaging.beachball import beach

from focalis import core

with tempfile.TemporaryDirectory() as folder:
    project = core.run_demo(folder).project
    solutions = [event.solution for event in core.read_events(project)]

figure, (wide, close) = plt.subplots(1, 2, figsize=(11, 4.6), width_ratios=[1.2, 1], layout="constrained")
stages, colours = project.survey.stages, ["#0072b2", "#e69f00", "#009e73"]
for axes in (wide, close):
    for well in project.survey.wells:
        axes.plot(well.positions_m[:, 1], well.positions_m[:, 0], color="0.6", linewidth=1.5, zorder=0)
    axes.set(aspect="equal", xlabel="East (m)", ylabel="North (m)")
wide.plot(*np.transpose([(r.east_m, r.north_m) for r in project.survey.receivers]), "kv", label="receivers")
for stage, colour in zip(stages, colours, strict=True):
    own = [one for one in solutions if stage.start <= one.origin_time <= stage.end]
    wide.scatter([one.east_m for one in own], [one.north_m for one in own], 9, colour, label=f"stage {stage.name}")
    for one in own:
        m = one.tensor
        up_south_east = np.array([m.mdd, m.mnn, m.mee, m.mnd, -m.med, -m.mne]) / m.moment_nm
        width_m = 8 + 12 * (one.mw + 2.6)
        ball = beach(up_south_east, xy=(one.east_m, one.north_m), width=width_m, facecolor=colour, linewidth=0.3)
        close.add_collection(ball)
wide.legend(loc="lower left", ncols=2, frameon=False)
wide.set(title="The demo's wells and the events found", xlim=(-560, 400), ylim=(-260, 490))
close.set(title="Their moment tensors, sized by Mw", xlim=(-150, 150), ylim=(-135, 135))
figure.savefig(Path(__file__).with_name("demo.png"), dpi=110)
