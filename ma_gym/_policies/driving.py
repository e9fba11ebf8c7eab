"""Getting antennas to planned positions through ordinary actions."""

import functools
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._policies.steering import ARRIVED, ArraySteering
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.geometry import uses_cells
from ma_gym._problem.scenario import user_array
from ma_gym._scoring.score import score

_SCORE_RTOL = 1e-6  # what a user's function in single precision may round away


def assign_targets(positions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each position [n,2], the index of its target [n,2]: a permutation [n].

    The sum of the squared distances is least, so the antennas' routes never cross.
    """
    return linear_sum_assignment(cdist(positions, targets, "sqeuclidean"))[1]


class Driver:
    """Steers the antennas to the places of one plan.

    Within an array, each antenna takes the place that makes the routes shortest, provided that the
    plan scores the same that way. Otherwise antenna m goes to place m. A *layout* [M+K·R,2] holds
    the base station's antennas and then the users'.

    Args:
        env: the environment to act in.
        tx_targets: the plan's places for the base station's antennas [M,2], in wavelengths.
        rx_targets: those for the users' antennas [K·R,2].
        channel: the one that the plan was made for; None for a plan to stay.
        beamformer: the plan's own W [M,K·R], whose rows and columns go with its places.

    Attributes:
        tx_targets: the places [M,2], with row m for the antenna that is heading there.
        rx_targets: the same for the users [K·R,2].
        beamformer: the plan's W, in the order of those two.
    """

    # Released pickles lack these. They hold `_left`, the base station's `distance_left`.
    beamformer: np.ndarray | None = None
    _channel: AnyChannel | None = None
    _left = np.inf

    def __init__(
        self,
        env: MovableAntennaEnv,
        tx_targets: np.ndarray,
        rx_targets: np.ndarray,
        channel: AnyChannel | None = None,
        beamformer: np.ndarray | None = None,
    ) -> None:
        self._env = env
        self._channel = channel
        self.tx_targets = tx_targets
        self.rx_targets = rx_targets
        self.beamformer = beamformer
        layout = self._layout()
        for rows, steering in self._arrays:
            self._reassign(rows, steering, layout)

    @functools.cached_property
    def _arrays(self) -> list[tuple[slice, ArraySteering]]:
        """Each moving array whose antennas share a region: its rows of a layout, and steering."""
        scenario = self._env.scenario
        antennas, each = scenario.num_antennas, scenario.antennas_per_user
        arrays = []
        if scenario.moves_tx and not uses_cells(scenario):
            max_step = self._env._simulation.actions.longest[0].max()  # on ports, whole pitches
            # A route after a jam would change the episodes that users have published.
            steering = ArraySteering(scenario, max_step, routes_after_jam=False)
            steering.distance_left = self._left
            arrays.append((slice(0, antennas), steering))
        if each > 1:
            max_step = self._env.settings["max_step"]
            for first in antennas + np.flatnonzero(scenario.rx_movable)[::each]:
                steering = ArraySteering(user_array(scenario), max_step, routes_after_jam=True)
                arrays.append((slice(first, first + each), steering))
        return arrays

    @property
    def keeps_order(self) -> bool:
        """Whether trading places would have changed the plan's score, in any array."""
        return any(steering.keeps_order for _, steering in self._arrays)

    def routes(self) -> np.ndarray:
        """The vector from each antenna to its target [M+K·R,2]."""
        return self._targets() - self._layout()

    def moves(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The moves to ask for, of the base station [M,2] and the users [K·R,2], in wavelengths.

        They may be longer than one step allows.
        """
        antennas = self._env.scenario.num_antennas
        layout = self._layout()
        steps = self._targets() - layout
        has_arrived = np.abs(steps).max(axis=1) < ARRIVED
        if has_arrived[:antennas].all():
            steps[:antennas] = 0
        for rows, steering in self._arrays:
            if not has_arrived[rows].all():
                self._reassign(rows, steering, layout)
                steps[rows] = steering.steps(layout[rows], self._targets()[rows], rng)
        return steps[:antennas], steps[antennas:]

    def _layout(self) -> np.ndarray:
        return np.concatenate([self._env.tx_positions, self._env.rx_positions])

    def _targets(self) -> np.ndarray:
        return np.concatenate([self.tx_targets, self.rx_targets])

    def _reassign(self, rows: slice, steering: ArraySteering, layout: np.ndarray) -> None:
        """Give the antennas of one array the nearest places, unless that changes the score."""
        if steering.keeps_order:
            return
        nearest = assign_targets(layout[rows], self._targets()[rows])
        if np.array_equal(nearest, np.arange(len(nearest))):
            return
        order = np.arange(len(layout))
        order[rows] = rows.start + nearest
        traded = self._plan_in_order(order)
        if self._changes_score(traded):
            steering.keeps_order = True
        else:
            self.tx_targets, self.rx_targets, self.beamformer = traded

    def _plan_in_order(self, order: np.ndarray) -> tuple[Any, Any, Any]:
        """The plan's (tx, rx, W) if antenna i of the layout takes place `order[i]`."""
        antennas = len(self.tx_targets)
        tx_order, rx_order = order[:antennas], order[antennas:] - antennas
        beamformer = None
        if self.beamformer is not None:
            beamformer = self.beamformer[np.ix_(tx_order, rx_order)]
        return self.tx_targets[tx_order], self.rx_targets[rx_order], beamformer

    def _changes_score(self, traded: tuple[Any, Any, Any]) -> bool:
        """Whether the `traded` (tx, rx, W) scores otherwise than the plan as it stands."""
        channel, scenario = self._channel, self._env.scenario
        if channel is None:
            return False
        has_functions = callable(scenario.objective) or callable(scenario.beamforming)
        if has_paths(channel) and not has_functions:
            return False  # nothing that is built in tells antennas apart
        present: tuple[Any, ...] = self.tx_targets, self.rx_targets, self.beamformer
        pairs = [
            np.stack(pair) for pair in zip(present, traded, strict=True) if pair[0] is not None
        ]
        scores = score(channel, scenario, *pairs, slopes=False)
        before, after = np.stack([scores.value, scores.weighted_sum_rate], axis=1)
        return not np.allclose(after, before, rtol=_SCORE_RTOL, atol=0)
