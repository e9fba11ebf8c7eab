"""A run's folder, and the manifest in it that says what the run is."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from ma_gym._experiments.records.description import describe
from ma_gym._experiments.records.digests import InputDigests
from ma_gym._experiments.records.versions import library_versions
from ma_gym._formats.base.files import PathLike, check_version, write_json
from ma_gym._formats.base.text import MIB, check_size

FORMAT_VERSION = 4  # of the manifest
SUMMARY_VERSION = 2
# In this one an "objective" stands beside the results, and may say that less of it is better. A
# summary that has none is written as version 2.
LABELLED_SUMMARY_VERSION = 3
MANIFEST, SUMMARY, _LOCK = "run.json", "summary.json", ".lock"
_MAX_JSON_BYTES = 1024 * MIB  # names the channel of each of the most episodes that a run may have


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """Lock a folder against other processes. It must be new, empty or hold a run."""
    folder = Path(path)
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
        yield folder


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file of a run makes go wrong into one clear error."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} does not describe a run of ma-gym ({cause})") from None


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in one of a run's files."""
    check_size(path, path.stat().st_size, _MAX_JSON_BYTES)
    with reading(path):
        return {**json.loads(path.read_bytes())}


def read_manifest(folder: PathLike | None) -> dict[str, Any] | None:
    """A folder's `run.json` as it is stored, in any version; None if there is no run."""
    if folder is None or not (path := Path(folder, MANIFEST)).is_file():
        return None
    manifest = read_json(path)
    with reading(path):
        version = manifest["format_version"]
    check_version(path, version, FORMAT_VERSION)
    with reading(path):
        manifest["run"]["command"]  # every version has it, and callers rely on that
    return manifest


def write_summary(folder: Path, run: Mapping[str, Any], **content: Any) -> None:
    """Write `summary.json`: the run's description, the libraries' versions and its results.

    The run may name another "format_version".
    """
    summary = {"format_version": SUMMARY_VERSION, **run, "versions": library_versions(), **content}
    write_json(folder / SUMMARY, describe(summary))


def stored_version(folder: PathLike | None) -> int | None:
    """The format version of the run in a folder, if there is one."""
    manifest = read_manifest(folder)
    return manifest["format_version"] if manifest else None


def different_run(folder: Path, difference: str) -> FileExistsError:
    """The error for a folder that holds another run than the one that is asked for."""
    return FileExistsError(f"{folder} holds a different run ({difference}); give a new folder")


def check_parts(folder: Path, title: str, stored: InputDigests, now: InputDigests) -> None:
    """Refuse an input whose channels or weights are not those that the folder recorded."""
    if name := stored.changed_part(now):
        raise different_run(folder, f"the source or data of {title} changed: {name}")
