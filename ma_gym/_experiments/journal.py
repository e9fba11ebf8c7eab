"""A run's folder: what the run is, and each result as it arrives."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import joblib
import numpy as np

from ma_gym._channel import Channel
from ma_gym._channels.batch import ChannelBatch
from ma_gym._channels.pool import PathPool
from ma_gym._files import PathLike, check_version, write_json

FORMAT_VERSION = 1
MANIFEST, JOURNAL, _LOCK = "run.json", "journal.jsonl", ".lock"


def describe(value: Any) -> Any:
    """A value as JSON. Channels and objects get a digest, so that a change is noticed."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): describe(item) for name, item in value.items()}
    if isinstance(value, PathPool):
        arrays = value.tx_directions, value.rx_directions, value.path_gains
        return f"pool of {len(value)} users, {digest(*(a.tobytes() for a in arrays))}"
    items = [value] if isinstance(value, Channel) else value
    if isinstance(items, list | tuple) and items and all(isinstance(i, Channel) for i in items):
        return f"{len(items)} channels, {digest(*(a.tobytes() for a in ChannelBatch.of(items)))}"
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    name = describe(type(value))
    try:  # so that a model which has trained on is not taken for its earlier self
        return f"{name}, state {joblib.hash(value)[:16]}"
    except Exception:
        return f"{name}, object {id(value)} of process {os.getpid()}"


def digest(*contents: bytes) -> str:
    return "sha256 " + hashlib.sha256(b"".join(contents)).hexdigest()[:16]


def _difference(stored: Any, wanted: Any, name: str) -> str | None:
    """The first place where two descriptions differ."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (_difference(stored.get(key), wanted.get(key), key) for key in stored | wanted)
        return next(filter(None, found), None)
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        found = (_difference(a, b, name) for a, b in zip(stored, wanted, strict=True))
        return next(filter(None, found), None)
    if stored == wanted:
        return None
    return f"{name} is {json.dumps(stored)[:200]} there and {json.dumps(wanted)[:200]} here"


@contextlib.contextmanager
def claim_folder(path: PathLike, run: Mapping[str, Any]) -> Iterator[Path]:
    """Take a folder that is new, empty or holds this very run, and keep other processes out."""
    folder, wanted = Path(path), describe(run)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; give a folder")
    if not (folder / MANIFEST).exists() and any(folder.glob("[!.]*")):
        raise FileExistsError(f"{folder} holds other files; give a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / _LOCK, timeout=0))
        except filelock.Timeout:
            raise FileExistsError(f"another process is writing to {folder}; wait for it") from None
        if not (folder / MANIFEST).exists():
            write_json(folder / MANIFEST, {"format_version": FORMAT_VERSION, "run": wanted})
        elif difference := _difference(_read_manifest(folder / MANIFEST), wanted, "the run"):
            raise FileExistsError(
                f"{folder} holds a different run ({difference}); give a new folder"
            )
        yield folder


def _read_manifest(path: Path) -> Any:
    try:
        content = json.loads(path.read_bytes())
        version, run = content["format_version"], content["run"]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} does not describe a run of ma-gym; give a new folder") from None
    check_version(path, version, FORMAT_VERSION)
    return run


class Journal:
    """Results by key, one JSON line each, appended as they come."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL

    def read(self) -> dict[tuple[Any, ...], Any]:
        """Every whole line. One that a crash cut short is removed, and its task runs again."""
        content = self._path.read_bytes() if self._path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        records = {}
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                entry = json.loads(line)
                records[tuple(entry["key"])] = entry["record"]
            except (ValueError, KeyError, TypeError):
                raise ValueError(
                    f"{self._path}, line {number} is damaged; delete that line"
                ) from None
        if whole != content:
            os.truncate(self._path, len(whole))
        return records

    def append(self, key: tuple[Any, ...], record: Any) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"key": key, "record": record}) + "\n")
