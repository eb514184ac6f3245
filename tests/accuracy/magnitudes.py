"""Magnitudes on the real records in field/: whether every event has one, and how it depends on the detection band."""

import csv

import numpy as np

from accuracy.figures import Figure, at_least, at_most, exactly, measures
from focalis import core
from support.shared import SHARED, copy_of, copy_with_settings, matched, score, scoring
from support.surveys import configure

# The tolerance in seconds within which two origins are those of one event.
WITH_RECORDS = {
    **{"icequakes": 0.3, "dike": 1, "alpine": 1.5, "byron": 10, "ruhr": 0.5},
    **{"corinth": 1, "coso": 0.5, "elk": 0.3, "unterhaching": 2},
}
CORINTH, ELK, YELLOWSTONE = "field/corinth", "field/elk", "field/yellowstone"


def _with_scaled_band(folder, factor):
    """Multiply the band's corners by `factor`, but keep the upper one below every channel's Nyquist frequency."""
    low_hz, high_hz = core.open_project(folder).settings.records.band_hz
    top_hz = 0.49 * min(min(channel["rates_hz"]) for channel in core.check_project(folder)["channels"])
    return configure(folder, records={"band_hz": [factor * low_hz, min(factor * high_hz, max(high_hz, top_hz))]})


def _events(folder):
    core.run(folder)
    core.export_catalog(folder, folder / "events.csv")
    return scoring().rows(folder / "events.csv")


def _band_figures(folder, is_proposed):
    all_changes = []
    for name, tolerance_s in WITH_RECORDS.items():
        usual, *others = (
            _events(
                _with_scaled_band(
                    copy_with_settings(f"field/{name}", folder / f"{name}-{factor:.2f}", is_proposed), factor
                )
            )
            for factor in (1, 2 / 3, 4 / 3)
        )
        rows = [row for own in (usual, *others) for row in own]
        yield Figure(
            f"{name}: events of {len(rows)} with no magnitude", sum(not row["magnitude"] for row in rows), exactly(0)
        )
        pairs = [pair for own in others for pair in scoring().match(usual, own, tolerance_s)]
        changes = [abs(float(one["magnitude"] or "nan") - float(other["magnitude"] or "nan")) for one, other in pairs]
        if changes:
            yield Figure(
                f"{name}: of {len(changes)} magnitudes, moved by under 0.2 (%)", 100 * np.mean(np.less(changes, 0.2))
            )
        all_changes += changes
    share = 100 * np.mean(np.less(all_changes, 0.2))
    yield Figure(f"all: of {len(all_changes)} magnitudes, moved by under 0.2 (%)", share, at_least(90), at_least(80))


@measures("field", slow=True)
def magnitudes_and_bands(folder):
    """`run` on every set with records, with its own band and with corners a third lower and higher"""
    yield from _band_figures(folder, is_proposed=False)


@measures("field", slow=True)
def magnitudes_and_proposed_bands(folder):
    """The same with the settings that `init` proposes"""
    yield from _band_figures(folder, is_proposed=True)


def _without_q(folder):
    lines = (folder / "velocity.csv").read_text().splitlines()
    (folder / "velocity.csv").write_text("".join(",".join(line.split(",")[:4]) + "\n" for line in lines))
    return folder


def _mw_errors(case, folder, target, guard=None):
    for label, is_proposed in (("its own settings", False), ("those of `init`", True)):
        core.run(project := _without_q(copy_with_settings(case, folder / str(is_proposed), is_proposed)))
        pairs = matched(case, project, WITH_RECORDS[case.removeprefix("field/")])
        errors = [abs(float(ours["mw"] or "nan") - float(true["mw"])) for true, ours in pairs]
        yield Figure(f"largest Mw error of {len(errors)} events, with {label}", np.max(errors or np.nan), target, guard)


@measures(CORINTH, slow=True)
def corinth_mw(folder):
    """`run` with no Q, compared with SourceSpec"""
    yield from _mw_errors(CORINTH, folder, at_most(0.25))


@measures(ELK, slow=True)
def elk_mw(folder):
    """`run` with no Q, compared with the mine's Mw"""
    yield from _mw_errors(ELK, folder, at_most(0.4), guard=at_most(0.85))


@measures(YELLOWSTONE, slow=True)
def yellowstone_ml(folder):
    """`import --amplitudes` and `magnitudes`, compared with Holt, Pechmann and Koper (2022)"""
    copy_of(YELLOWSTONE, folder)
    core.import_catalog(folder, folder / "events.csv", amplitudes=folder / "amplitudes.csv")
    fitted = core.measure_magnitudes(folder, fit_terms_to=folder / "fitted.csv").terms
    scores = score(YELLOWSTONE, folder)
    yield Figure("median ML error", scores["ml"]["median"], at_most(0.06))
    with (SHARED / YELLOWSTONE / "terms.csv").open(newline="") as file:
        differences = [
            fitted[row["receiver"]] - float(row["term"]) for row in csv.DictReader(file) if row["receiver"] in fitted
        ]
    yield Figure(
        f"median difference of {len(differences)} fitted terms from theirs",
        np.median(np.abs(differences)),
        guard=at_most(0.05),
    )
