"""Solve for the sensors' orientations, the velocities and the statics from the shots."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, count, say, say_table


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--show", action="store_true", help="only show the calibration in use")
    instead.add_argument("--drop", action="store_true", help="go back to the project's own tables")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def execute(arguments: Namespace) -> None:
    if arguments.drop:
        core.drop_calibration(arguments.project)
        say("The project's own tables are in use again. `focalis run` solves the events with them.")
        return
    with TerminalProgress() as progress:
        project = arguments.project
        calibration = core.read_calibration(project) if arguments.show else core.calibrate(project, progress=progress)
    if arguments.json:
        say(calibration.model_dump_json(indent=2, exclude={"alternatives"}) if calibration else "null")
    elif calibration:
        _say_calibration(calibration)
    else:
        say("No calibration is in use.")


def headline(calibration: "core.Calibration") -> str:
    before_ms, after_ms = 1e3 * calibration.residual_before_s, 1e3 * calibration.residual_after_s
    missing = f" Not found: {', '.join(calibration.missing_shots)}." if calibration.missing_shots else ""
    shots = count(len(calibration.shots), "shot")
    return f"Calibrated from {shots}: their residuals fall from {before_ms:.3g} to {after_ms:.3g} ms.{missing}"


def _within(value: float | None, error: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "")


def _say_calibration(calibration: "core.Calibration") -> None:
    say(f"{headline(calibration)}\n")
    shots = ((shot.name, f"{shot.origin_time:%Y-%m-%dT%H:%M:%S.%fZ}", shot.arrivals) for shot in calibration.shots)
    say_table(("shot", "fired", "arrivals"), shots)
    say()
    layers = (
        (
            layer.top_m,
            _within(layer.vp_m_s, layer.vp_error_m_s, 0),
            _within(layer.vs_m_s, layer.vs_error_m_s, 0),
            *map(_within, (layer.epsilon, layer.delta, layer.gamma), layer.anisotropy_errors or (0, 0, 0), (3, 3, 3)),
        )
        for layer in calibration.layers
    )
    say_table(("top_m", "vp_m_s", "vs_m_s", "epsilon", "delta", "gamma"), layers)
    say()
    sensors = (
        (
            sensor.name,
            _within(sensor.azimuth_deg, sensor.azimuth_error_deg, 1),
            "clockwise" if sensor.handedness > 0 else "ANTICLOCKWISE",
            "up" if sensor.vertical_polarity > 0 else "DOWN",
            *(
                _within(1e3 * static_s, 1e3 * sensor.static_error_s, 2)
                for static_s in (sensor.static_p_s, sensor.static_s_s)
            ),
        )
        for sensor in calibration.sensors
    )
    say_table(("receiver", "azimuth_deg", "second horizontal", "vertical", "static_p_ms", "static_s_ms"), sensors)
