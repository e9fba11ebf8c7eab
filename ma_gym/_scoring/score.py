"""Scoring layouts in batches, as the environment would."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ma_gym._channels.propagation import propagation_of
from ma_gym._checks import check_flag, is_sequence
from ma_gym._kernels import packing
from ma_gym._kernels.stepping import scoring
from ma_gym._problem.channel import has_paths
from ma_gym._problem.functions import States, custom_beamformers, custom_objective_values
from ma_gym._problem.objective import POWER_CEILING_DBM, meets_target
from ma_gym._problem.scenario import Scenario, has_default_link
from ma_gym._scoring.fused import fill_fused_scores
from ma_gym._scoring.general import fill_general_scores, fill_rates
from ma_gym._scoring.layouts import check_batch, check_batch_size

_BYTES_PER_ENTRY = 64  # of H: itself, W, a given W, and room for the smaller arrays
_MAX_MAGNITUDE = 1e6  # wavelengths, past which phases lose digits; for W, in units of √P
_MOST_POWER = 10 ** (POWER_CEILING_DBM / 10 - 3)  # watts; it stands for P under "least_power"


@dataclass(frozen=True, eq=False)
class Score:
    """What `score` finds. For a batch, each field has a leading axis of N.

    Attributes:
        value: the objective, with its sign such that greater is better; by default the weighted
            sum rate.
        weighted_sum_rate: in bit/s/Hz.
        user_rates: [K] in bit/s/Hz.
        beamformer: W [M,K·R], whose squared norm is the transmit power in watts.
        channel_matrix: H [M,K·R].
        feasible: whether the layout keeps every constraint, and W the power limit.
        tx_slope: the gradient [M,2] of a built-in objective, or else of the weighted sum rate, for
            each wavelength. It is that under "wmmse", whatever the scenario sets. Where W was
            given, it is always the weighted sum rate's, at that fixed W.
        rx_slope: the same for the users [K·R,2].
        target_met: whether every user has the target rate of "least_power"; true without one.
    """

    value: Any
    weighted_sum_rate: Any
    user_rates: np.ndarray = field(repr=False)
    beamformer: np.ndarray = field(repr=False)
    channel_matrix: np.ndarray = field(repr=False)
    feasible: Any
    tx_slope: Any = field(default=None, repr=False)
    rx_slope: Any = field(default=None, repr=False)
    target_met: Any = field(default=True, repr=False)


def score(
    channel: Any,
    scenario: Scenario,
    tx_positions: Any,
    rx_positions: Any,
    beamformer: Any = None,
    *,
    slopes: bool = True,
) -> Score:
    """Score one layout or a batch. An infeasible one is scored too, and flagged.

    Any argument but the scenario may have a batch axis, and one without serves the whole batch.

    Args:
        channel: a `Channel` or any object with `matrix`, or a list of N.
        scenario: the powers, weights and constraints.
        tx_positions: [M,2] or [N,M,2], in wavelengths.
        rx_positions: [K·R,2] or [N,K·R,2].
        beamformer: W [M,K·R] or [N,M,K·R], in √watts. By default, the scenario's; where the
            agent chooses it, WMMSE's.
        slopes: whether to compute them. Without, a beamformer other than WMMSE is much faster.
    """
    packing.check_scenario(scenario)
    antennas, columns = scenario.num_antennas, scenario.num_rx_antennas
    bytes_each = _BYTES_PER_ENTRY * antennas * columns
    tx = check_batch("tx_positions", tx_positions, (antennas, 2), bytes_each)
    rx = check_batch("rx_positions", rx_positions, (columns, 2), bytes_each)
    given = {"tx_positions": tx, "rx_positions": rx}
    for name, array in given.items():
        _check_magnitude(name, array, _MAX_MAGNITUDE)
    if beamformer is not None:
        beamformer = check_batch("beamformer", beamformer, (antennas, columns), bytes_each, complex)
        power = _MOST_POWER if scenario.objective == "least_power" else scenario.max_power
        _check_magnitude("beamformer", beamformer, _MAX_MAGNITUDE * math.sqrt(power))
        given["beamformer"] = beamformer
    batch_sizes = {name: len(array) for name, array in given.items() if array.ndim == 3}
    channels = [channel]
    if is_sequence(channel):
        channels = list(channel)
        batch_sizes["channel"] = len(channels)
    if not channels:
        raise ValueError("the list of channels is empty; give at least one")
    count = _common_batch_size(batch_sizes)
    check_batch_size(count, bytes_each)
    scores = scoring.new_scores(count, antennas, scenario.num_users, columns)
    _fill_scores(channels, scenario, given, check_flag("slopes", slopes), scores)
    if count and (callable(scenario.beamforming) or callable(scenario.objective)):
        _apply_user_functions(channels, scenario, given, scores)

    fields = scores._asdict()
    for name in "tx_slope", "rx_slope":
        fields[name] = fields[name][..., None].view(float) if slopes else None
    has_target = scenario.objective == "least_power"
    fields["target_met"] = meets_target(scores.value) if has_target else np.ones(count, bool)
    if not batch_sizes:
        fields = {name: _only_row(array) for name, array in fields.items()}
    return Score(**fields)


def _only_row(batch: np.ndarray | None) -> Any:
    """The one entry of a batch: an array, or else a plain number."""
    if batch is None:
        return None
    return batch[0] if batch.ndim > 1 else batch.item()


def _fill_scores(
    channels: Sequence[Any],
    scenario: Scenario,
    given: dict[str, np.ndarray],
    with_slopes: bool,
    scores: scoring.Scores,
) -> None:
    """Fill `scores` by all that is built in.

    `given` holds the checked arrays that `score` was given, by the names of its arguments.
    """
    if has_default_link(scenario) and all(map(has_paths, channels)):
        _, antennas, users = scores.beamformer.shape
        layouts = scoring.Layouts(
            packing.to_points(given["tx_positions"]).reshape(-1, antennas),
            packing.to_points(given["rx_positions"]).reshape(-1, users),
            given.get("beamformer", np.empty(0, complex)).reshape(-1, antennas, users),
            with_slopes,
        )
        fill_fused_scores(channels, scenario, layouts, scores)
        return
    checked = [packing.check_channel(channel, scenario) for channel in channels]
    tx, rx, *beams = _as_batches(given, len(scores.value))
    propagation = propagation_of(checked, scenario)
    beamformers = beams[0] if beams else None
    fill_general_scores(propagation, scenario, (tx, rx), beamformers, with_slopes, scores)


def _as_batches(given: dict[str, np.ndarray], count: int) -> list[np.ndarray]:
    """Views of the given arrays, each with a leading axis of `count`."""
    return [np.broadcast_to(array, (count, *array.shape[-2:])) for array in given.values()]


def _apply_user_functions(
    channels: Sequence[Any],
    scenario: Scenario,
    given: dict[str, np.ndarray],
    scores: scoring.Scores,
) -> None:
    """Update `scores` by a user's own beamformer and objective, if the scenario has them."""
    count = len(scores.value)
    tx, rx, *given_beams = _as_batches(given, count)
    if callable(scenario.beamforming) and not given_beams:
        beams = custom_beamformers(scenario, scores.channel_matrix, tx, rx)
        fill_rates(scores, slice(None), beams, scenario)
    if callable(scenario.objective):
        states = States(
            user_rates=scores.user_rates,
            weighted_sum_rate=scores.weighted_sum_rate,
            channel_matrix=scores.channel_matrix,
            beamformer=scores.beamformer,
            tx_positions=tx,
            rx_positions=rx,
            scenario=scenario,
            channels=list(channels) * (count // len(channels)),
        )
        scores.value[:] = custom_objective_values(states)


def _check_magnitude(name: str, array: np.ndarray, limit: float) -> None:
    """Refuse an array with a real or imaginary part beyond ±limit."""
    numbers = array.view(float)
    largest = max(numbers.max(initial=0), -numbers.min(initial=0))
    if largest > limit:
        raise ValueError(
            f"{name} holds a number of size {largest:.3g}; keep them within {limit:.3g}"
        )


def _common_batch_size(batch_sizes: dict[str, int]) -> int:
    """The N on which the arguments' batch sizes agree. A size of 1 agrees with any."""
    counts = set(batch_sizes.values()) - {1}
    if len(counts) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in batch_sizes.items())
        raise ValueError(f"the batches differ in size: {listed}; make them equal")
    return counts.pop() if counts else 1
