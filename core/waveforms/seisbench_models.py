"""Loading a picking model of SeisBench (Woollam and others, 2022), and running it as a `PhaseNetwork`.

This is the only module that imports SeisBench and PyTorch, and it does so only when a model is loaded.
"""

import hashlib
import json
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.errors import InputError
from focalis.core.messages import refuse_unknown
from focalis.core.threads import thread_count

_PUBLISHED_NAME = re.compile(r"(?P<architecture>\w{2,}):(?P<weights>[\w.+-]+)")
_SAVED_SETTINGS = re.compile(r"(?P<stem>.+)\.json(\.v(?P<version>.+))?")
_PHASE_LABEL = re.compile(r"_([PS])[gnb]?$")  # regional models tell Pg from Pn
_COMMONEST_ARCHITECTURES = ("PhaseNet", "EQTransformer", "GPD")
_POINT_MODEL_INPUTS = 8  # a model that classifies one instant is slid along a segment this many times its input
_USUAL_RATE_HZ, _USUAL_MIN_PROBABILITY = 100.0, 0.3  # for a model that states none
_LOCK = threading.RLock()  # a model is shared by the threads of a process, and PyTorch has threads of its own


class SeisBenchNetwork:
    """A SeisBench model as a `PhaseNetwork`.

    Segments pass through the model's own `annotate`, so its order of components, filters, normalisation and kind of
    output are those that its authors chose.
    """

    def __init__(self, model: Any, name: str) -> None:
        self._model, self.name = model.eval(), name
        self.rate_hz = float(model.sampling_rate or _USUAL_RATE_HZ)
        self.min_probabilities = _min_probability(model, "P"), _min_probability(model, "S")
        content = hashlib.sha256(json.dumps([model.get_model_args(), model.default_args], default=_plain).encode())
        for weights in model.state_dict().values():
            content.update(weights.numpy().tobytes())
        self.digest = content.hexdigest()[:20]
        # Some models discard the start of their input, and need more than their nominal length.
        with _without_seisbench_warnings():
            for inputs in (_POINT_MODEL_INPUTS,) if model.output_type == "point" else (1, 2):
                self.segment_samples = inputs * int(model.in_samples or 0)
                noise = np.random.default_rng(0).standard_normal((1, 3, self.segment_samples), np.float32)
                if noise.size and np.isfinite(self.predict(noise)).any():
                    return
        raise InputError(f"the model {name} gives no probability of P or S", cure="Choose a picking model")

    def predict(self, segments: np.ndarray) -> np.ndarray:
        """Return the probabilities of P and S for each segment, as `PhaseNetwork.predict` describes."""
        from obspy import Stream, Trace, UTCDateTime

        # The segments are given as records of one station, far enough apart to be treated separately.
        length = segments.shape[-1]
        spacing_s = float(np.ceil(2 * length / self.rate_hz))
        header = {"network": "XX", "station": "A", "sampling_rate": self.rate_hz}
        traces = [
            Trace(samples, header | {"channel": f"HH{letter}", "starttime": UTCDateTime(number * spacing_s)})
            for number, segment in enumerate(segments)
            for letter, samples in zip("NEZ", segment, strict=True)
        ]
        with _LOCK:
            outputs = self._model.annotate(Stream(traces), strict=False, flexible_horizontal_components=True)
        probabilities = np.full((len(segments), 2, length), np.nan, np.float32)
        for trace in outputs:
            if (label := _PHASE_LABEL.search(trace.stats.channel)) and len(trace):
                number = int(trace.stats.starttime.timestamp / spacing_s + 0.25)
                positions = (trace.stats.starttime.timestamp - number * spacing_s + trace.times()) * self.rate_hz
                curve = np.interp(np.arange(length), positions.round(3), trace.data, np.nan, np.nan)
                row = probabilities[number, "PS".index(label[1])]
                np.fmax(row, curve, out=row)
        return probabilities


@contextmanager
def _without_seisbench_warnings() -> Iterator[None]:
    logger = logging.getLogger("seisbench")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _plain(value: object) -> object:
    """Return what stands in a digest for a setting that JSON cannot hold. It is the same in every process."""
    return sorted(value) if isinstance(value, set) else type(value).__name__


def _min_probability(model: Any, phase: str) -> float:
    """Return the threshold that came with the weights, or else the default of the model's architecture."""
    defaults = {key: value for key, (_, value) in getattr(model, "_annotate_args", {}).items()}
    options = defaults | model.default_args
    return float(options.get(f"{phase}_threshold") or options.get("*_threshold") or _USUAL_MIN_PROBABILITY)


def load_network(model: str, relative_to: Path) -> SeisBenchNetwork:
    """Return the network that `model` names: "Architecture:weights", or a folder in which one model was saved.

    Either of a saved model's files may stand for its folder. A relative path starts at `relative_to`. SeisBench
    downloads published weights that are not in its cache. A process loads a model only once, unless its files change.
    """
    given = relative_to / Path(model).expanduser()
    with _LOCK:
        if given.exists():
            path, version = _saved_model_at(given)
            files = sorted(one for one in path.parent.iterdir() if one.name.startswith(path.name))
            return _load_saved(path, version, tuple(one.stat().st_mtime_ns for one in files))
        if name := _PUBLISHED_NAME.fullmatch(model):
            return _load_published(name["architecture"], name["weights"])
    cure = 'Give a SeisBench model and its weights, such as "PhaseNet:instance", or the folder of a saved model'
    raise InputError(f"{model!r} is neither a folder nor the name of a model", cure=cure)


def _architectures() -> dict[str, Any]:
    """Import SeisBench, and return its classes of waveform models by name, with the commonest first."""
    try:
        import seisbench.models
        import torch
    except (ImportError, OSError) as error:
        cause = f"a learned picker needs SeisBench and PyTorch ({error})"
        raise InputError(cause, cure='In the folder of Focalis, install them with: pip install ".[learned]"') from None
    torch.set_num_threads(min(torch.get_num_threads(), thread_count()))
    base = seisbench.models.WaveformModel
    classes = {name: getattr(seisbench.models, name) for name in (*_COMMONEST_ARCHITECTURES, *dir(seisbench.models))}
    # The models of depth phases need a known event, and spend minutes on travel times when they are made.
    return {
        name: one
        for name, one in classes.items()
        if isinstance(one, type) and base in one.__mro__[1:] and not name.startswith("DepthPhase")
    }


@lru_cache(maxsize=2)
def _load_published(architecture: str, weights: str) -> SeisBenchNetwork:
    classes = _architectures()
    architecture = next((name for name in classes if name.lower() == architecture.lower()), architecture)
    refuse_unknown(architecture, classes, "SeisBench model")
    try:
        model = classes[architecture].from_pretrained(weights)
    except Exception as error:  # SeisBench passes on the errors of the network, the disk and PyTorch
        import seisbench

        cause = f"the weights {weights!r} of {architecture} could not be fetched or read ({_first_line(error)})"
        cache = seisbench.cache_model_root / architecture.lower()
        raise InputError(cause, cure=f"Check the name and the connection, or copy their two files to {cache}") from None
    return SeisBenchNetwork(model, f"{architecture}:{weights}")


def _saved_model_at(given: Path) -> tuple[Path, str | None]:
    """Return the path without a suffix, and the version, of the one saved model that a folder holds or a file is of."""
    folder = given if given.is_dir() else given.parent
    names = {path.name for path in folder.iterdir()}
    saved = [
        (found["stem"], found["version"])
        for name in sorted(names)
        if (found := _SAVED_SETTINGS.fullmatch(name))
        and (weights := f"{found['stem']}.pt{found[2] or ''}") in names
        and (given == folder or given.name in (name, weights))
    ]
    if len(saved) != 1:
        cure = "Give a folder with one pair of files, NAME.json and NAME.pt, as a SeisBench model's `save` writes them"
        raise InputError(f"it holds {len(saved) or 'no'} saved models", file=given, cure=cure)
    return folder / saved[0][0], saved[0][1]


@lru_cache(maxsize=2)
def _load_saved(path: Path, version: str | None, _changed: tuple[int, ...]) -> SeisBenchNetwork:
    """Load a saved model. Its files do not state its architecture, so each is tried until the weights fit.

    Architectures that are named in the file's or the folder's name are tried first, since some share their layers.
    """
    classes, hint = _architectures(), f"{path.parent.name}/{path.name}".lower()
    errors = []
    for architecture in sorted(classes, key=lambda name: -len(name) * (name.lower() in hint)):
        try:
            model = classes[architecture].load(path, version_str=version, map_location="cpu", weights_only=True)
        except Exception as error:  # a wrong architecture can fail in any way
            errors.append(f"as {architecture}: {_first_line(error)}")
        else:
            return SeisBenchNetwork(model, f"{architecture}:{path.name}")
    cause = f"{path.name} cannot be loaded as any of SeisBench's models ({errors[0]})"
    raise InputError(cause, file=path.parent, cure="Save it again with the model's `save`, or update SeisBench")


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:160].rstrip(".:")
