"""Training SeisBench's models for a minute or two on synthetic local earthquakes at 100 Hz."""

import numpy as np
import seisbench.models
import torch
from scipy import signal

_LABEL_SIGMA_SAMPLES = 10


def earthquakes(random, length):
    """Return a record with up to two earthquakes, shape (Z N E, sample), and their onsets, shape (event, P or S)."""
    noise = signal.lfilter([1], [1, -random.uniform(0, 0.9)], random.standard_normal((3, length)))
    samples, onsets = noise / noise.std(), []
    for _ in range(random.choice(3, p=[0.1, 0.6, 0.3])):
        p = random.integers(-100, length - 50)
        onsets.append((p, p + int(30 * 20 ** random.random())))
        ray = random.standard_normal(3) * [1.5, 1, 1]
        across = np.cross(ray, random.standard_normal(3))
        p_peak, frequency, coda = 4 * 30 ** random.random(), 0.04 * 5 ** random.random(), random.uniform(-0.2, 0.3)
        peaks, decay = (p_peak, p_peak * random.uniform(1.5, 6)), random.uniform(1, 4)
        for at, direction, peak in zip(onsets[-1], (ray, across), peaks, strict=True):
            cycles = np.maximum(np.arange(length) - at, 0) * frequency
            pulse = np.sin(2 * np.pi * cycles) * np.exp(-decay * cycles + decay / 4)
            band = signal.butter(2, (frequency / 2, 2 * frequency), "bandpass", fs=1, output="sos")
            scattered = signal.sosfilt(band, random.standard_normal((3, length)))
            scattered *= max(coda, 0) * np.exp(-cycles / 8) * (1 - np.exp(-cycles)) / scattered.std()
            samples += peak * (np.outer(direction / np.linalg.norm(direction), pulse) + scattered)
    samples = signal.sosfilt(signal.butter(4, (0.01, 0.49), "bandpass", fs=1, output="sos"), samples)
    samples[1:] *= random.random() > 0.2  # a station with only a vertical
    return samples, np.reshape(onsets, (-1, 2))


def _batch(random, model, count):
    """Return records in the model's order of components, and the probabilities of its labels at each sample."""
    records, labels = [], []
    for _ in range(count):
        samples, onsets = earthquakes(random, model.in_samples)
        offsets = np.arange(model.in_samples) - onsets[..., None]
        p, s = np.exp(-((offsets / _LABEL_SIGMA_SAMPLES) ** 2) / 2).max(axis=0, initial=0)
        records.append(samples[["ZNE".index(letter) for letter in model.component_order]])
        labels.append([{"P": p, "S": s, "N": np.maximum(1 - p - s, 0)}[label] for label in model.labels])
    return (torch.tensor(np.array(one), dtype=torch.float32) for one in (records, labels))


def trained_phasenet(steps=600):
    """Return a PhaseNet whose components and labels are not in the default order, so that both orders are tested."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    random = np.random.default_rng(0)
    model = seisbench.models.PhaseNet(phases="PSN", component_order="ENZ", norm="std")
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, total_steps=steps)
    for _ in range(steps):
        records, labels = _batch(random, model, 16)
        logits = model(model.annotate_batch_pre(records, {}), logits=True)
        optimiser.zero_grad()
        (-(labels * logits.log_softmax(dim=1)).sum(dim=1).mean()).backward()
        optimiser.step()
        schedule.step()
    return model.eval()
