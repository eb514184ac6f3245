"""The `--method` flag of a command and the flags of its methods' options, made from a registry."""

from argparse import ArgumentParser, Namespace
from typing import Any

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import TerminalProgress, say, say_report
from focalis.core.registries.base import Need, Option, Registry


def describe(registry: Registry) -> str:
    """Return the help text that lists a family's methods."""
    rows = (f"{method.name}: {method.summary or method.label + '.'}" for method in registry.values())
    return f"{' '.join(rows)} The default is {registry.default}.".replace("%", "%%")


def declare(parser: ArgumentParser, registry: Registry) -> None:
    """Add `--method`, and a flag for each option that any of the methods takes."""
    parser.add_argument("--method", choices=tuple(registry), default=registry.default, help=describe(registry))
    for name, option in registry.options.items():
        parser.add_argument(option.flag, dest=name, help=_option_help(registry, name), **_parsing_of(option))
    if solvers := _wave_solvers(registry):
        words = f"With {solvers}: Only say how much time and memory it would take."
        parser.add_argument("--estimate", action="store_true", help=words)


def _option_help(registry: Registry, name: str) -> str:
    """Return what the named option means, for each group of methods that describe it alike."""
    takers: dict[str, list[str]] = {}
    for method in registry.values():
        for option in method.options:
            if option.name == name:
                takers.setdefault(option.description, []).append(method.name)
    return " ".join(f"With {' or '.join(names)}: {words}" for words, names in takers.items()).replace("%", "%%")


def _parsing_of(option: Option) -> dict[str, Any]:
    if isinstance(option.kind, Registry):
        return {"choices": tuple(option.kind)}
    if option.kind is list:
        return {"metavar": "EVENT", **({"action": "append"} if option.repeated_flag else {"nargs": "+"})}
    return {"type": option.kind, "metavar": "N" if option.kind is int else "VALUE"}


def _wave_solvers(registry: Registry) -> str:
    return " or ".join(name for name, method in registry.items() if Need.WAVE_SOLVER in method.needs)


def chosen(arguments: Namespace, registry: Registry) -> dict[str, Any]:
    """Return the method and its options as keyword arguments. A flag that belongs to another method is refused."""
    given = {name: value for name in registry.options if (value := getattr(arguments, name)) is not None}
    for name in given:
        if arguments.method not in (takers := registry.taking(name)):
            raise core.InputError(f"{registry.options[name].flag} goes with --method {' or '.join(takers)}")
    if getattr(arguments, "estimate", False) and not needs_wave_solver(arguments, registry):
        raise core.InputError(f"--estimate goes with --method {_wave_solvers(registry)}")
    return {"method": arguments.method, **given}


def needs_wave_solver(arguments: Namespace, registry: Registry) -> bool:
    return Need.WAVE_SOLVER in registry[arguments.method].needs


def execute_wave_method(arguments: Namespace, registry: Registry) -> None:
    """Run a method that needs the wave solver or, with `--estimate`, only print its cost."""
    options = chosen(arguments, registry)
    if arguments.estimate:
        say(str(core.wave_cost(arguments.project, **options)))
        return
    with TerminalProgress() as progress:
        summary = core.solve_by_waves(arguments.project, **options, progress=progress)
    say_report(reports.of_waves(summary))
