"""The `focalis` command."""

import argparse
import gc
import sys
from collections.abc import Sequence
from pathlib import Path

from focalis.app.cli import (
    calibrate,
    check,
    compare,
    demo,
    denoise,
    design,
    detect,
    export,
    families,
    gui,
    import_,
    init,
    invert,
    learn,
    locate,
    magnitudes,
    mechanisms,
    model,
    pick,
    relocate,
    report,
    run,
    stats,
    stress,
    watch,
)
from focalis.core import Cancelled, InputError

COMMANDS = {
    "gui": gui,
    "demo": demo,
    "init": init,
    "check": check,
    "run": run,
    "watch": watch,
    "calibrate": calibrate,
    "learn": learn,
    "detect": detect,
    "pick": pick,
    "locate": locate,
    "magnitudes": magnitudes,
    "mechanisms": mechanisms,
    "families": families,
    "relocate": relocate,
    "invert": invert,
    "denoise": denoise,
    "design": design,
    "model": model,
    "stats": stats,
    "stress": stress,
    "compare": compare,
    "export": export,
    "import": import_,
    "report": report,
}

BAD_INPUT = 2
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    description = "Microseismic monitoring: from continuous records to located events with moment tensors."
    epilog = "With no command, or with a project's folder alone, it opens the workstation."
    parser = argparse.ArgumentParser(prog="focalis", description=description, epilog=epilog, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name, module in COMMANDS.items():
        module.declare(commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False))
    return parser


def main(words: Sequence[str] | None = None) -> int:
    parser = build_parser()
    words = list(sys.argv[1:] if words is None else words)
    names_a_project = len(words) == 1 and words[0] not in COMMANDS and Path(words[0]).exists()
    arguments = parser.parse_args(["gui", *words] if names_a_project or (not words and gui.has_display()) else words)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no ° or ν
    try:
        if arguments.version:
            from importlib.metadata import version

            sys.stdout.write(f"focalis {version('focalis')}\n")
        elif arguments.command:
            COMMANDS[arguments.command].execute(arguments)
        else:
            parser.print_help()
    except InputError as error:
        sys.stderr.write(f"focalis: {error}\n")
        return BAD_INPUT
    except (Cancelled, KeyboardInterrupt):
        sys.stderr.write("focalis: stopped. What was finished is kept, and the same command goes on from there.\n")
        return INTERRUPTED
    except BrokenPipeError:
        return 0
    return 0


def launch() -> int:
    """Run `main` as a whole process. Garbage is collected rarely, since imports create many lasting objects."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status
