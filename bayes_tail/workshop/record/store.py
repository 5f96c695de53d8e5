"""One SQLite file that holds all that happened, in order. Rows are added, and never changed."""

from __future__ import annotations

import datetime
import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json

Entry = tuple[str, Json]  # the kind and the body of an event

STORE_FORMAT = 2  # 1 had no changes on the day, notes or profiles
_APPLICATION = int.from_bytes(b"BTWS")
_SCHEMA = f"""
BEGIN;
CREATE TABLE events (id INTEGER PRIMARY KEY, time TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL);
CREATE TRIGGER never_changed BEFORE UPDATE ON events BEGIN SELECT RAISE(ABORT, 'events are never changed'); END;
CREATE TRIGGER never_removed BEFORE DELETE ON events BEGIN SELECT RAISE(ABORT, 'events are never removed'); END;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {STORE_FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Event:
    id: int
    time: str
    kind: str
    body: Json


class Store:
    """Holds the file for itself until it is closed. The caller lets one thread in at a time."""

    def __init__(self, path: Path) -> None:
        try:
            path.touch(mode=0o600)  # it holds the links
            self._connection = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(
                f"{path}: cannot keep the workshop here: {cause}. Name another file with --store."
            ) from None
        try:
            self._take(path)
        except BaseException:
            self._connection.close()
            raise

    def _take(self, path: Path) -> None:
        foreign = InputError(f"{path}: this is not the store of a workshop. Name another file with --store.")
        try:
            self._connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON;"
                "BEGIN EXCLUSIVE; COMMIT;"
            )
            application, version, changes = (
                self._connection.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "schema_version")
            )
            if changes == 0:
                self._connection.executescript(_SCHEMA)
                return
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{path}: cannot take this workshop: {error}. If it is running already, use its facilitator's page, "
                "or stop it first."
            ) from None
        except sqlite3.DatabaseError:
            raise foreign from None
        if application != _APPLICATION:
            raise foreign
        if version == 1:
            # Its events mean what they meant. The new number keeps out a release that would pass over a correction.
            self._connection.executescript(f"PRAGMA user_version = {STORE_FORMAT};")
        elif version != STORE_FORMAT:
            raise InputError(f"{path}: this release reads format {STORE_FORMAT}, not {version}. Upgrade bayes-tail.")

    def events(self) -> list[Event]:
        rows = self._connection.execute("SELECT id, time, kind, body FROM events ORDER BY id")
        return [Event(id, time, kind, json.loads(body)) for id, time, kind, body in rows]

    def add(self, entries: Sequence[Entry]) -> list[Event]:
        """Add all or none. When this returns, they are on the disk."""
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        events = []
        with self._connection:
            for kind, body in entries:
                text = json.dumps(body, allow_nan=False)
                added = self._connection.execute("INSERT INTO events VALUES (NULL, ?, ?, ?)", (time, kind, text))
                events.append(Event(added.lastrowid or 0, time, kind, json.loads(text)))
        return events

    def close(self) -> None:
        self._connection.close()
