"""The errors that callers are meant to catch."""

from os import PathLike


class InputError(Exception):
    """Settings, a table or records cannot be used. The message gives file, place, cause and cure."""

    def __init__(self, cause: str, *, file: str | PathLike[str] | None = None, place: str = "", cure: str = "") -> None:
        where = ", ".join(str(part) for part in (file, place) if part)
        sentences = " ".join(text if text[-1] in ".?" else f"{text}." for text in (cause, cure) if text)
        super().__init__(f"{where}: {sentences}" if where else sentences)


class Cancelled(Exception):
    """A step stopped because `Progress.cancel` was called. What it had finished is kept."""
