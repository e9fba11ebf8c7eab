"""Knowing a user's channels, beamformer or objective by what they return for fixed inputs.

A run stores a summary of these answers, so that `report` can tell two functions apart without
calling either. Stored runs rely on the inputs, so nothing here may change without a new format.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ma_gym._experiments.records.description import describe
from ma_gym._policies.fingerprint import digest
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._problem.channel import AnyChannel, Channel, has_paths
from ma_gym._problem.declaration import setting_values
from ma_gym._problem.functions import States, call_beamformer
from ma_gym._problem.scenario import Scenario
from ma_gym._sources import probing

Summary = list[list[float]]  # for each array of an answer: its norm, and then its projections

_CHANNELS = 2  # drawn from a sampler, which may be as slow as a ray tracer
_MATRICES = 16  # given to a beamformer, about as many as in a third of an episode
_STATES = 256  # given to an objective, so that a term which seldom counts shows too
_PROJECTIONS = 3  # of an array: one that differs is all but sure to move one of them
_SAME = 1e-5  # of an array's norm: above rounding in single precision


class _WatchedChannels(Sequence[AnyChannel]):
    """`States.channels` for made-up states. It notes whether an objective reads a channel.

    State i has `channel_of(i mod _CHANNELS)`, which is called only if that is read.
    """

    def __init__(self, channel_of: Callable[[int], AnyChannel], count: int) -> None:
        self._channel_of = channel_of
        self._count = count
        self.was_read = False

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        self.was_read = True
        if isinstance(index, slice):
            return [self[i] for i in range(self._count)[index]]
        return self._channel_of(range(self._count)[index] % _CHANNELS)


def signatures_of(channel: AnyChannel, scenario: Scenario) -> list[np.ndarray]:
    """What a channel does that no paths tell: its H, and what the objective makes of it.

    There are none for a channel that is known by its paths alone.
    """
    signatures = probing.matrix_signatures(channel, scenario)
    if type(channel) is Channel or not callable(scenario.objective):
        return signatures
    watched = _WatchedChannels(lambda _: channel, probing.LAYOUTS)
    values = np.zeros(probing.LAYOUTS)  # which stay if the objective fails, or does not repeat
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        first, second = (_objective_at_probes(watched, scenario) for _ in range(2))
        if np.isfinite(first).all() and np.allclose(first, second, rtol=_SAME, atol=0):
            values = first
    return [*signatures, probing.signature_of(values[:, None])] if watched.was_read else signatures


def _objective_at_probes(channels: Sequence[AnyChannel], scenario: Scenario) -> np.ndarray:
    """The user's objective [LAYOUTS] for made-up states at the `probe_layouts`."""
    tx, rx = (side.copy() for side in probing.probe_layouts(scenario))
    states = _states(scenario, probing.LAYOUTS)
    states = replace(states, tx_positions=tx, rx_positions=rx, channels=channels)
    with seeded_global_generators([0]):
        return np.array(scenario.objective(states), float).reshape(probing.LAYOUTS)


def channel_id(channel: AnyChannel, scenario: Scenario) -> str:
    """16 hex digits for any channel. Two that pose the same problem share them."""
    try:
        return probing.id_of(channel, signatures_of(channel, scenario))
    except Exception:  # it fails at some layout, which its episodes may never come to
        return ""


def answers_of_set(channels: Sequence[AnyChannel], played: Scenario) -> dict[str, Summary]:
    """`answers_of` a set of channels, of which some have `signatures_of`.

    H depends on no power or link, so runs that differ in those have the second scenario in common.
    """
    answers = {}
    for scenario in played, probing.geometry_of(played), Scenario():
        if (key := _key(scenario)) in answers:
            continue
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            each = [signatures_of(channel, scenario) for channel in channels]
            places = [place for place, signatures in enumerate(each) if signatures]
            if places:
                shapes_and_scales = np.concatenate([each[i] for i in places]).swapaxes(0, 1)
                answers[key] = _summary_of([places, *shapes_and_scales])
    return answers


def answers_of(
    setting: str,
    function: Callable[..., Any],
    played: Scenario,
    channel_of: Callable[[int], AnyChannel],
) -> dict[str, Summary]:
    """A summary for the run's scenario and then for the default one, by a digest of each.

    The default scenario lets runs with different settings be compared. One in which the function
    fails, or does not answer the same twice, is left out.

    Args:
        channel_of: gives the run's channel of a seed, for an objective that reads
            `States.channels`. Its answers are then kept under a digest of those too.
    """
    answers = {}
    for scenario in (played,) if played == Scenario() else (played, Scenario()):
        watched = _WatchedChannels(functools.cache(channel_of), _STATES)
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            first, second = (_summary(setting, function, scenario, watched) for _ in range(2))
            read = (
                [channel_id(one, played) for one in watched[:_CHANNELS]] if watched.was_read else []
            )
            if _agree(first, second):
                answers[_key(scenario, *read)] = first
    return answers


def _key(scenario: Scenario, *channel_ids: str) -> str:
    """A digest of the settings that are not the default ones, and of any channels."""
    usual = describe(setting_values(Scenario()))
    values = describe(setting_values(scenario))
    chosen = [(name, value) for name, value in values.items() if value != usual[name]]
    return digest(repr([*sorted(chosen), *channel_ids]).encode())


def are_same(first: Mapping[str, Summary], second: Mapping[str, Summary]) -> bool | None:
    """Whether two functions answered alike; None if they answered in no common scenario."""
    common = [scenario for scenario in first if scenario in second]
    return _agree(first[common[0]], second[common[0]]) if common else None


def _agree(first: Summary, second: Summary) -> bool:
    ours, theirs = np.array(first), np.array(second)
    return ours.shape == theirs.shape and bool((abs(ours - theirs) <= _SAME * ours[:, :1]).all())


def _summary(
    setting: str, function: Callable[..., Any], scenario: Scenario, channels: Sequence[AnyChannel]
) -> Summary:
    with seeded_global_generators([0]):
        if setting == "channels":
            generators = map(np.random.default_rng, range(_CHANNELS))
            drawn = [function(generator, scenario) for generator in generators]
            names = "tx_directions", "rx_directions", "path_gains"
            arrays = [getattr(one, name) for one in filter(has_paths, drawn) for name in names]
            for channel in drawn:
                arrays += [row for rows in signatures_of(channel, scenario) for row in rows]
        elif setting == "beamforming":
            states = _states(scenario, _MATRICES)
            positions = states.tx_positions, states.rx_positions
            arrays = [call_beamformer(function, scenario, states.channel_matrix, *positions)]
        else:
            arrays = [function(replace(_states(scenario, _STATES), channels=channels))]
    return _summary_of(arrays)


def _summary_of(arrays: Sequence[Any]) -> Summary:
    return [_projected(np.asarray(array, complex).ravel().view(float)) for array in arrays]


def _projected(numbers: np.ndarray) -> list[float]:
    directions = np.random.RandomState(0).normal(size=(_PROJECTIONS, len(numbers)))
    return [float(np.linalg.norm(numbers)), *(directions @ numbers).tolist()]


def _states(scenario: Scenario, count: int) -> States:
    """Made-up states that range widely in rate, gain, power and position."""
    rng = np.random.RandomState(0)  # whose numbers NumPy promises never to change
    shape = count, scenario.num_antennas, scenario.num_rx_antennas
    matrices, beams = rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))
    snr = 10 ** rng.uniform(-1, 3, (count, 1, scenario.num_users))
    power = scenario.max_power * rng.uniform(0.1, 1, (count, 1, 1))
    rates = np.log2(1 + snr[:, 0] ** 2)
    column_snr = snr.repeat(scenario.antennas_per_user, axis=2)
    return States(
        user_rates=rates,
        weighted_sum_rate=rates @ scenario.user_weights,
        channel_matrix=matrices * np.sqrt(column_snr * scenario.noise_power / scenario.max_power),
        beamformer=beams * np.sqrt(power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True),
        tx_positions=rng.uniform(*scenario.tx_bounds, (count, scenario.num_antennas, 2)),
        rx_positions=rng.uniform(*scenario.rx_bounds, (count, scenario.num_rx_antennas, 2)),
        scenario=scenario,
    )
