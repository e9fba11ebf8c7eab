"""Options that several commands share, and the one way in which settings are gathered."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ma_gym._checks import is_channel, is_sequence
from ma_gym._experiments.playing.assignments import parse_assignments
from ma_gym._experiments.playing.imports import (
    ImportedFunction,
    absolute_reference,
    import_users_object,
)
from ma_gym._experiments.playing.setup import override_settings
from ma_gym._formats.config import read_config
from ma_gym._problem.functions import FUNCTION_SETTINGS, Objective
from ma_gym._problem.settings import PILOTS_ID, STATIC_ID, TRACKING_ID, normal_forms

# "file.py:attribute" or "module:attribute". A single letter before the colon is a Windows drive.
_REFERENCE = re.compile(r"(.+\.py|[\w.]{2,}):[^\W\d][\w.]*")

POLICY_HELP = (
    "hold, random, fpa, selection, best_random, alternating, pso, gradient, greedy, oracle, "
    "search, climb, estimate, ppo, learned, tracker, explorer, file.py:attribute, "
    "module:attribute, a training folder, or a Stable-Baselines3 .zip (which runs code when "
    "loaded). "
    "Options follow commas: search,restarts=100."
)


def repeatable(text: str, metavar: str, *flags: str) -> Any:
    """An option that may be given several times, as its help says after `text`."""
    return Option(*flags, help=f"{text} Repeatable.", metavar=metavar)


Repeated = list[str] | None  # the values of such an option; None if it was not given
_POLICIES_HELP = (
    f"{POLICY_HELP} Repeat it to compare. [default: oracle, hold, random; search in place of "
    "oracle for other channels and links]"
)
Policies = Annotated[Repeated, Option("--policy", help=_POLICIES_HELP, metavar="POLICY")]
Env = Annotated[str, Option(help=f"{STATIC_ID}, {TRACKING_ID} or {PILOTS_ID}.", metavar="ID")]
_SETS_HELP = "A setting, such as num_users=6; `ma-gym settings` lists them."
Sets = Annotated[Repeated, repeatable(_SETS_HELP, "NAME=VALUE", "--set")]
Config = Annotated[Path | None, Option(help="A TOML file of settings; --set overrides it.")]
Channels = Annotated[
    str | None,
    Option(
        help="gaussian, rician, rayleigh, city, a file or folder of channels, or "
        "file.py:attribute for your own sampler, channel or list.",
        metavar="SOURCE",
    ),
]
Episodes = Annotated[int, Option(help="Episodes for each policy.")]
Seed = Annotated[int, Option(help="The first episode's seed; episode i has seed + i.")]
OneSeed = Annotated[int, Option(help="The seed of the episode, and so of its channel.")]
Folder = Annotated[
    Path | None, Option(help="A folder for results. Only episodes that it lacks are played.")
]
Jobs = Annotated[int, Option(help="Processes to use; -1 for one per core.")]
Scheduler = Annotated[
    str | None, Option(help="The address of a Dask scheduler to run on.", metavar="ADDRESS")
]
Reference = Annotated[
    str | None, Option(help="The policy to compare with. [default: oracle]", metavar="POLICY")
]
ShowBound = Annotated[bool, Option("--bound", help="Add the provable upper bound.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Quick = Annotated[bool, Option("--quick", help="A short, rough run.")]


def gather_settings(config: Path | None, channels: str | None, sets: Repeated) -> dict[str, Any]:
    """The settings of --config, overridden by --channels and then by --set."""
    settings = read_config(config) if config else {}
    if channels is not None:
        settings["channels"] = import_if_function("channels", channels)
    changes = parse_assignments(sets or [])
    if "movable" in changes and changes["movable"] is None:
        changes["movable"] = "none"  # the choice, written as Python's None
    changes = {name: import_if_function(name, value) for name, value in changes.items()}
    return normal_forms(override_settings(settings, changes))


def import_if_function(name: str, value: Any) -> Any:
    """The function that a setting's "module:attribute" names; any other value as it is.

    Importing runs code, so only values from the command line may come here, and none from a file.
    """
    if name == "channels" and names_code(value):
        return _import_channels(value)
    if name not in FUNCTION_SETTINGS or not isinstance(value, str) or ":" not in value:
        return value
    function = ImportedFunction(value)
    if isinstance(function.__wrapped__, Objective):  # which keeps its name, unit and direction
        return replace(function.__wrapped__, function=function)
    return function


def names_code(channels: Any) -> bool:
    """Whether a value of `channels` names something to import, rather than a model or a file."""
    is_reference = isinstance(channels, str) and _REFERENCE.fullmatch(channels) is not None
    return is_reference and not os.path.exists(channels)


def _import_channels(reference: str) -> Any:
    """The sampler, channel or list of channels that a "module:attribute" names."""
    imported = import_users_object(absolute_reference(reference))
    if callable(imported):
        return ImportedFunction(reference)
    if is_channel(imported) or is_sequence(imported):
        return imported
    raise ValueError(
        f"{reference} is {type(imported).__name__}; name a function (generator, scenario) -> "
        "channel, an object with a matrix method, or a list of those"
    )
