"""Checks on user input, with errors that name the value, the rule and the way out."""

import difflib
import math
import numbers
from collections import UserString
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_TEXT = (str, bytes, bytearray, UserString)


def is_channel(value: object) -> bool:
    """Whether `value` serves as a channel: any object, other than a class, with a `matrix`."""
    return not isinstance(value, type) and callable(getattr(value, "matrix", None))


def is_sequence(value: object) -> bool:
    """Whether `value` serves as a list: a sequence or array, but no text, function or channel."""
    if isinstance(value, _TEXT) or callable(value) or is_channel(value):
        return False
    if isinstance(value, Sequence):
        return True
    return hasattr(value, "tolist") and getattr(value, "ndim", 0) > 0


def with_plain_containers(value: Any) -> Any:
    """A copy with a dict for each mapping, and a list for each sequence that is not a tuple."""
    if isinstance(value, Mapping) and not is_channel(value):
        return {name: with_plain_containers(item) for name, item in value.items()}
    if not is_sequence(value) or isinstance(value, tuple):
        return value
    items = list(value) if isinstance(value, Sequence) else value.tolist()
    return [with_plain_containers(item) for item in items]


def in_usual_case(value: Any, choices: Iterable[str]) -> Any:
    """The lower-case choice that `value` spells in any letter case, or else `value` itself."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    return value


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of an error message: the known word nearest to a wrong one, or all known words."""
    words = list(known)
    near = difflib.get_close_matches(str(word), words, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    if not words:
        return "there are none"
    return "choose from " + ", ".join(map(repr, words))


def check_names(kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of the `given` names that is not known. `kind` says what they name."""
    words = list(known)
    for name in given:
        if name not in words:
            raise ValueError(f"unknown {kind} {name!r}; {suggestion(name, words)}")


class UnknownKeywordError(TypeError, ValueError):
    """An unknown keyword in a call.

    Libraries that probe for keywords expect a `TypeError`. Our other checks raise `ValueError`.
    """


def check_keywords(callee: str, kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Like `check_names`, for the keywords of a call to `callee`, in Python's own wording too."""
    words = list(known)
    for name in given:
        if name not in words:
            raise UnknownKeywordError(
                f"unknown {kind} {name!r}: {callee}() got an unexpected keyword argument {name!r}; "
                + suggestion(name, words)
            )


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value`, which must be one of the `choices`, in the same letter case."""
    words = list(choices)
    if not isinstance(value, str) or value not in words:
        raise ValueError(f"{name}={value!r} is not valid; {suggestion(value, words)}")
    return value


def check_flag(name: str, value: object) -> bool:
    """Return `value`, which must be a Python or NumPy boolean, as a `bool`."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} must be true or false")
    return bool(value)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value`, which must be an integer in [low, high] and no boolean, as an `int`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name}={value!r} must be a whole number")
    _check_range(name, int(value), low, high)
    return int(value)


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value`, which must be a finite real in [low, high] and no boolean, as a `float`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name}={value!r} must be a finite number")
    _check_range(name, float(value), low, high)
    return float(value)


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if value < low:
        raise ValueError(f"{name}={value} is too small; it must be at least {low}")
    if value > high:
        raise ValueError(f"{name}={value} is past the limit; it must be at most {high}")


def check_array(
    name: str, value: Any, shape: tuple[int, ...] | None = None, dtype: type = float
) -> np.ndarray:
    """Return `value` as a new, finite, C-ordered array of floats or complex numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if dtype is complex and array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if dtype is not complex and array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; it must have shape {shape}")
    finite = np.isfinite(array)
    if False in finite.tobytes():  # `finite.all()` would take a tenth of a single step's time
        index = np.argwhere(np.atleast_1d(~finite))[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity at index {index}; it must be finite")
    return array.astype(dtype, order="C")
