"""Reading NAME=VALUE text."""

import ast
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
