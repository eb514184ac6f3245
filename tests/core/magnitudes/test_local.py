"""The Wood-Anderson simulation, ML with its curves and terms, and imported amplitudes."""

from datetime import timedelta

import numpy as np
import obspy
import pandas as pd
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.magnitudes.local_scale import LocalScale
from focalis.core.magnitudes.wood_anderson import simulate_wood_anderson
from focalis.core.registries.ml_curves import ML_CURVES
from support import exact
from support.surveys import GAIN, START, Job, Planted, configure

# ObsPy's convention, for ground velocity: IASPEI's poles, and one zero.
WOOD_ANDERSON = {"poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j], "zeros": [0j], "gain": 1.0, "sensitivity": 2080}
EVENT = "event,origin_time,east_m,north_m,depth_m\nq,2024-03-09T06:00:08Z,0,0,5000\n"
NETWORK = {"A": (9e3, 0.0, 0.0), "B": (0.0, 12e3, 0.0), "C": (-15e3, -2e3, 0.0)}
DISTANCES_KM = {name: np.linalg.norm(np.subtract(place, (0, 0, 5e3))) / 1e3 for name, place in NETWORK.items()}


def by_obspy_mm(trace, **removed):
    return (
        1e3
        * trace.copy()
        .simulate(**removed, paz_simulate=WOOD_ANDERSON, taper=False, zero_mean=False, pitsasim=False)
        .data
    )


def hutton_boore(distance_km):
    return 1.11 * np.log10(distance_km / 100) + 0.00189 * (distance_km - 100) + 3


def write(path, text):
    path.write_text(text)
    return path


def test_the_simulation_agrees_with_obspy():
    trace = obspy.read()[0].detrend().taper(0.1)  # the earthquake that ObsPy ships as its example
    expected = by_obspy_mm(trace)
    assert simulate_wood_anderson(trace.data, 100, "velocity") == pytest.approx(expected, abs=2e-3 * np.ptp(expected))
    geophone = {"poles": [-4.44 + 4.44j, -4.44 - 4.44j], "zeros": [0j, 0j], "gain": 1.0, "sensitivity": 1.0}
    recorded = trace.copy().simulate(paz_simulate=geophone, taper=False, pitsasim=False).data

    def response(frequency_hz):
        s = 2j * np.pi * frequency_hz
        return s**2 / ((s + 4.44) ** 2 + 4.44**2)

    simulated = simulate_wood_anderson(recorded, 100, "velocity", response)
    assert simulated == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def test_the_published_curves_keep_to_richters_definition_and_the_default_corrects_near_the_source():
    at = {name: -LocalScale(curve, {}).log10_a0(np.array([1e3, 17e3, 1e5])) for name, curve in ML_CURVES.items()}
    assert [at[name][2] for name in ("luckett-2019", "iaspei", "bakun-joyner-1984")] == pytest.approx(
        [3] * 3, abs=0.005
    )
    assert [at[name][1] for name in ("langston-1998", "keir-2006", "hutton-boore-1987")] == pytest.approx(
        [2] * 3, abs=0.02
    )
    assert at["iaspei"][0] - at["luckett-2019"][0] == pytest.approx(0.95, abs=0.005)


def test_ml_from_records_is_that_of_obspys_amplitudes_and_is_stored_for_when_they_are_gone(tmp_path):
    job = Job(receivers=NETWORK, rate_hz=100, duration_s=30, pulse=exact.brune(5), far_field_only=True)
    stream = job.stream([Planted(8, np.array([0, 0, 5e3]), core.MomentTensor.from_fault(25, 70, 20, 2.5).matrix)])
    magnitudes = {"ml_curve": "Hutton-Boore-1987", "preferred": "ML"}
    configure(job.write(tmp_path, stream=stream), records={"band_hz": [2, 6]}, magnitudes=magnitudes)
    core.import_catalog(tmp_path, write(tmp_path / "e.csv", EVENT))
    assert core.measure_magnitudes(tmp_path).measured == {"ML": 1, "Mw": 1}
    first = core.read_events(tmp_path)[0].solution
    assert [one.type for one in first.magnitudes] == ["ML", "Mw"]
    for station in first.magnitudes[0].stations:
        swings_mm = [
            np.ptp(by_obspy_mm(one)) / GAIN for one in stream.select(station=station.receiver, channel="GP[NE]")
        ]
        expected = np.log10(np.mean(swings_mm) / 2) + hutton_boore(DISTANCES_KM[station.receiver])
        assert station.value == pytest.approx(expected, abs=0.02)
    (tmp_path / "waveforms/all.mseed").unlink()
    write(tmp_path / "terms.csv", "receiver,term\nA,0.3\nB,0.3\nC,0.3\n")
    core.measure_magnitudes(configure(tmp_path, magnitudes={"ml_terms": "terms.csv"}))
    second = core.read_events(tmp_path)[0].solution
    assert (second.ml, second.mw) == (pytest.approx(first.ml + 0.3, abs=2e-3), first.mw)


@pytest.fixture
def network(tmp_path):
    """A project of three stations, with no records."""
    return configure(Job(receivers=NETWORK, duration_s=0.1).write(tmp_path), records={"paths": None})


def test_the_whole_table_of_amplitudes_is_stored_and_a_table_is_a_curve(network, capsys):
    events = write(network / "e.csv", EVENT)
    rows = "event,receiver,polarity,s_over_p,p_area_m_s,wood_anderson_mm\n"
    rows += "q,A,U,4.5,-2e-9,10\nq,b,-1,,,\nq,C,,,,1\nq,X,1,,,\n"
    assert main(["import", str(network), str(events), "--amplitudes", str(write(network / "a.csv", rows))]) == 0
    assert "left out: X" in capsys.readouterr().out
    assert {(one.receiver, one.type): one.value for one in core.read_events(network)[0].amplitudes} == {
        **{("A", "polarity"): 1, ("A", "s_over_p"): 4.5, ("A", "p_area_m_s"): -2e-9, ("A", "wood_anderson_mm"): 10},
        **{("B", "polarity"): -1, ("C", "wood_anderson_mm"): 1},
    }
    write(network / "curve.csv", "Distance (km),log10_a0\n12,-2\n2,-1\n")  # it ends short of C
    assert main(["magnitudes", str(configure(network, magnitudes={"ml_curve": "curve.csv"}))]) == 0
    assert core.events_frame(network).ml[0] == pytest.approx(2 + (DISTANCES_KM["A"] - 2) / 10, abs=1e-3)
    core.import_catalog(network, amplitudes=write(network / "a.csv", "event,receiver,wood_anderson_mm\nq,A,100\n"))
    core.measure_magnitudes(network)
    core.measure_magnitudes(network)
    assert [round(one.ml, 1) for one in core.read_solutions(network, "q")[1:]] == [2.8, 3.8]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("event,receiver,amplitude\nq,A,1\n", "no measurements"),
        ("event,receiver,wood_anderson_mm\nq,A,-0.5\n", "not its logarithm"),
        ("event,receiver,polarity\nq,A,1\nq,A,-1\n", "already on"),
        ("event,receiver,polarity\nr,A,1\n", "not in the table of events"),
        ("event,receiver,polarity\nq,X,1\n", "none of the table's stations"),
    ],
)
def test_a_faulty_table_of_amplitudes_imports_nothing(network, rows, cause):
    with pytest.raises(core.InputError, match=cause):
        core.import_catalog(network, write(network / "e.csv", EVENT), amplitudes=write(network / "a.csv", rows))
    assert not core.read_events(network)


@pytest.mark.parametrize(
    ("setting", "name", "rows", "cause"),
    [
        ("ml_curve", "richter", "", "luckett-2019"),
        ("ml_curve", "t.csv", "distance_m,log10_a0\n0,1.4\n1e5,3\n", "reverse its signs"),
        ("ml_terms", "t.csv", "receiver,term\nXX.A,0.1\n", "none of its stations"),
    ],
)
def test_a_faulty_scale_is_refused_by_check_too(network, setting, name, rows, cause):
    write(network / "t.csv", rows)
    for step in (core.measure_magnitudes, core.check_project):
        with pytest.raises(core.InputError, match=cause):
            step(configure(network, magnitudes={setting: name}))


def test_fitted_terms_undo_the_sites_despite_gaps_and_a_wrong_amplitude(network):
    random, sites = np.random.default_rng(0), {"A": 0.4, "B": -0.1, "C": -0.3}
    sizes = random.uniform(1, 3, 60)
    rows = [
        (number, name, 10 ** (size + site - hutton_boore(DISTANCES_KM[name]) + random.normal(0, 0.03)))
        for number, size in enumerate(sizes)
        for name, site in sites.items()
        if name != "C" or size > 2
    ]
    rows[0] = (*rows[0][:2], 100 * rows[0][2])
    times = [START + timedelta(minutes=number) for number in range(60)]
    events = pd.DataFrame({"event": range(60), "origin_time": times, "east_m": 0, "north_m": 0, "depth_m": 5000})
    core.import_catalog(
        network, events, amplitudes=pd.DataFrame(rows, columns=["event", "receiver", "wood_anderson_mm"])
    )
    configure(network, magnitudes={"ml_curve": "hutton-boore-1987"})
    terms = core.measure_magnitudes(network, fit_terms_to=network / "terms.csv").terms
    assert terms == pytest.approx({name: -site for name, site in sites.items()}, abs=0.02)
    core.measure_magnitudes(configure(network, magnitudes={"ml_terms": "terms.csv"}))
    assert core.events_frame(network).ml[1:].to_numpy() == pytest.approx(sizes[1:], abs=0.07)
    with pytest.raises(core.InputError):
        core.measure_magnitudes(network, fit_terms_to=network / "terms.csv")  # it is now an input
