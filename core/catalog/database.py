"""The catalogue's SQLite file: its format, and its transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from focalis.core.errors import InputError

FORMAT = 1

_APPLICATION_ID = int.from_bytes(b"Focl")
_PATIENCE_S = 60


class Database:
    """With `create` false, a file that is not there reads as an empty catalogue and is not made."""

    def __init__(self, path: Path, create: bool) -> None:
        self.path = path
        with self._explained():
            target = path if create or path.exists() else ":memory:"
            self._connection = sqlite3.connect(target, timeout=_PATIENCE_S, isolation_level=None)
        self._connection.row_factory = sqlite3.Row
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def _prepare(self) -> None:
        with self._explained():
            self._connection.execute("PRAGMA foreign_keys = ON")
        with self.transaction(write=False) as sql:
            if self._is_current(sql):
                return
        with self.transaction() as sql:
            if not self._is_current(sql):
                for statement in files(__package__).joinpath("schema.sql").read_text("utf-8").split(";\n"):
                    sql.execute(statement)
                sql.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                sql.execute(f"PRAGMA user_version = {FORMAT}")

    def _is_current(self, sql: sqlite3.Connection) -> bool:
        if not sql.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return False
        if sql.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError("this is not a Focalis catalogue", file=self.path, cure="Move it out of the project")
        if (version := sql.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            cause = f"its format is {version}, and this version reads up to {FORMAT}"
            raise InputError(cause, file=self.path, cure="Upgrade Focalis")
        return True

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[sqlite3.Connection]:
        """All of the block or none of it. One inside another is part of the outer one."""
        if self._connection.in_transaction:
            yield self._connection
            return
        with self._explained():
            self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield self._connection
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except sqlite3.DatabaseError as error:
            damaged = error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
            cure = (
                "Restore it from a copy, or move it away to start a new one"
                if damaged
                else "See that the disk has room and can be written, and that no other program holds the file"
            )
            raise InputError(f"the catalogue cannot be used ({error})", file=self.path, cure=cure) from None
