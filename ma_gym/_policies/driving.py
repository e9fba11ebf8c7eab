"""Getting antennas to planned positions through ordinary actions."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._problem.geometry import least_spacing, uses_cells

_ARRIVED = 1e-6  # wavelengths; float32 actions cannot aim much better
_STALLED = 0.05  # the share of a step's possible progress under which antennas count as jammed
_FAR = 0.01  # wavelengths from its target within which an antenna is left to creep
_TOUCHING = 1.05  # times min_distance: the neighbours that may be blocking an antenna
_WOBBLE = 0.3  # of a push, in steps, so that the same jam does not form again
# On ports, these two left the fewest jams between random layouts of crowded grids.
_CLEARING = 1.8  # times the spacing and a step: how far around a late antenna others give way
_SCATTER = 1.3  # of their headings, in steps


def matching(positions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each position's target, for the least sum of squared distances. Such routes never cross."""
    return linear_sum_assignment(cdist(positions, targets, "sqeuclidean"))[1]


def assign(positions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return targets[matching(positions, targets)]


class Driver:
    """Steers toward one plan. Antennas are alike, so any of them may take any target."""

    def __init__(
        self, env: MovableAntennaEnv, tx_targets: np.ndarray, rx_targets: np.ndarray
    ) -> None:
        self._env = env
        self._shared = env.scenario.moves_tx and not uses_cells(env.scenario)
        self.tx_targets = assign(env.tx_positions, tx_targets) if self._shared else tx_targets
        self.rx_targets = rx_targets
        self._left = np.inf

    @property
    def reassigns(self) -> bool:
        """Whether antennas may trade their targets."""
        return self._shared

    def routes(self) -> np.ndarray:
        """From each antenna, and then each user, to its target [M+K,2]."""
        tx, rx = self._env.tx_positions, self._env.rx_positions
        return np.concatenate([self.tx_targets - tx, self.rx_targets - rx])

    def action(self, rng: np.random.Generator) -> np.ndarray:
        return self._env.action_for(*self.moves(rng))

    def moves(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Those of the antennas and of the users, in wavelengths."""
        tx, rx = self._env.tx_positions, self._env.rx_positions
        steps = self.tx_targets - tx
        if np.abs(steps).max() < _ARRIVED:
            steps[:] = 0
        elif self._shared:
            steps = self._unjammed(tx, rng)
        return steps, self.rx_targets - rx

    def _unjammed(self, tx: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Steps to freshly assigned targets. If progress has stalled, the blockers give way."""
        self.tx_targets = assign(tx, self.tx_targets)
        steps = self.tx_targets - tx
        max_step = self._env._simulation.actions.longest[0].max()
        lengths = np.linalg.norm(steps, axis=1)
        progress, self._left = self._left - lengths.sum(), lengths.sum()
        if progress < _STALLED * min(self._left, max_step) and lengths.max() > _FAR:
            give_way = self._give_way_on_ports if self._env.scenario.ports else self._give_way
            give_way(tx, steps, max_step, rng)
            self._left = np.inf
        return steps

    def _give_way(
        self, tx: np.ndarray, steps: np.ndarray, max_step: float, rng: np.random.Generator
    ) -> None:
        """The antenna that is farthest behind pushes those that it touches ahead of itself."""
        lengths = np.linalg.norm(steps, axis=1)
        late = lengths.argmax()
        away = tx - tx[late]
        near = np.linalg.norm(away, axis=1) < _TOUCHING * self._env.scenario.min_distance
        push = steps[late] / lengths[late] + rng.normal(scale=_WOBBLE, size=2)
        steps[near] = (push + away[near]) * max_step

    def _give_way_on_ports(
        self, tx: np.ndarray, steps: np.ndarray, max_step: float, rng: np.random.Generator
    ) -> None:
        """A late antenna cannot slide round the others here, so those near its way step back."""
        lengths = np.linalg.norm(steps, axis=1)
        late = rng.choice(np.flatnonzero(lengths > _ARRIVED))
        ahead = tx[late] + steps[late] * min(max_step / lengths[late], 1)
        away = tx - ahead
        distances = np.linalg.norm(away, axis=1, keepdims=True)
        near = distances[:, 0] < _CLEARING * (least_spacing(self._env.scenario) + max_step)
        near[late] = False
        headings = away / np.maximum(distances, _ARRIVED)
        headings += rng.normal(scale=_SCATTER, size=away.shape)
        steps[near] = headings[near] * max_step
