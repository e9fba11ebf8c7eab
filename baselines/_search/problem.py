"""What a search maximises, and where it may put the antennas."""

from typing import NamedTuple

import numpy as np

from ma_gym import Scenario, repair, score
from ma_gym._kernels.packing import to_points
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.geometry import POSITION_TOLERANCE, least_spacing

_SLACK = POSITION_TOLERANCE / 2  # wavelengths by which rounding may make a place miss a constraint
# Rough times of one exact value, in units of that on a channel of paths to single antennas.
_OBJECT_COST = 2  # where a user's `matrix` is called
_STREAM_COST = 8  # where WMMSE iterates on several users' streams


class Found(NamedTuple):
    """What a search returns."""

    layout: np.ndarray  # [M+K·R,2]
    history: list[float]  # the value at the start, and the best after each stage
    converged: bool  # whether the value had stopped rising


class SearchProblem:
    """The scenario's objective, less `travel_cost` for each wavelength of travel from `start`.

    A layout holds the base station's antennas and then the users' [M+K·R,2].

    Attributes:
        low: the lower-left corner of each antenna's region or cell [M+K·R,2].
        high: the upper-right corner.
        movable: whether each antenna moves [M+K·R].
        arrays: the array that each antenna is in [M+K·R]: 0 for the base station, k + 1 for user k.
        scoring_cost: the rough time of one exact value, in units of the usual one.
    """

    def __init__(
        self, channel: AnyChannel, scenario: Scenario, start: np.ndarray, travel_cost: float
    ) -> None:
        self.channel = channel
        self.scenario = scenario
        self.start = start
        self.travel_cost = travel_cost
        self.low, self.high = np.concatenate([scenario.tx_bounds, scenario.rx_bounds], axis=1)
        tx_movable = np.full(scenario.num_antennas, scenario.moves_tx)
        self.movable = np.concatenate([tx_movable, scenario.rx_movable])
        sizes = [scenario.num_antennas] + [scenario.antennas_per_user] * scenario.num_users
        self.arrays = np.arange(len(sizes)).repeat(sizes)
        self.scoring_cost = 1 if has_paths(channel) else _OBJECT_COST
        if scenario.antennas_per_user > 1 and scenario.num_users > 1:
            self.scoring_cost = _STREAM_COST
        self._tx_spacing = least_spacing(scenario)

    def sides(self, layouts: np.ndarray) -> list[np.ndarray]:
        """The antennas [N,M,2] and the users' [N,K·R,2], with the leading axes flattened."""
        return np.split(layouts.reshape(-1, *self.start.shape), [self.scenario.num_antennas], 1)

    def moving_sides(self) -> list[np.ndarray]:
        """The indices of the antennas with room to move, for each side that has any: tx first."""
        moves = self.movable & (self.high > self.low).any(axis=1)
        of_users = self.arrays > 0
        sides = moves & ~of_users, moves & of_users
        return [np.flatnonzero(side) for side in sides if side.any()]

    def repaired(self, layouts: np.ndarray) -> np.ndarray:
        """Feasible layouts near these, with what may not move back at its start."""
        repaired = np.concatenate(repair(self.scenario, *self.sides(layouts)), axis=1)
        repaired[:, ~self.movable] = self.start[~self.movable]
        return repaired.reshape(layouts.shape)

    def objective(self, layouts: np.ndarray) -> np.ndarray:
        """Each layout's `Score.value`."""
        scored = score(self.channel, self.scenario, *self.sides(layouts), slopes=False)
        return scored.value.reshape(layouts.shape[:-2])

    def values(self, layouts: np.ndarray) -> np.ndarray:
        """Each layout's objective, less the cost of travel to it."""
        return self.objective(layouts) - self.travel_costs(layouts)

    def travel_costs(self, layouts: np.ndarray) -> np.ndarray:
        """The cost of travel to each layout."""
        return self.travel_cost * np.linalg.norm(layouts - self.start, axis=-1).sum(axis=-1)

    def free_places(self, layouts: np.ndarray, antenna: int, places: np.ndarray) -> np.ndarray:
        """Whether an antenna may go to each of `places` [P,2], in each of N layouts [N,P]."""
        x, y = places.T
        left, bottom = self.low[antenna] - _SLACK
        right, top = self.high[antenna] + _SLACK
        is_inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        is_neighbour = self.arrays == self.arrays[antenna]
        is_neighbour[antenna] = False
        spacing = self.scenario.min_distance if self.arrays[antenna] else self._tx_spacing
        offsets = to_points(layouts[:, is_neighbour])[..., None] - to_points(places)
        return is_inside & (np.abs(offsets) >= spacing - _SLACK).all(axis=1)
