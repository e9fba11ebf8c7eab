"""Rules for the value of a setting: how it is normalised, checked and described."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from ma_gym import _checks


class Rule(NamedTuple):
    """The values that a setting allows."""

    check: Callable[[str, Any], Any]  # takes the setting's name and value; returns what to keep
    words: str  # the allowed values, as the table of settings gives them
    # Runs before `check`, and refuses nothing.
    normalize: Callable[[Any], Any] = _checks.with_plain_containers


def integer(low: int, high: int) -> Rule:
    """An integer in [low, high]."""
    return Rule(partial(_checks.check_integer, low=low, high=high), f"{low:,} to {high:,}")


def number(low: float, high: float) -> Rule:
    """A finite number in [low, high]."""
    return Rule(partial(_checks.check_number, low=low, high=high), f"{low:,g} to {high:,g}")


def optional(rule: Rule) -> Rule:
    """None, or a value that keeps `rule`."""

    def check(name: str, value: Any) -> Any:
        return None if value is None else rule.check(name, value)

    return rule._replace(check=check)


def one_of(choices: Iterable[str]) -> Rule:
    """One of some lower-case words, given in any letter case."""
    listed = tuple(choices)
    return Rule(
        check=partial(_checks.check_choice, choices=listed),
        words=", ".join(f'`"{choice}"`' for choice in listed),
        normalize=partial(_checks.in_usual_case, choices=listed),
    )


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters of a callable by name; none if it does not tell its signature."""
    if hasattr(type(function), "forward"):  # a torch module passes its arguments on to that
        function = function.forward  # type: ignore[attr-defined]
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # as a compiled function may
        return {}


def offered_keywords(function: Callable[..., Any], offered: Iterable[str]) -> list[str]:
    """Those of the `offered` names that a function has as parameters, after its first two.

    One that `functools.partial` has bound keeps the user's value, and is not among them.
    """
    parameters = list(parameters_of(function).values())[2:]
    if inspect.isfunction(function) and not function.__code__.co_flags & inspect.CO_VARKEYWORDS:
        # If it wraps another function, it does not pass keywords on to that one.
        parameters = list(inspect.signature(function, follow_wrapped=False).parameters.values())[2:]
    by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    names = {parameter.name for parameter in parameters if parameter.kind in by_name}
    bound = function.keywords if isinstance(function, partial) else {}
    return [name for name in offered if name in names and name not in bound]


def check_parameters(
    name: str, function: Any, parameters: tuple[str, ...], offered: Iterable[str] = ()
) -> None:
    """Refuse a function that cannot be called with `parameters` and its `offered_keywords`."""
    try:
        signature = inspect.signature(function, follow_wrapped=not inspect.isfunction(function))
        signature.bind(*parameters, **dict.fromkeys(offered_keywords(function, offered)))
    except TypeError as error:
        words = ", ".join(parameters)
        raise ValueError(f"{name} must be a function of ({words}): {error}") from None
    except ValueError:
        pass  # a compiled function may have no signature to inspect


def one_of_or_function(
    choices: Iterable[str], parameters: tuple[str, ...], offered: tuple[str, ...] = ()
) -> Rule:
    """One of the `choices`, or a callable that passes `check_parameters`."""
    built_in = one_of(choices)
    signature = f"({', '.join(parameters)})"

    def check(name: str, value: Any) -> Any:
        if isinstance(value, str) and ":" in value:
            raise ValueError(
                f"{name}={value!r} names a function, which no setting or file may import; pass the "
                f"function itself, or at the command line, --set {name}={value}"
            )
        if not callable(value):
            return built_in.check(name, value)
        check_parameters(name, value, parameters, offered)
        return value

    return Rule(check, f"{built_in.words}, or a function of {signature}", built_in.normalize)


def pair_of(rule: Rule, names: tuple[str, str]) -> Rule:
    """Two values that each keep `rule`, as a tuple. Messages call them by `names`."""
    words = f"({', '.join(names)})"

    def check(name: str, value: Any) -> tuple[Any, Any]:
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise ValueError(f"{name}={value!r} must be a pair, {words}")
        first = rule.check(f"{name}'s {names[0]}", value[0])
        second = rule.check(f"{name}'s {names[1]}", value[1])
        return first, second

    return Rule(check, words)


FLAG = Rule(_checks.check_flag, "`True`, `False`")
