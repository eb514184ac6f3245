"""Take the README's and the manual's screenshots of the demo, on a screen of their own: `make pictures`."""

import tempfile
import time
from pathlib import Path

import numpy as np
import obspy

from focalis import core
from support import display
from support.driver import Driver
from support.picked_hill import picked_hill
from support.replay import FolderReplay, packets_of
from support.slow_waves import slow_job
from support.sparse_networks import spiral
from support.surveys import Job, Planted, configure, scatter, surface_job

HERE = Path(__file__).parent


def review_up_to_a_clear_shear_event(driver):
    workspace = driver.state.workspace
    is_alone = (
        np.diff(workspace.table.times_s, prepend=0).clip(0, np.diff(workspace.table.times_s, append=np.inf)) > 0.5
    )
    every = zip(core.read_events(workspace.project), is_alone, strict=True)
    events = [event for event, alone in every if alone and event.type == "event" and event.solution.tensor]
    events = [event for event in events if event.solution.tensor.dc_percent > 85]
    name = max(events, key=lambda event: (len(event.picks), -event.solution.snr)).name
    workspace.select(int(workspace.table["event_id"][np.flatnonzero(workspace.table["name"] == name)[0] - 4]))
    driver.press("Ctrl+Return", "Ctrl+Return", "Ctrl+Del", "Ctrl+Return")


def watch_a_replay(driver, folder):
    job = Job(duration_s=30)
    stream = job.stream(
        scatter([2, 5, 8, 13, 17.5, 20, 22.2, 23, 26], [-2.4, -2.5, -2.3, -2.6, -2.5, -2, -2.6, -2.4, -2.5])
    )
    stream[4].data[:] = 0
    for trace in stream:
        trace.stats.starttime = obspy.UTCDateTime(round(time.time()) - 14)
    (configure(job.write(folder), alarms={"amber_mw": -2.1, "red_mw": 0}) / "waveforms/all.mseed").unlink()
    FolderReplay(folder / "waveforms", packets_of(stream), 1, 14).start()
    driver.open(folder).press("Ctrl+Shift+R", wait=False)
    driver.wait_until(lambda: len(driver.state.workspace.table) == 9 and driver.is_drawn)
    driver.window.screen().grabWindow(0, *driver.window.geometry().getRect()).save(str(HERE / "live.png"))
    driver.press("Ctrl+Shift+R")


def compare_with_the_planted_events(driver):
    driver.choose("Project", "Compare with a reference…")
    driver.fill_in(driver.dialog.form, reference="planted_events.csv")
    driver.press("Return")
    driver.select(driver.dialog.view, "All")
    driver.dialog.grab().save(str(HERE / "comparison.png"))
    driver.dialog.accept()


def review_a_mechanism(driver, folder):
    random = np.random.default_rng(3)
    job = surface_job(8, delays_s=random.normal(0, 0.004, 18))
    job.receivers = spiral(18, 2200)
    faults = (40, 65, -60), (215, 50, -100), (25, 80, -20)
    planted = [
        Planted(1 + 2 * number, random.normal((0, 0, 1100), 80), core.MomentTensor.from_fault(*fault, mw=-1.3).matrix)
        for number, fault in enumerate(faults)
    ]
    stream = job.stream(planted)
    for trace in stream.select(station="S10"):
        trace.data *= -1
    core.run(job.write(folder, stream=stream))
    core.find_mechanisms(folder, method="polarities")
    driver.open(folder).press("B", "Ctrl+F1")
    ball = driver.panel("Mechanism").ball
    place = ball.place_of(driver.state.first_motions.by_receiver["S10"].takeoff)
    driver.click(driver.point_in(ball, place.toPoint()))
    save(driver, "mechanism")
    driver.press("B")


def save(driver, name):
    driver.wait_until_idle()
    driver.window.status.show_message("")
    driver.screenshot().save(str(HERE / f"{name}.png"))


def calibrate_from_events(driver, folder):
    start = "top_m,vp_m_s,vs_m_s,density_kg_m3\n-1000,4400,2500,2500\n500,4700,2700,2600\n2000,5300,3050,2700\n"
    late_s = 0.03 * np.sin(np.arange(20))
    picked_hill(folder, 80, 20, late_s=late_s, noise_s=0.004, layers=start + "4500,5800,3300,2800\n")
    core.calibrate(folder, source="events")
    driver.open(folder).press("Ctrl+7")
    box, vs_m_s = driver.panel("Velocities").speeds.vb, driver.state.layer_editor.in_use.layers[1].vs_m_s
    driver.drag(*(driver.point_in_plot(box, one, 1200) for one in (vs_m_s, vs_m_s - 250)))
    save(driver, "model")


display.application()
with tempfile.TemporaryDirectory() as scratch:
    driver = Driver((1600, 900)).open(core.run_demo(Path(scratch) / "demo").project.folder)
    driver.window.themes.choose("Dark")
    review_up_to_a_clear_shear_event(driver)
    driver.press("Down", "Down")
    save(driver, "review")

    driver.window.themes.choose("Light")
    driver.press("Ctrl+F1", "F1", "Right", "Space", "Up", "X", "Down")
    driver.state.display.extent.choose("This event")
    driver.state.display.volume.choose("Location probability")
    for title in ("Residuals", "Time-frequency"):
        driver.reveal(title)
    save(driver, "correcting")

    driver.press("Ctrl+Z", "Ctrl+Z", "Ctrl+2")
    for choice, option in (
        ("volume", "No volume"),
        ("extent", "Events"),
        ("colour_by", "Stage"),
        ("beach_balls", "All events"),
    ):
        getattr(driver.state.display, choice).choose(option)
    driver.state.display.rays.setChecked(False)
    save(driver, "monitor")
    compare_with_the_planted_events(driver)

    driver.state.display.beach_balls.choose("None")
    driver.press("Ctrl+4")
    save(driver, "families")

    driver.press("Ctrl+3", "Ctrl+D")
    driver.run_action("remove the selected")
    driver.run_action("add deviated")
    save(driver, "design")
    watch_a_replay(driver, Path(scratch) / "live")
    review_a_mechanism(driver, Path(scratch) / "surface")
    slow_job(Path(scratch) / "shale", times_s=[2.0], off_m=30)
    core.solve_by_waves(Path(scratch) / "shale", method="waveform")
    driver.open(Path(scratch) / "shale").press("Ctrl+5")
    save(driver, "waves")
    calibrate_from_events(driver, Path(scratch) / "hill")
    driver.close()
