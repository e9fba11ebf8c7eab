"""What a maker's signature says of its kind."""

import inspect
from collections.abc import Mapping
from typing import Any

from ma_gym._problem.rules import parameters_of


def takes_any_keyword(parameters: Mapping[str, inspect.Parameter]) -> bool:
    """Whether one of the parameters has the form `**keywords`."""
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def starts_with_parameters(maker: Any, *names: str) -> bool:
    """Whether `maker` is a callable, but no class, whose first parameters have these names."""
    if inspect.isclass(maker) or not callable(maker):
        return False
    return tuple(parameters_of(maker))[: len(names)] == names


def is_observation_function(maker: Any) -> bool:
    """Whether `maker` maps an observation to an action, going by its first parameter's name."""
    return starts_with_parameters(maker, "observation") or starts_with_parameters(maker, "obs")
