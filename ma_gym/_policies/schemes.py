"""Schemes: one method under several restrictions, as the legend of a paper lists them.

A scheme is a dict of `SCHEME_SETTINGS`. It is given as options of a policy, which then plays in an
environment with those settings.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ma_gym._checks import check_choice
from ma_gym._policies.functions import takes_any_keyword
from ma_gym._problem.rules import parameters_of
from ma_gym._problem.scenario import BEAMFORMERS, Scenario
from ma_gym._problem.settings import normal_form

SCHEME_SETTINGS = ("movable", "movement", "beamforming")
# For each value that a run may have, those that allow no more than it does.
_NARROWER = {
    "movable": {
        "both": ("both", "tx", "rx", "none"),
        "tx": ("tx", "none"),
        "rx": ("rx", "none"),
        "none": ("none",),
    },
    "movement": {"general": ("general", "planar"), "planar": ("planar",)},
}
_BUILT_IN_BEAMFORMERS = [name for name in BEAMFORMERS if name != "agent"]


def takes_option(maker: Any, name: str) -> bool:
    """Whether a solver or class has a parameter of this name, or takes any keyword."""
    parameters = parameters_of(maker)
    return name in parameters or takes_any_keyword(parameters)


def checked_scheme(options: Mapping[str, Any]) -> dict[str, str]:
    """Options that are all among the `SCHEME_SETTINGS`, with their values in the usual form."""
    return {name: _checked_value(name, value) for name, value in options.items()}


def _checked_value(name: str, value: Any) -> str:
    if name == "movable" and value is None:
        return "none"  # the choice, written as Python's None
    value = normal_form(name, value)
    if name != "beamforming":
        return check_choice(name, value, _NARROWER[name])
    if callable(value) or (isinstance(value, str) and (value == "agent" or ":" in value)):
        raise ValueError(
            f"the option beamforming must be one of {', '.join(_BUILT_IN_BEAMFORMERS)}; for other "
            "beams, set beamforming for the whole run, or return (tx, rx, W) from a solver"
        )
    return check_choice(name, value, _BUILT_IN_BEAMFORMERS)


def scenario_under(scheme: Mapping[str, str], scenario: Scenario) -> Scenario:
    """The scenario of a scheme's environment, in a run that has `scenario`.

    An environment needs an action, so under movable="none" it keeps the run's `movable`, and the
    policy stands still. A `ValueError` says why a scheme would allow more than the run does.
    """
    for name, narrower in _NARROWER.items():
        usual = getattr(scenario, name)
        if scheme.get(name, usual) not in narrower[usual]:
            raise ValueError(
                f"{name}={scheme[name]!r} allows moves that the run's {name}={usual!r} does not, "
                f"and an option may only narrow it; set the wider {name} for the run, and give "
                f"the other policies the option {name}={usual}"
            )
    leaves_cells = scheme.get("movable") == "rx" and scenario.moves_tx
    if leaves_cells and scenario.movement == "planar" and scenario.initial_layout == "random":
        raise ValueError(
            "with movable='rx', a random layout puts the base station's antennas outside the cells "
            "of the run's movement='planar'; set initial_layout='spread'"
        )
    changes: dict[str, Any] = _environment_settings(scheme)
    return replace(scenario, **changes)


def is_still(scheme: Mapping[str, str]) -> bool:
    """Whether no antenna may move under a scheme."""
    return scheme.get("movable") == "none"


def _environment_settings(scheme: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in scheme.items() if (name, value) != ("movable", "none")}


def check_environment(scheme: Mapping[str, str], settings: Mapping[str, Any]) -> None:
    """Refuse a scheme in an environment that has other `settings`, which no policy can change."""
    for name, value in _environment_settings(scheme).items():
        if settings[name] != value:
            raise ValueError(
                f"the option {name}={value!r} needs an environment with that setting, and this one "
                f"has {name}={settings[name]!r}. Set it for the environment; or to compare "
                f"schemes, give evaluate 'mine.py:solver,{name}={value}' or "
                f"functools.partial(solver, {name}={value!r})"
            )
