"""What scripts rely on, held against `promised.txt`. After an addition, renew that by `python tests/test_api.py`."""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from focalis import core
from focalis.app.cli.main import build_parser

LISTING = Path(__file__).with_name("promised.txt")
MANUAL = Path(__file__).parents[1] / "docs" / "python.md"


def names_under(heading):
    section = MANUAL.read_text("utf-8").split(f"**{heading}**")[1].split("\n\n")[0].split("\n- ")[0]
    return set(re.findall(r"`([A-Z][\w.]+)`", section))


def parts_of(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def words_in(annotation):
    return [word for part in parts_of(annotation) if get_origin(part) is Literal for word in get_args(part)]


def spelled(default):
    return f"{type(default).__name__}()" if is_ours(type(default)) else getattr(default, "__name__", repr(default))


def arguments_of(function):
    """`1:name` is given by its place. All that are required make one promise, so that a new one breaks it."""
    signature = inspect.signature(function)
    parameters = [one for one in signature.parameters.values() if one.name != "self" and one.name[0] != "_"]
    required, optional = [], []
    for place, one in enumerate(parameters, start=1):
        name = f"{place}:{one.name}" if one.kind is one.POSITIONAL_OR_KEYWORD else one.name
        if one.kind is one.VAR_KEYWORD:
            optional.append("**")
        elif one.default is one.empty:
            required.append(name)
        else:
            optional.append(f"{name}={spelled(one.default)}")
        optional += [f"{one.name} takes {word}" for word in words_in(one.annotation)]
    results = [part.__name__ for part in parts_of(signature.return_annotation) if is_ours(part)]
    return [f"({', '.join(required)})", *optional, *(f"gives {name}" for name in results)]


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("focalis.")


def fields_of(kind):
    if dataclasses.is_dataclass(kind):
        return {field.name: field.type for field in dataclasses.fields(kind)}
    return {name: field.annotation for name, field in getattr(kind, "model_fields", {}).items()}


def members_of(kind):
    own = [name for base in kind.__mro__ if is_ours(base) for name in vars(base)]
    return [name for name in dict.fromkeys([*fields_of(kind), *own]) if not name.startswith(("_", "model_"))]


def library():
    """The public names, and every class that their attributes lead to."""
    made_by_scripts, private = names_under("Made by scripts"), names_under("Not promised")
    promises = {name: ["exported"] for name in core.__all__ if not callable(getattr(core, name))}
    waiting = [getattr(core, name) for name in core.__all__ if name not in promises]
    while waiting:
        name = (one := waiting.pop()).__name__
        if name in promises:
            continue
        promises[name] = ["exported"] if name in core.__all__ else []
        if name in made_by_scripts or not inspect.isclass(one):
            promises[name] += arguments_of(one)
        for member in members_of(one) if inspect.isclass(one) else ():
            if f"{name}.{member}" in private:
                continue
            promises[name].append(f".{member}")
            value, annotation = getattr(one, member, None), fields_of(one).get(member)
            if inspect.isfunction(value) or inspect.ismethod(value):
                promises[f"{name}.{member}"] = arguments_of(value)
            elif isinstance(value, property):
                annotation = value.fget.__annotations__["return"]
            promises[name] += [f".{member} can be {word}" for word in words_in(annotation)]
            waiting += filter(is_ours, parts_of(annotation))
    return promises


def command_line(parser):
    """The parser's own arguments, and those of each of its commands."""
    promises, required, optional = {}, [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                promises |= command_line(command)
        elif not isinstance(action, argparse._HelpAction):
            place = 1 + [one for one in parser._actions if not one.option_strings or one is action].index(action)
            for name in action.option_strings or [f"argument {place}"]:
                is_required = action.required and action.nargs != "*"
                (required if is_required else optional).append(f"{name}[{1 if action.nargs is None else action.nargs}]")
                optional += [f"{name} takes {word}" for word in action.choices or ()]
    return promises | {parser.prog: [f"({', '.join(required)})", *optional]}


def as_text(promises):
    return "".join(f"{owner} | {' | '.join(own)}\n" for owner, own in sorted(promises.items()))


def promises_in(text):
    return {f"{owner}: {one}" for owner, *own in (line.split(" | ") for line in text.splitlines()) for one in own}


def broken(stored, present):
    """The stored promises that no longer hold. Giving a default to a required argument breaks none."""

    def required_in(promise):
        owner, text = promise.split(": ", 1)
        return owner, set(filter(None, text[1:-1].split(", "))) if text.startswith("(") else None

    required_now = {owner: names for owner, names in map(required_in, present) if names is not None}
    optional_now = {promise.split("=")[0] for promise in present if "=" in promise}
    optional_now |= {promise.replace("[?]", "[1]") for promise in present if promise.endswith("[?]")}

    def only_gained_defaults(promise):
        owner, names = required_in(promise)
        if names is None or owner not in required_now or not required_now[owner] <= names:
            return False
        return all(f"{owner}: {name}" in optional_now for name in names - required_now[owner])

    return sorted(promise for promise in stored - present if not only_gained_defaults(promise))


def present_listing():
    return as_text(library() | command_line(build_parser()))


@pytest.fixture(scope="module")
def stored_and_present():
    return promises_in(LISTING.read_text("utf-8")), promises_in(present_listing())


def test_no_promise_is_broken(stored_and_present):
    assert not broken(*stored_and_present), "scripts rely on these"


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda records, output=None: None, False),
        (lambda records=None, output=None: None, False),
        (lambda records: None, True),
        (lambda records, file=None: None, True),
        (lambda records, *, output=None: None, True),
        (lambda records, band=None, output=None: None, True),
        (lambda records, output=None, *, band: None, True),
    ],
)
def test_a_required_argument_may_gain_a_default_but_not_move_or_go(later, is_broken):
    stored, present = (promises_in(as_text({"step": arguments_of(one)})) for one in (lambda records, output: 0, later))
    assert bool(broken(stored, present)) == is_broken


def test_every_addition_is_listed(stored_and_present):
    stored, present = stored_and_present
    assert not sorted(present - stored), "if these are meant to last, run: python tests/test_api.py"


def test_only_the_first_few_arguments_go_by_their_place():
    functions = filter(inspect.isfunction, (getattr(core, name) for name in core.__all__))
    assert [one.__name__ for one in functions if any(re.search(r"\b4:", text) for text in arguments_of(one))] == []


if __name__ == "__main__":
    stored, listing = LISTING.read_text("utf-8"), library() | command_line(build_parser())
    for promise in broken(promises_in(stored), promises_in(as_text(listing))):
        print(f"Broken: {promise}")  # noqa: T201
    for owner, *own in (line.split(" | ") for line in stored.splitlines()):  # the listing only ever grows
        listing[owner] = list(dict.fromkeys([*listing.get(owner, ()), *own]))
    LISTING.write_text(as_text(listing), "utf-8", newline="\n")
