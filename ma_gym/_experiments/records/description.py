"""Settings and policies as JSON values, and where two such descriptions differ."""

import json
import os
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from ma_gym._checks import with_plain_containers
from ma_gym._experiments.records.channel_record import ChannelRecord
from ma_gym._problem.functions import FunctionPlaceholder, Objective
from ma_gym._problem.settings import Settings

_PRIVATE_MODULE = re.compile(r"^(ma_gym|baselines|agents\.movable)\._[\w.]*\.")  # which may move
_QUOTED_LENGTH = 200  # characters of a value, which keeps an error to a few lines


def describe(value: Any) -> Any:
    """A value as JSON. Channels become their count and digest, and code and objects their name."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic | np.ndarray) and value.dtype != object:
        return value.tolist()
    is_policy = hasattr(type(value), "predict")  # which is known by its class, whatever it holds
    if isinstance(value, Sequence | np.ndarray) and not is_policy:
        value = with_plain_containers(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): describe_setting(name, item) for name, item in value.items()}
    # A policy or its option may have a `matrix` and be no channel, so only paths count here.
    if (record := ChannelRecord.of(value)) and not record.name:
        return str(record)
    if isinstance(value, Objective):
        return describe(value.function)
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, FunctionPlaceholder):
        return value.name
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return describe(type(value))


def record_channels(channels: Any) -> ChannelRecord:
    """The record of the `channels` setting, once any file that it names has been read."""
    kind = "sampler" if callable(channels) else "model"
    return ChannelRecord.of(channels) or ChannelRecord(kind, describe(channels))


def describe_setting(name: str, value: Any) -> Any:
    """`describe`, for a setting's value. Any set of channels becomes one text."""
    record = ChannelRecord.of(value) if name == "channels" else None
    return str(record) if record else describe(value)


def with_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings, with the default of each one that did not exist when they were stored."""
    return describe(Settings().to_keywords()) | dict(settings)


def without(values: Mapping[Any, Any], names: Container[Any]) -> dict[Any, Any]:
    """A copy of a mapping that lacks the keys `names`."""
    return {name: value for name, value in values.items() if name not in names}


def hashable(value: Any) -> Any:
    """A description as a hashable key. Equal values, such as 1 and 1.0, have equal keys."""
    if isinstance(value, dict):
        return frozenset((name, hashable(item)) for name, item in value.items())
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def difference(stored: Any, wanted: Any, name: str = "the run") -> str | None:
    """The first place where two descriptions differ, as "NAME is A there and B here"; or None."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        if name == "settings":
            stored = with_defaults(stored)
        inner = (difference(stored.get(key), wanted.get(key), key) for key in stored | wanted)
        return next(filter(None, inner), None)
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        inner = (difference(a, b, name) for a, b in zip(stored, wanted, strict=True))
        return next(filter(None, inner), None)
    if name == "source":
        stored = lasting_name(str(stored))
        wanted = lasting_name(str(wanted))
    if stored == wanted:
        return None
    there, here = (json.dumps(value)[:_QUOTED_LENGTH] for value in (stored, wanted))
    return f"{name} is {there} there and {here} here"


def lasting_name(source: str) -> str:
    """A policy's dotted name, without any private module of ours, which a release may move."""
    return _PRIVATE_MODULE.sub(r"\1.", source)
