"""Antenna selection: the best M of 2M fixed antennas."""

import contextlib
import dataclasses
from numbers import Integral

import numpy as np

import ma_gym

_PITCH = 0.5  # wavelengths: that of a conventional array
ROUNDS = 20  # only a guard: exchanges stop paying after a few


def solve_selection(
    channel: ma_gym.Channel,
    scenario: ma_gym.Scenario,
    tx_positions: np.ndarray,
    rx_positions: np.ndarray,
    *,
    rounds: int = ROUNDS,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose M of a fixed array greedily. The users stay where they are.

    From the whole array, the antenna that is missed least is dropped until M are left. Then each
    spare one takes the place of a chosen one if that gains, for at most `rounds` rounds. In planar
    mode each cell holds two of the 2M, and the exchanges alone choose between them.

    A channel with a `matrix` of its own may serve M antennas and no other number. On it nothing is
    dropped, and the exchanges start from M that are spread over the array.

    Returns the antennas' positions [M,2] and the users' [K·R,2].
    """
    if not isinstance(rounds, Integral) or rounds < 0:
        raise ValueError(f"rounds={rounds!r} must be a whole number, at least 0")
    if not scenario.moves_tx:
        return tx_positions, rx_positions
    count = scenario.num_antennas
    planar = scenario.movement == "planar"
    array = _cell_pairs(scenario) if planar else _fixed_array(scenario)
    unspaced = dataclasses.replace(scenario, min_distance=0, ports=None, initial_layout="spread")

    def values(choices: np.ndarray) -> np.ndarray:
        """The objective for each row of indices into `array`."""
        resized = dataclasses.replace(unspaced, num_antennas=choices.shape[1])
        return ma_gym.score(channel, resized, array[choices], rx_positions, slopes=False).value

    chosen = np.arange(count if planar else len(array))
    if getattr(channel.matrix, "__func__", None) is not ma_gym.Channel.matrix:
        chosen = np.arange(count) * len(chosen) // count
    while len(chosen) > count:
        choices = np.array([np.delete(chosen, i) for i in range(len(chosen))])
        chosen = choices[values(choices).argmax()]
    for _ in range(rounds):
        before = chosen
        for spare in np.setdiff1d(np.arange(len(array)), chosen):
            places = np.array([spare % count]) if planar else np.arange(count)
            choices = np.tile(chosen, (len(places) + 1, 1))  # the first row changes nothing
            choices[1 + np.arange(len(places)), places] = spare
            chosen = choices[values(choices).argmax()]
        if np.array_equal(chosen, before):
            break
    return array[chosen], rx_positions


def _fixed_array(scenario: ma_gym.Scenario) -> np.ndarray:
    """The compact array of 2M, or of as many as fit. A region too small for M spreads them."""
    station = dataclasses.replace(scenario, antennas_per_user=1)  # the users' arrays need not fit
    for layout in "compact", "spread":
        for count in range(2 * scenario.num_antennas, scenario.num_antennas - 1, -1):
            with contextlib.suppress(ValueError):  # they do not fit
                changes: dict = {"num_antennas": count, "initial_layout": layout, "movable": "none"}
                return ma_gym.random_layouts(dataclasses.replace(station, **changes), 1)[0][0]
    raise AssertionError("M spread antennas fit every scenario")


def _cell_pairs(scenario: ma_gym.Scenario) -> np.ndarray:
    """The array [2M,2] for planar mode. Antennas m and M + m stand side by side in cell m."""
    low, high = scenario.tx_bounds
    offset = _PITCH / 2 * np.array([1, 0] if (high > low)[:, 0].any() else [0, 1])
    pairs = [(low + high) / 2 + side * offset for side in (-1, 1)]
    return np.concatenate(ma_gym.repair(scenario, pairs, scenario.rx_bounds[0])[0])
