"""The table of all the window's actions, from which the menus, the shortcuts and the action search are made."""

from typing import Any

from focalis.app.gui.shell.command import SEPARATOR, Command, Entry, Submenu, step
from focalis.app.gui.shell.layouts import LAYOUTS
from focalis.app.gui.shell.process_menu import PROCESS


def _event_edit(name: str, text: str, method: str, *arguments: Any, keys: str = "", icon: str = "") -> Command:
    return Command(name, text, "event", f"state.editor.{method}", arguments, keys, icon)


def _picking(name: str, text: str, keys: str, target: str, *arguments: Any) -> Command:
    return Command(name, text, "records", f"state.{target}", arguments, keys)


def _view(name: str, text: str, keys: str, target: str, *arguments: Any, icon: str = "") -> Command:
    return Command(name, text, "project", target, arguments, keys, icon)


def _design(name: str, text: str, method: str, *arguments: Any, **fields: str) -> Command:
    return Command(name, text, "design", f"workstation.design.{method}", arguments, **fields)


def _layers(name: str, text: str, method: str, about: str) -> Command:
    return Command(name, text, "model", f"state.layer_editor.{method}", about=about)


def _channel_menu(verb: str, fault: str) -> Submenu:
    entries: list[Entry] = [
        _picking(f"{verb.lower()}-{slot}", f"{verb} the {name}", "", "editor.toggle_current_channel", slot, fault)
        for slot, name in enumerate(("first horizontal", "second horizontal", "vertical"))
    ]
    return Submenu(f"{verb} a channel", entries)


_DESIGN_PARTS = (
    "Vertical well",
    "Deviated well",
    "Horizontal well",
    "Well through points",
    "Line",
    "Star",
    "Grid",
    "Receiver",
)
_UNCERTAINTIES: list[Entry] = [
    _picking("uncertainty-0", "Default", "Shift+0", "editor.set_uncertainty", 0),
    *(
        _picking(f"uncertainty-{grade}", f"Grade {grade}", f"Shift+{grade}", "editor.set_uncertainty", grade)
        for grade in range(1, 10)
    ),
]

MENUS: dict[str, list[Entry]] = {
    "&Project": [
        Command("new", "New project…", "", "new_project", keys="Ctrl+N", icon="new"),
        Command("open", "Open a project…", "", "ask_to_open", keys="Ctrl+O", icon="folder"),
        Command("demo", "Open the demo", "", "open_demo"),
        SEPARATOR,
        Command("settings", "Settings…", "project", "workstation.show_settings", keys="Ctrl+,", icon="settings"),
        Command(
            "origin",
            "Geographic origin…",
            "project",
            "workstation.show_settings",
            ("survey", "origin"),
            about="Places the survey on the globe, by a latitude and a longitude or by an EPSG code.",
        ),
        step("check", "Check the project…"),
        Command("channel-map", "Channel map…", "project", "workstation.show_channel_map"),
        Command("pumping", "Load pumping data…", "project", "workstation.ask_for_pumping"),
        SEPARATOR,
        step("import", "Import events…", about="From a table, QuakeML, Nordic, NonLinLoc or hypoDD."),
        step(
            "export", "Export events…", "Ctrl+E", about="As a table, QuakeML, GMT, NonLinLoc, hypoDD, GeoJSON or VTK."
        ),
        step("export-waveforms", "Export this event's waveforms…", need="records", about="As miniSEED, SAC or SEG-Y."),
        Command(
            "compare",
            "Compare with a reference…",
            "project",
            "workstation.compare_with_reference",
            about="Lists the matched, missed and extra events against another catalogue or project.",
        ),
        step("report", "Write a report…", about="As a PDF or a web page."),
        SEPARATOR,
        Command("close", "Close the project", "project", "close_project", keys="Ctrl+W"),
        Command("quit", "Quit", "", "close", keys="Ctrl+Q"),
    ],
    "&Event": [
        Command("undo", "Undo", "project", "workstation.undo_or_redo", (True,), keys="Ctrl+Z", icon="undo"),
        Command(
            "redo", "Redo", "project", "workstation.undo_or_redo", (False,), keys="Ctrl+Shift+Z Ctrl+Y", icon="redo"
        ),
        SEPARATOR,
        Command("next-event", "Next event", "event", "state.workspace.step_event", (1,), "Ctrl+PgDown", "next"),
        Command(
            "previous-event", "Previous event", "event", "state.workspace.step_event", (-1,), "Ctrl+PgUp", "previous"
        ),
        Command("sort-by-qc-flags", "Sort by QC flags", "event", "state.workspace.sort_by_qc_flags"),
        _view("find-event", "Filter by text", "Ctrl+F", "workstation.filters.take_focus"),
        SEPARATOR,
        _event_edit("accept", "Accept", "set_status", "accepted", keys="Ctrl+Return Ctrl+Enter", icon="accept"),
        _event_edit("reject", "Reject", "set_status", "rejected", keys="Ctrl+Del", icon="reject"),
        _event_edit("reset-status", "Reset the status", "set_status", "automatic"),
        Command("comment", "Comment", "event", "workstation.start_comment", keys="C"),
        _event_edit("merge", "Merge the marked events", "merge", keys="Ctrl+M"),
        _event_edit("type-event", "Mark as an event", "set_type", "event"),
        _event_edit("type-shot", "Mark as a shot", "set_type", "shot"),
        _event_edit("type-noise", "Mark as noise", "set_type", "noise"),
        SEPARATOR,
        _event_edit("solve", "Locate and invert again", "solve_again", keys="F5"),
        _event_edit("solve-picks", "Locate from the picks", "solve_again", "picks", keys="Ctrl+F5"),
        _event_edit("solve-waveforms", "Locate from the waveforms", "solve_again", "waveforms", keys="Shift+F5"),
        step(
            "more-like-this",
            "Find similar events",
            "Ctrl+L",
            need="records",
            about="Searches the records with the marked events as templates.",
        ),
        Command(
            "show-mechanism",
            "Show the mechanism",
            "project",
            "show_mechanism",
            keys="B",
            icon="ball",
            about="Shows the large beach ball and the amplitudes, or the 3D view again.",
        ),
        _view("make-event", "Create an event from the records", "M", "workstation.start_drawing"),
    ],
    "P&icks": [
        _picking("next-receiver", "Next receiver", "Down", "pick_cursor.step_receiver", 1),
        _picking("previous-receiver", "Previous receiver", "Up", "pick_cursor.step_receiver", -1),
        _picking("later", "One sample later", "Right", "editor.nudge", 1),
        _picking("earlier", "One sample earlier", "Left", "editor.nudge", -1),
        _picking("much-later", "Ten samples later", "Shift+Right", "editor.nudge", 10),
        _picking("much-earlier", "Ten samples earlier", "Shift+Left", "editor.nudge", -10),
        SEPARATOR,
        _picking("arm-p", "Arm P", "F1", "pick_cursor.arm", "P"),
        _picking("arm-s", "Arm S", "F2", "pick_cursor.arm", "S"),
        _picking("disarm", "Disarm", "Esc", "pick_cursor.disarm"),
        _picking("set-pick", "Set the pick", "Space", "editor.pick_at_cursor"),
        _picking("set-and-go-on", "Set the pick and advance", "Return Enter", "editor.pick_and_advance"),
        _picking("pick-again", "Pick again near the cursor", "R", "editor.pick_again"),
        _picking("delete-pick", "Delete the pick", "Del Backspace", "editor.delete_pick"),
        _picking("exclude", "Exclude or include the receiver", "X", "editor.toggle_exclusion"),
        SEPARATOR,
        _event_edit("compression", "Polarity: compression", "set_polarity", 1, keys="Shift+Up"),
        _event_edit("dilatation", "Polarity: dilatation", "set_polarity", -1, keys="Shift+Down"),
        Submenu("Uncertainty", _UNCERTAINTIES),
        _channel_menu("Flip", "flipped"),
        _channel_menu("Mute", "muted"),
    ],
    "P&rocess": PROCESS,
    "&Traces": [
        _view("next-filter", "Next filter", "F", "state.display.band.advance"),
        _view("denoised", "Toggle denoising", "D", "state.display.denoised.toggle"),
        _view("next-overlay", "Next overlay (synthetic, residual)", "O", "state.display.overlay.advance"),
        *(_view(f"only-{one}", f"Show {one} only, or all", one, "state.display.show_component", one) for one in "ZNET"),
        SEPARATOR,
        _view("align-origin", "Align on the origin", "Ctrl+0", "state.display.alignment.choose", "Origin"),
        _view("align-p", "Align on P", "Ctrl+F1", "state.display.alignment.choose", "P"),
        _view("align-s", "Align on S", "Ctrl+F2", "state.display.alignment.choose", "S"),
        _view("gain-up", "Increase the gain", "+ =", "workstation.scale_gain", 1.5),
        _view("gain-down", "Decrease the gain", "-", "workstation.scale_gain", 1 / 1.5),
        _view("reset-zoom", "Reset the zoom", "Home", "workstation.reset_zoom"),
        _view("page-on", "Next page of records", "PgDown", "workstation.page", 1, icon="next"),
        _view("page-back", "Previous page of records", "PgUp", "workstation.page", -1, icon="previous"),
    ],
    "&View": [_view("next-view", "Next view (oblique, map, section)", "V", "state.display.view.advance")],
    "&Model": [
        Command(
            "show-model",
            "Show the earth model",
            "project",
            "workstation.show_layout",
            ("Model",),
            about="Shows the velocities, the station terms and the residuals, and lets you edit the layers.",
        ),
        Command("sonic-log", "Load a sonic log…", "project", "workstation.ask_for_sonic_log"),
        SEPARATOR,
        _layers("add-layer", "Add a layer", "add", "Adds a layer below the last."),
        _layers("split-layer", "Split the layer", "split_selected", "Divides the selected layer in two."),
        _layers("remove-layer", "Remove the layer", "remove_selected", "The layer above takes its place."),
        _layers(
            "apply-layers",
            "Apply the trial layers",
            "apply",
            "Writes a new table and makes the project use it. The present table is kept, and Undo goes back to it.",
        ),
        _layers("discard-layers", "Discard the trial layers", "discard", "Goes back to the layers in use."),
        SEPARATOR,
    ],
    "&Design": [
        Command(
            "start-design",
            "Start designing",
            "project",
            "workstation.show_layout",
            ("Design",),
            about="Plan a new well or surface receivers, and see how much they improve the survey.",
        ),
        SEPARATOR,
        Submenu(
            "Add",
            [
                *(_design(f"add-{kind}", kind, "add", kind) for kind in _DESIGN_PARTS),
                _design("add-surveyed", "Well from a deviation survey…", "add_surveyed"),
            ],
        ),
        _design(
            "find-well",
            "Find the best new well…",
            "find_well",
            icon="new",
            about="Optimises a new well's trajectory and its receivers' depths.",
        ),
        _design(
            "optimise",
            "Optimise the receivers…",
            "optimise",
            icon="target",
            about="Optimises the receivers' depths in the layout's wells.",
        ),
        _design(
            "rehearse",
            "Synthetic test",
            "rehearse",
            icon="run",
            about="Processes synthetic records, to test the design maps' predictions.",
        ),
        SEPARATOR,
        _design("copy-layout", "Copy the layout", "copy_layout", keys="Ctrl+D"),
        _design("rename-layout", "Rename the layout…", "rename_layout"),
        _design("delete-layout", "Delete the layout", "delete_layout"),
        _design("remove-part", "Remove the selected well or receivers", "remove_part"),
        SEPARATOR,
        _design("design", "Export the maps…", "write_maps"),
        _design("layout-table", "Save as a table for the field crew…", "write_table"),
        _design("adopt-layout", "Use as the project's receivers", "adopt"),
        SEPARATOR,
    ],
    "&Window": [
        *(
            _view(f"layout-{name}", name, f"Ctrl+{number}", "workstation.show_layout", name)
            for number, name in enumerate(LAYOUTS, 1)
        ),
        _view("reset-layout", "Reset the panels", "", "workstation.reset_layout"),
    ],
    "&Help": [
        Command("action-search", "Find an action…", "", "show_action_search", keys="Ctrl+K", icon="search"),
        Command("keys", "Keyboard shortcuts", "", "show_shortcuts", keys="?"),
    ],
}

MOUSE_GESTURES = (
    ("Move a pick", "drag it"),
    ("Set a pick", "click, when armed; or double-click"),
    ("Move the hodogram's window", "drag it, or an edge, in the strip"),
    ("Go to a polarity's trace; reverse it", "click it on the beach ball; double-click"),
    ("Zoom time, amplitude, receivers", "wheel, Ctrl+wheel, Shift+wheel"),
    ("Create an event", "Shift+drag on the records"),
    ("Mark several events", "Ctrl+click or Shift+click in the table"),
    ("Change the similarity threshold", "drag the line in the dendrogram"),
    ("Slide a receiver, or its string", "drag it in a section; with Shift"),
    ("Change a layer; keep its Vp/Vs; split it", "drag it in Velocities; with Shift; double-click"),
    ("Rotate, pan, zoom the 3D view", "drag, right-drag, wheel"),
)
