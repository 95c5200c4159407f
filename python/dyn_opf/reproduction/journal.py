"""The file of finished runs, from which an interrupted reproduction resumes."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from dyn_opf.reproduction.runs import Record, Run


class Journal:
    """One line of JSON per run. Lines are only ever added, and those of another machine or code are passed over."""

    def __init__(self, file: Path, machine: Mapping[str, str]) -> None:
        self._file, self._machine = file, dict(machine)
        self.records: dict[Run, Record] = {}
        with file.open("a+b") as stream:  # fails now, before any solve, where the file cannot be written
            stream.seek(0)
            content = stream.read()
            if content and not content.endswith(b"\n"):
                stream.write(b"\n")
        for line in content.splitlines():
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # a line torn by a crash
                entry = json.loads(line)
                if entry["machine"] == self._machine:
                    fields = entry["record"]
                    fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
                    self.records[Run(**entry["run"])] = Record(**fields)

    def settles(self, run: Run, time_limit: float) -> bool:
        """Whether solving again, with this much time, could add nothing."""
        record = self.records.get(run)
        if record is None or record.status == "failed":
            return False
        return not record.cut_short or record.time_limit >= time_limit

    def add(self, run: Run, record: Record) -> None:
        """The run is on disk when this returns."""
        line = json.dumps({"run": asdict(run), "record": asdict(record), "machine": self._machine})
        with self._file.open("a", encoding="utf-8") as stream:
            stream.write(f"{line}\n")
            stream.flush()
            os.fsync(stream.fileno())
        self.records[run] = record
