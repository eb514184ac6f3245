"""The Process menu. Its methods, and their descriptions, come from the registries."""

from focalis.app.gui.shell.command import SEPARATOR, Command, Entry, Submenu, step
from focalis.core.registries import DETECTORS, INVERSIONS, LOCATORS, RELOCATORS
from focalis.core.registries.base import Registry
from focalis.core.registries.mechanisms import OBSERVATION_METHODS


def _methods(command: str, registry: Registry) -> list[Entry]:
    """Return an entry for each method of a family, which starts the step of the same name in `STEPS`."""
    return [
        step(f"{command}-{name}", method.label + "…" * bool(method.options), about=method.summary)
        for name, method in registry.items()
    ]


_UNDO_RELOCATION = Command(
    "before-relocation",
    "Undo the relocation",
    "event",
    "state.editor.take_back_relocation",
    about="Prefers each relocated event's earlier solution again. Pinned events stay.",
)

PROCESS: list[Entry] = [
    step("run", "Run", "Ctrl+R", "run", about="Calibrates where there are shots, detects, picks, locates and inverts."),
    Command("watch", "Watch live (start or stop)", "project", "workstation.start_or_stop_watching", (), "Ctrl+Shift+R"),
    step("run-part", "Run a time range, or on a cluster…"),
    step("run-anew", "Run from scratch", about="Estimates the source pulse, the thresholds and the corrections again."),
    SEPARATOR,
    step(
        "calibrate",
        "Calibrate from the shots",
        about="Solves for sensor orientations, layer velocities and station statics.",
    ),
    step(
        "calibrate-events",
        "Calibrate from the events…",
        about="Solves for layer velocities and station terms from the picks, and from any shots. Every event "
        "that is not rejected is then located in the new model.",
    ),
    step("show-calibration", "Show the calibration"),
    step(
        "write-calibration",
        "Write the calibration as tables…",
        about="Writes tables of layers and station terms, which any project can name in its settings.",
    ),
    step("drop-calibration", "Discard the calibration"),
    SEPARATOR,
    step(
        "learn",
        "Learn corrections from the strong events",
        about="Solves for source-specific delays, Q, and each channel's gain, polarity and coupling.",
    ),
    Command("show-corrections", "Show the corrections", "project", "workstation.show_corrections"),
    step("drop-corrections", "Discard the corrections"),
    SEPARATOR,
    Submenu("Detect more events", _methods("detect", DETECTORS)),
    Submenu("Invert the waveforms", _methods("invert", INVERSIONS)),
    step("pick", "Pick every event"),
    Submenu("Locate every event", _methods("locate", LOCATORS)),
    Submenu(
        "Magnitudes",
        [
            step(
                "magnitudes", "Measure every event", about="Mw and ML from the records, or ML from stored amplitudes."
            ),
            step("ml-terms", "Fit station terms of ML…"),
        ],
    ),
    Submenu(
        "Mechanisms",
        [
            step(
                "mechanisms",
                "The best mechanism for each event",
                about="Tries every method, and finds reversed stations. A waveform tensor that fits well stays.",
            ),
            SEPARATOR,
            *_methods("mechanisms", OBSERVATION_METHODS),
        ],
    ),
    Command("families", "Cross-correlate the events into families", "project", "workstation.show_families", icon="run"),
    Submenu("Relocate", [*_methods("relocate", RELOCATORS), SEPARATOR, _UNDO_RELOCATION]),
    step("stats", "Statistics by stage"),
    Command(
        "stress",
        "Stress from the mechanisms",
        "project",
        "workstation.reveal",
        ("Stress",),
        about="Shows the stress that fits the mechanisms of the selected events.",
    ),
    SEPARATOR,
    step("model", "Model synthetic records…"),
    step("pick-file", "Pick a file of triggered records…", need=""),
    step("denoise", "Denoise a file…", need=""),
]
