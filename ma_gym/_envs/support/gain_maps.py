"""The channel's gain over the regions, as the picture of an episode shows it."""

import contextlib
from typing import Any

import numpy as np

from ma_gym._channels.propagation import Propagation, propagation_of, trial_matrices
from ma_gym._problem.channel import AnyChannel, Channel, has_paths
from ma_gym._problem.geometry import region_sides
from ma_gym._problem.scenario import Scenario

_PIXELS_PER_WAVELENGTH = 14  # of a map, which smooths out the finest lobes
_MAP_PIXELS = 24, 160  # along a side: the fewest that look smooth, and the most that are quick
# Without paths, each point of a map is a call of the user's `matrix`.
_FRAME_TRIALS = 2048  # for the base station's map: a tenth of a second for a `matrix` in NumPy
_USERS_SHARE = 8  # the base station's trials, over those of one user
_FINE_PITCH = 0.25  # wavelengths between the points of a map, past which it may miss lobes


class GainMaps:
    """Computes the maps of a scenario.

    Args:
        trials: about the most points of the base station's map, for a channel without paths.
    """

    def __init__(self, scenario: Scenario, trials: int = _FRAME_TRIALS) -> None:
        self._scenario = scenario
        self._trials = trials

    def at(
        self, channel: AnyChannel, tx: np.ndarray, rx: np.ndarray, users: int
    ) -> list[np.ndarray]:
        """The map [rows,columns] of the base station, and those of the first `users` users.

        The base station's sums the gains to the users' antennas, each relative to its own mean. A
        user's sums its gains from all the antennas. Without paths, each map is that of its array's
        first antenna, with all others where they stand, and is NaN where the channel gives no H.
        """
        if has_paths(channel):
            return self._of_paths(channel, tx, rx, users)
        scenario = self._scenario
        propagation = propagation_of([channel], scenario)
        layout = np.concatenate([tx, rx])
        grid = _coarse_points(scenario.tx_region, self._trials)
        maps = [_relative_sum(_trial_gains(propagation, layout, len(tx), 0, grid))]
        grid = _coarse_points(scenario.rx_region, self._trials // _USERS_SHARE)
        for k in range(users):
            antenna = len(tx) + k * scenario.antennas_per_user
            maps.append(_trial_gains(propagation, layout, len(tx), antenna, grid).sum(axis=0))
        return maps

    def _of_paths(
        self, channel: Channel, tx: np.ndarray, rx: np.ndarray, users: int
    ) -> list[np.ndarray]:
        scenario = self._scenario
        grid = _points(scenario.tx_region, _pixels(scenario.tx_region))
        points = grid.reshape(-1, 2)
        arrays = enumerate(rx.reshape(scenario.num_users, -1, 2))
        gains = np.concatenate([_user_gain(channel, k, points, array).T for k, array in arrays])
        maps = [_relative_sum(gains.reshape(-1, *grid.shape[:2]))]
        grid = _points(scenario.rx_region, _pixels(scenario.rx_region))
        for k in range(users):
            gain = _user_gain(channel, k, tx, grid.reshape(-1, 2)).sum(axis=0)
            maps.append(gain.reshape(grid.shape[:2]))
        return maps


def is_coarse(region: Any, gain: np.ndarray) -> bool:
    """Whether a region's map [rows,columns] has so few points that it may miss lobes."""
    return bool((region_sides(region) / gain.shape[::-1]).max() > _FINE_PITCH)


def over_its_mean(gain: np.ndarray) -> np.ndarray:
    """A map [rows,columns] divided by the mean of its points that are not NaN, unless that is 0."""
    known = gain[~np.isnan(gain)]
    return gain / known.mean() if known.any() else gain


def _pixels(region: Any) -> np.ndarray:
    """The columns and rows [2] of a region's map."""
    return np.clip(_PIXELS_PER_WAVELENGTH * region_sides(region), *_MAP_PIXELS).astype(int)


def _points(region: Any, counts: np.ndarray) -> np.ndarray:
    """Points [rows,columns,2] on a grid over a region, from the lower left."""
    axes = map(np.linspace, -region_sides(region) / 2, region_sides(region) / 2, counts)
    return np.stack(np.meshgrid(*axes), axis=-1)


def _coarse_points(region: Any, most: int) -> np.ndarray:
    """`_points`, of which there are about `most` or fewer. A line has only one row or column."""
    has_length = region_sides(region) > 0
    counts = np.where(has_length, _pixels(region), 1)
    shrink = min(most / counts.prod(), 1) ** (1 / max(has_length.sum(), 1))
    return _points(region, np.maximum(shrink * counts, 1 + has_length).astype(int))


def _user_gain(channel: Channel, k: int, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """|h_k|² [len(tx), len(rx)] for every pair of a base-station point and a user point."""
    tx_response = np.exp(-2j * np.pi * tx @ channel.tx_directions[k].T)
    rx_response = np.exp(2j * np.pi * channel.rx_directions[k] @ rx.T)
    gains = channel.path_gains[k]  # Σ, or its diagonal
    weighted = gains[:, None] * rx_response if gains.ndim == 1 else gains @ rx_response
    return np.abs(tx_response @ weighted) ** 2


def _relative_sum(gains: np.ndarray) -> np.ndarray:
    """The sum of maps [n,rows,columns], each over its own mean."""
    return np.sum([over_its_mean(gain) for gain in gains], axis=0)


def _trial_gains(
    propagation: Propagation, layout: np.ndarray, tx_count: int, antenna: int, grid: np.ndarray
) -> np.ndarray:
    """|H|² [n,rows,columns] from one antenna at each point of a grid to the other side's n.

    A channel may refuse a point, such as one on top of another antenna. That point is NaN.
    """
    places = grid.reshape(-1, 2)
    try:
        gains = _gains_at(propagation, layout, tx_count, antenna, places)
    except Exception:
        others = len(layout) - tx_count if antenna < tx_count else tx_count
        gains = np.full((len(places), others), np.nan)
        for i, place in enumerate(places):
            with contextlib.suppress(Exception):
                gains[i] = _gains_at(propagation, layout, tx_count, antenna, place[None])[0]
    return gains.T.reshape(-1, *grid.shape[:2])


def _gains_at(
    propagation: Propagation, layout: np.ndarray, tx_count: int, antenna: int, places: np.ndarray
) -> np.ndarray:
    """`_trial_gains` as [len(places),n], for places [...,2] that the channel does not refuse."""
    trials = trial_matrices(propagation, layout, tx_count, np.full(len(places), antenna), places)
    with np.errstate(all="ignore"):
        entries = [
            h[:, antenna] if antenna < tx_count else h[..., antenna - tx_count] for h in trials
        ]
    return np.abs(np.concatenate(entries)) ** 2
