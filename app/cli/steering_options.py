"""The options of `calibrate` that drop shots and fix values."""

from argparse import ArgumentParser, Namespace

from focalis import core


def declare(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("steering, which is kept for every later calibration")
    for option, metavar, about in (
        ("--drop-shot", "SHOT", "leave this shot out"),
        ("--use-shot", "SHOT", "take a dropped shot back"),
        (
            "--fix",
            "NAME[=VALUE]",
            "hold a value, by default at that of the project's tables: vp_m_s:LAYER, vs_m_s:LAYER, anisotropy, "
            "epsilon, delta, gamma, azimuth_deg:RECEIVER, static_p_s:RECEIVER or static_s_s:RECEIVER",
        ),
        ("--free", "NAME", "solve for a fixed value again"),
    ):
        group.add_argument(option, action="append", default=[], metavar=metavar, help=about)


def store(arguments: Namespace) -> None:
    """Store the steering that the options ask for, if any."""
    fix = dict(map(_name_and_value, arguments.fix))
    if fix or arguments.drop_shot or arguments.use_shot or arguments.free:
        core.steer_calibration(
            arguments.project,
            drop_shots=arguments.drop_shot,
            use_shots=arguments.use_shot,
            fix=fix,
            free=arguments.free,
        )


def _name_and_value(text: str) -> tuple[str, float | None]:
    name, equals, value = text.partition("=")
    try:
        return name.strip(), float(value) if equals else None
    except ValueError:
        cure = "Write it as in --fix vp_m_s:1=4200"
        raise core.InputError(f"{value!r} is not a number", place=f"--fix {text}", cure=cure) from None
