"""Saving and loading channels and solutions, as NumPy .npz or MATLAB .mat."""

import contextlib
import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ma_gym._checks import check_array, is_channel
from ma_gym._formats.arrays.cells import Shape, flatten_structs, require, squeezed
from ma_gym._formats.arrays.channel_arrays import CHANNEL_NAMES, pack_channels, unpack_channels
from ma_gym._formats.arrays.detection import find_channels, has_channels
from ma_gym._formats.arrays.variables import channels_from_variables, parse_variables
from ma_gym._formats.base.array_files import Arrays, read_arrays, write_arrays
from ma_gym._formats.base.files import PathLike, check_version
from ma_gym._formats.tracers.unsupported import refuse_by_name
from ma_gym._problem.channel import Channel, check_paths
from ma_gym._problem.declaration import setting_values
from ma_gym._problem.functions import FUNCTION_SETTINGS, FunctionPlaceholder, Objective, name_of
from ma_gym._problem.objective import ObjectiveLabel, label_of
from ma_gym._problem.scenario import Scenario, controls_power
from ma_gym._problem.solution import Solution

FORMAT_VERSION = 3
# A file is written in the lowest version that holds it, so that earlier releases read all they can.
# Version 2 adds these to a solution's scenario, and regions that are pairs.
_VERSION_2_SETTINGS = ("ports", *FUNCTION_SETTINGS)
# Version 3 adds these, and objectives that have a name, a unit and a direction.
_VERSION_3_SETTINGS = ("target_rate", "link", "antennas_per_user", "fixed_users")

_RESULT_NAMES = [field.name for field in dataclasses.fields(Solution) if field.name != "channel"]


def save_channels(path: PathLike, channels: Channel | Iterable[Channel]) -> None:
    """Write one channel or several, whose sizes may differ, to a .npz or .mat file."""
    if is_channel(channels):
        _write(path, _pack_single(check_paths(channels, "save_channels")))
        return
    channel_list = list(channels) if isinstance(channels, Iterable) else []
    if not channel_list or not all(map(is_channel, channel_list)):
        raise ValueError("channels must be a Channel, or a list of at least one")
    _write(path, pack_channels([check_paths(one, "save_channels") for one in channel_list]))


def load_channels(
    path: PathLike,
    *,
    variables: Mapping[str, str] | str | None = None,
    angles: str | None = None,
    rx_angles: str | None = None,
) -> list[Channel]:
    """Read the channels in a .npz or .mat file.

    It may come from `save_channels` or `save_solution`, or be any file that has `tx_directions`,
    `rx_directions` and `path_response` as `Channel` takes them. For any other, the error lists
    its variables.

    Args:
        path: the file.
        variables: the file's own names for "tx_theta", "tx_phi", "rx_theta", "rx_phi" and
            "path_response", as a dict or as "tx_theta=theta_t,...". Axes may follow a name, as in
            "ch.Sigma[LK]": N draws, K users, L paths, and T and R for the two sides' paths.
        angles: how θ and φ give a direction: "zenith", "elevation", or a formula such as
            "sind(theta)*cosd(phi), cosd(theta)".
        rx_angles: the same for the users, if theirs differs.
    """
    return read_channel_file(path, variables, angles, rx_angles)[0]


def read_channel_file(
    path: PathLike,
    variables: Mapping[str, str] | str | None = None,
    angles: str | None = None,
    rx_angles: str | None = None,
) -> tuple[list[Channel], list[str]]:
    """The channels of `load_channels`, with the format's name and sentences on how it was read."""
    format_name = "MATLAB file" if Path(path).suffix.lower() == ".mat" else "NumPy archive"
    if variables is None and (angles or rx_angles):
        raise ValueError("angles says how to read the variables; name them too, with variables")
    if variables is not None:
        by_role = parse_variables(variables)
        arrays = flatten_structs(read_arrays(path, None))
        with _errors_naming(path):
            channels, facts = channels_from_variables(str(path), arrays, by_role, angles, rx_angles)
        return channels, [format_name, *facts]
    arrays = _read(path, CHANNEL_NAMES)
    facts = ["Its directions and Σ are taken as they are."]
    if not has_channels(arrays):
        refuse_by_name(Path(path))
        all_arrays = flatten_structs(read_arrays(path, None))
        with _errors_naming(path):
            struct, arrays = find_channels(all_arrays)
        facts.append(f"They are the fields of {struct}.")
    with _errors_naming(path):
        channels = unpack_channels(arrays)
    if len(channels) > 1 and any(array.dtype == object for array in arrays.values()):
        facts.append("Each row of cells is a channel, with a user in each column.")
    return channels, [format_name, *facts]


def save_solution(path: PathLike, solution: Solution) -> None:
    """Write a solution with its channel and scenario, and H at its positions, to .npz or .mat."""
    if not isinstance(solution, Solution):
        raise ValueError(f"solution is a {type(solution).__name__}; it must be a Solution")
    channel = check_paths(solution.channel, "save_solution")
    scenario = solution.scenario
    results = {name: getattr(solution, name) for name in _RESULT_NAMES}
    settings, version = _stored_settings(scenario)
    results |= {"scenario": json.dumps(settings), "format_version": version}
    for_checking = {
        "H": channel.matrix(solution.tx_positions, solution.rx_positions),
        "weights": np.array(scenario.user_weights),
        "noise_power": scenario.noise_power,
        "max_power": scenario.max_power,
    }
    _write(path, _pack_single(channel) | results | for_checking)


def load_solution(path: PathLike) -> Solution:
    """Read a file that `save_solution` wrote."""
    arrays = _read(path, (*CHANNEL_NAMES, *_RESULT_NAMES))
    if "beamformer" not in arrays:
        raise ValueError(f"{path} holds no solution; for channels alone, use load_channels")
    with _errors_naming(path):
        channel = unpack_channels(arrays)[0]
        scenario = _parse_scenario(require(arrays, "scenario"))
        m, k = scenario.num_antennas, channel.num_users
        columns = k * scenario.antennas_per_user
        return Solution(
            tx_positions=_checked_array(arrays, "tx_positions", (m, 2)),
            rx_positions=_checked_array(arrays, "rx_positions", (columns, 2)),
            beamformer=_checked_array(arrays, "beamformer", (m, columns), complex),
            weighted_sum_rate=_checked_array(arrays, "weighted_sum_rate", ()).item(),
            user_rates=_checked_array(arrays, "user_rates", (k,)),
            history=check_array("history", require(arrays, "history")).ravel(),
            converged=bool(require(arrays, "converged").all()),
            channel=channel,
            scenario=scenario,
        )


def _stored_settings(scenario: Scenario) -> tuple[dict[str, object], int]:
    """A scenario as JSON takes it, and the lowest version that holds it."""
    settings = setting_values(scenario)
    for name in *_VERSION_2_SETTINGS, *_VERSION_3_SETTINGS:
        if callable(settings[name]):
            settings[name] = {"function": name_of(settings[name])}
        elif settings[name] == getattr(Scenario(), name):
            del settings[name]
    if isinstance(scenario.objective, Objective):
        label = label_of(scenario.objective)
        settings["objective"] |= label._asdict() if label else {}
        return settings, 3
    if controls_power(scenario) or any(name in settings for name in _VERSION_3_SETTINGS):
        return settings, 3
    has_pairs = any(isinstance(side, tuple) for side in (scenario.tx_region, scenario.rx_region))
    needs_version_2 = has_pairs or any(name in settings for name in _VERSION_2_SETTINGS)
    return settings, 2 if needs_version_2 else 1


def _pack_single(channel: Channel) -> Arrays:
    """One channel's arrays, without the leading axis and the `sizes` of a list."""
    return {name: array[0] for name, array in pack_channels([channel]).items() if name != "sizes"}


def _write(path: PathLike, arrays: Mapping[str, object]) -> None:
    """Write the arrays as format version 1, unless they name another."""
    write_arrays(path, {"format_version": 1, **arrays})


def _read(path: PathLike, names: Iterable[str]) -> Arrays:
    """Read those of `names` that the file has, and refuse an unknown format version."""
    arrays = read_arrays(path, ["format_version", *names])
    if "format_version" in arrays:
        check_version(path, arrays["format_version"].squeeze().tolist(), FORMAT_VERSION)
    return arrays


@contextlib.contextmanager
def _errors_naming(path: PathLike) -> Iterator[None]:
    """Add the file's name to a complaint about its contents."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _checked_array(arrays: Arrays, name: str, shape: Shape, dtype: type = float) -> np.ndarray:
    """The finite array `name` in `shape`, of which MATLAB may have changed axes of length 1."""
    array = require(arrays, name)
    if squeezed(array.shape) == squeezed(shape):
        array = array.reshape(shape)
    return check_array(name, array, shape, dtype)


def _parse_function(stored: Mapping[str, Any]) -> Any:
    """What stands in for a user's function. An `Objective` keeps its name, unit and direction."""
    function = FunctionPlaceholder(str(stored["function"]))
    label = {part: stored[part] for part in ObjectiveLabel._fields if part in stored}
    return Objective(function, **label) if label else function


def _parse_scenario(text: np.ndarray) -> Scenario:
    """The scenario in a stored JSON text. A user's function comes back as its name alone."""
    try:
        settings = json.loads(text.item())
        for name in FUNCTION_SETTINGS:
            if isinstance(settings.get(name), dict):
                settings[name] = _parse_function(settings[name])
        return Scenario(**settings)
    except (TypeError, AttributeError, KeyError, json.JSONDecodeError) as error:
        raise ValueError(f"scenario is not the JSON of a Scenario ({error})") from None
