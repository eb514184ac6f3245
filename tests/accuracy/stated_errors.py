"""Figures that compare the stated errors of tensors with their true errors. About 68% should be within one sigma."""

import numpy as np

from accuracy.figures import Figure, between
from focalis import core
from focalis.core.source.moment_tensor import ELEMENTS
from support.shared import matched

# The errors of one event are correlated, so a share over some tens of events scatters by about 0.1.
_CALIBRATED = between(0.5, 0.85)


def _plane_errors_deg(plane, true_planes):
    """Return the strike, dip and rake errors of a plane, against the closest description of either true plane."""
    spellings = [one for s, d, r in true_planes for one in ((s, d, r), (s + 180, 180 - d, -r))]
    return min((np.subtract(spellings, plane) + 180) % 360 - 180, key=np.linalg.norm)


def errors_in_sigmas(case, folder):
    """Return the absolute true errors divided by the stated ones, by quantity, for the events that are not shots."""
    events = {event.name: event for event in core.read_events(folder) if event.type == "event"}
    ratios = {name: [] for name in ("tensor elements", "Mw", "ISO", "DC", "CLVD", "nodal planes' angles")}
    for row, exported in matched(case, folder):
        if not exported["mnn"] or exported["event"] not in events:
            continue
        solution = events[exported["event"]].solution
        true, ours = core.MomentTensor(*(float(row[name]) for name in ELEMENTS)), solution.tensor
        errors = solution.mechanism.errors
        if solution.mw is not None:
            differences = [getattr(ours, name) - getattr(true, name) for name in ELEMENTS]
            ratios["tensor elements"] += [*np.divide(differences, errors.elements)]
            ratios["Mw"].append((solution.mw - true.mw) / solution.sigma_mw)
        for label in ("ISO", "DC", "CLVD"):
            name = f"{label.lower()}_percent"
            ratios[label].append((getattr(ours, name) - getattr(true, name)) / getattr(errors, name))
        for plane, sigmas_deg in zip(ours.planes, errors.planes, strict=True):
            ratios["nodal planes' angles"] += [*_plane_errors_deg(plane, true.planes) / sigmas_deg]
    return {name: np.abs(values) for name, values in ratios.items()}


def tensors_within_one_sigma(case, folder, **guards):
    """Yield the share of the true errors that lie within the stated ones, for each quantity of the tensors.

    `guards` are the regression limits of the quantities that miss the target.
    """
    for name, ratios in errors_in_sigmas(case, folder).items():
        yield Figure(f"share within one sigma: {name}", np.mean(ratios < 1), _CALIBRATED, guards.get(name))
