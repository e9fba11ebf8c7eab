"""A run's results, saved one by one as they arrive."""

import json
import os
from pathlib import Path
from typing import Any

from ma_gym._formats.base.text import MIB, check_size

JOURNAL = "journal.jsonl"
_MAX_BYTES = 300_000 * MIB  # holds the most episodes that a run may have, of the most antennas

Key = tuple[Any, ...]  # names an episode, as (label, seed) or (point, label, seed)
Record = dict[str, Any]  # an episode's figures


class Journal:
    """The file of a run's finished episodes, with one JSON line for each key and record."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL

    def read(self) -> dict[Key, Record]:
        """All records. A last line that a crash or a running call left half written is skipped."""
        if not self.path.exists():
            return {}
        check_size(self.path, self.path.stat().st_size, _MAX_BYTES)
        records = {}
        with self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n") or not line.strip():
                    continue
                try:
                    entry = json.loads(line)
                    records[tuple(entry["key"])] = dict(entry["record"])
                except (ValueError, KeyError, TypeError, RecursionError):
                    raise ValueError(
                        f"{self.path}, line {number} is damaged; delete that line"
                    ) from None
        return records

    def mend(self) -> None:
        """Remove a line that a crash cut short, so that the next one starts afresh."""
        if self.path.exists():
            with self.path.open("rb") as file:
                whole = sum(len(line) for line in file if line.endswith(b"\n"))
            if whole < self.path.stat().st_size:
                os.truncate(self.path, whole)

    def append(self, key: Key, record: Record) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"key": key, "record": record}) + "\n")
