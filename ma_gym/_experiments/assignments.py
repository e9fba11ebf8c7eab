"""Reading NAME=VALUE text."""

import ast
import re
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "null": None}


def parse_value(text: str) -> Any:
    """A number, true or false, None, a list such as [1,2] or 1,2, or else the text itself."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def parse_assignments(pairs: Iterable[str]) -> dict[str, Any]:
    values = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or not name.strip():
            raise ValueError(f"{pair!r} must have the form NAME=VALUE")
        values[name.strip()] = parse_value(text)
    return values


def parse_grid(pairs: Iterable[str]) -> dict[str, list[Any]]:
    """Read NAME=A,B,C for each axis of a grid. A value may be a list in brackets."""
    grid: dict[str, list[Any]] = {}
    for pair in pairs:
        name, _, text = pair.partition("=")
        values = [parse_value(item) for item in re.findall(r"\[[^\]]*\]|[^,\s][^,]*", text)]
        if not name.strip() or not values:
            raise ValueError(f"{pair!r} must have the form NAME=VALUE,VALUE,...")
        if name.strip() in grid or any(values.count(value) > 1 for value in values):
            raise ValueError(f"{pair!r} repeats a setting or a value; give each once")
        grid[name.strip()] = values
    return grid
