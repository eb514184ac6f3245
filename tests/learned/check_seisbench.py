"""Learned pickers with the real SeisBench and PyTorch. `make test-learned` runs these tests, and `make test` does not.

SeisBench is given an empty cache, and a server on this machine that has no weights, so nothing is downloaded.
"""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.context import chunks
from focalis.core.waveforms.seisbench_models import load_network
from support import exact
from support.surveys import MEDIUM, START, Job, position_of, scatter, surface_job


class _NoWeights(BaseHTTPRequestHandler):
    def log_message(self, *_):
        """Keep the refusals out of the tests' output."""


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """SeisBench's module of models, imported with a cache and a server of the tests' own."""
    cache = tmp_path_factory.mktemp("seisbench")
    with HTTPServer(("127.0.0.1", 0), _NoWeights) as server, pytest.MonkeyPatch.context() as patch:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        remote = f"http://127.0.0.1:{server.server_port}/"
        config = {"dimension_order": "NCW", "component_order": "ZNE", "remote_root": remote}
        (cache / "config.json").write_text(json.dumps(config))
        patch.setenv("SEISBENCH_CACHE_ROOT", str(cache))
        import seisbench.models

        assert seisbench.remote_root == remote
        yield seisbench.models
        server.shutdown()


@pytest.fixture(scope="session")
def saved(models, tmp_path_factory):
    """The folder of a trained PhaseNet, which is also in SeisBench's cache as "PhaseNet:synthetic"."""
    import seisbench
    from learned.training import trained_phasenet

    model, folder = trained_phasenet(), tmp_path_factory.mktemp("model")
    model.save(folder / "synthetic")
    (cached := seisbench.cache_model_root / "phasenet").mkdir(parents=True)
    model.save(cached / "synthetic", version_str="1")
    return folder


def causal_job(duration_s):
    """Return ten surface stations whose events are ten times faster than those that the model was trained on."""
    job = surface_job(duration_s, 0.0, half_width_m=600, depth_m=(500, 1100))
    job.pulse = lambda omega: exact.brune(100)(omega) ** 1.5
    job.settings["records"]["band_hz"] = [15, 250]
    return job


def planted_at(times_s):
    return scatter(times_s, -1.2, low_m=(-200, -200, 700), high_m=(200, 200, 900))


def errors_ms(job, event, picks):
    def true_s(pick):
        distance_m = np.linalg.norm(job.receivers[pick.receiver] - event.position_m)
        return event.origin_s + distance_m / MEDIUM["PS".index(pick.phase)]

    return np.array([1e3 * ((pick.time - START).total_seconds() - true_s(pick)) for pick in picks])


@pytest.mark.parametrize(("letters", "kept", "min_picks"), [("NEZ", "*", 18), ("12Z", "*", 18), ("NEZ", "Z", 14)])
def test_a_record_shorter_than_the_models_input_is_picked(saved, letters, kept, min_picks):
    job, (event,) = causal_job(1.2), planted_at([0.05])
    stream = job.stream([event], letters).select(component=kept)
    (record,) = core.pick_records(stream, model=saved, band_hz=(15, 250))
    assert (np.abs(errors_ms(job, event, record.picks)) < 10).sum() >= min_picks
    assert {pick.method for pick in record.picks} == {"PhaseNet:synthetic"}


def test_a_model_gives_the_same_picks_by_name_and_from_its_folder(saved, tmp_path):
    Job(duration_s=1).stream(scatter([0.2], -2)).write(records := str(tmp_path / "one.mseed"), "MSEED")
    for name, model in (("named.csv", "phasenet:synthetic"), ("saved.csv", str(saved))):
        assert main(["pick", records, "--output", str(tmp_path / name), "--model", model]) == 0
    assert (tmp_path / "named.csv").read_text() == (tmp_path / "saved.csv").read_text()
    assert len((tmp_path / "named.csv").read_text().splitlines()) > 12


def test_a_run_detects_and_picks_with_the_model_whatever_its_chunks_and_workers(saved, tmp_path, monkeypatch):
    job, planted = causal_job(24), planted_at(np.arange(2, 23, 2.9))
    job.settings |= {"search": {"method": "stack"}, "picking": {"model": "model"}}
    shutil.copytree(saved, job.write(tmp_path / "one", planted) / "model")
    for name in ("workers", "short"):
        shutil.copytree(tmp_path / "one", tmp_path / name)
    core.run(tmp_path / "one")
    core.run(tmp_path / "workers", workers=2)
    monkeypatch.setattr(chunks, "_USUAL_SAMPLES", 4000)
    core.run(tmp_path / "short")
    events, *others = (core.read_events(tmp_path / name) for name in ("one", "workers", "short"))
    assert len(events) == len(planted)
    for event, true, *same in zip(events, planted, *others, strict=True):
        assert {pick.method for pick in event.picks} == {"PhaseNet:synthetic"} and len(event.picks) >= 16
        assert np.median(np.abs(errors_ms(job, true, event.picks))) < 4
        assert np.linalg.norm(position_of(event) - true.position_m) < 25
        for other in same:
            np.testing.assert_allclose(errors_ms(job, true, other.picks), errors_ms(job, true, event.picks), atol=0.01)


@pytest.mark.parametrize(
    ("architecture", "arguments"),
    [("PhaseNet", {"component_order": "NZE"}), ("EQTransformer", {}), ("GPD", {"phases": "SPN"})],
)
def test_each_kind_of_output_is_read_as_seisbench_reads_it(models, tmp_path, architecture, arguments):
    """The weights are random, and the folder does not name the architecture."""
    model = getattr(models, architecture)(**arguments).eval()
    (tmp_path / "m").mkdir()
    model.save(tmp_path / "m/untrained")
    network = load_network("m", tmp_path)
    assert load_network("m/untrained.pt", tmp_path) is network
    assert network.name == f"{architecture}:untrained"
    job = Job(receivers={"A": (0, 0, 0)}, rate_hz=100, duration_s=network.segment_samples / 100)
    stream = job.stream([])
    ours = network.predict(np.array([[trace.data[::-1] for trace in stream], [trace.data for trace in stream]]))[1]
    for curve, label in zip(ours, "PS", strict=True):
        (theirs,) = model.annotate(stream).select(channel=f"*_{label}")
        samples = np.rint(100 * theirs.times(reftime=stream[0].stats.starttime)).astype(int)
        np.testing.assert_allclose(curve[samples], theirs.data, atol=1e-3 * np.ptp(theirs.data) + 1e-7)


def test_models_that_cannot_serve_are_refused(models, saved, tmp_path):
    for name in ("denoiser", "damaged"):
        (tmp_path / name).mkdir()
    models.DeepDenoiser().save(tmp_path / "denoiser/model")
    shutil.copy(saved / "synthetic.json", tmp_path / "damaged")
    (tmp_path / "damaged/synthetic.pt").write_bytes((saved / "synthetic.pt").read_bytes()[:5000])
    for model, words in {
        "PhaseNet:absent": "could not be fetched or read .* copy their two files to",
        "FaceNet:synthetic": "is no SeisBench model. Use one of PhaseNet, EQTransformer, GPD",
        "denoiser": "gives no probability of P or S",
        "damaged": "cannot be loaded as any",
    }.items():
        with pytest.raises(core.InputError, match=words):
            load_network(model, tmp_path)
