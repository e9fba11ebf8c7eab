"""The first part of a step for any channel and link: move, compute H, beamform and observe.

The kernel `advance` does the same in one pass, for a channel of paths in the default link,
with no error but `csi_error`.
"""

import math
import time

import numpy as np

from ma_gym._channels.propagation import (
    ObjectPropagation,
    PathPropagation,
    Propagation,
    SeveralPropagations,
)
from ma_gym._envs.core.actions import ActionLayout
from ma_gym._envs.core.estimates import drift_and_estimate
from ma_gym._envs.core.general_observation import write_lookahead, write_slopes, write_state
from ma_gym._envs.core.observation import ObservationLayout
from ma_gym._envs.core.post_step import StepMatrices
from ma_gym._envs.core.store import EpisodeStore
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.movement.batches import move_layouts
from ma_gym._kernels.movement.motion import new_motion
from ma_gym._kernels.packing import Region, pack_problem, pad, to_points
from ma_gym._kernels.stepping import step
from ma_gym._kernels.stepping.observe import LEAST_AMPLITUDE, OBSERVATION_BOUND, Side
from ma_gym._links.links import Optimum, built_in_beams
from ma_gym._problem.scenario import user_array
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import BothSides

_move_layouts = with_fixed_types(move_layouts)


class GeneralStep:
    """Steps some episodes of a batch, up to where `PythonPostStep` takes over.

    Attributes:
        lookahead_seconds: the time spent on the latest look-ahead.
    """

    lookahead_seconds = 0.0

    def __init__(
        self,
        settings: Settings,
        packed: step.StepSettings,
        layout: ObservationLayout,
        actions: ActionLayout,
        store: EpisodeStore,
    ) -> None:
        self._settings, self._packed = settings, packed
        self._layout, self._actions, self._store = layout, actions, store

    def run(
        self,
        rows: np.ndarray,
        tasks: np.ndarray,
        moves: np.ndarray,
        observations: np.ndarray,
        reports: np.ndarray,
    ) -> StepMatrices:
        """Carry out the tasks of the episodes `rows`. The other arguments are as for `advance`.

        It writes their distances into `reports`, and their observations without the users' rates.
        """
        settings, store = self._settings, self._store
        stepping = rows[tasks[rows] == step.STEP]
        reports[rows, step.DISTANCE] = 0
        reports[stepping, step.DISTANCE] = self._move(stepping, moves[stepping])
        store.episodes.steps[stepping] += 1
        if settings.drifting:
            changing = rows[tasks[rows] != step.LOOK]
            drift_and_estimate(settings, self._packed.drift, store.episodes, tasks, changing)
        self._set_units(rows[(tasks[rows] == step.BEGIN) & ~store.lacks_paths[rows]])

        tx, rx = store.positions(rows)
        propagation = self._propagation(rows, estimated=True)
        known = true = propagation.matrices(tx, rx)
        if settings.estimates_paths or settings.position_error:
            true = self._propagation(rows, estimated=False).matrices(*store.true_positions(rows))
        optimum = Optimum(known, settings.scenario) if "tx_slope" in self._layout.shapes else None
        observations[rows] = self._observe(rows, (tx, rx), propagation, known, optimum)
        beams = None
        if not settings.beams_from_python:
            beams = built_in_beams(known, settings.scenario, optimum)
        return StepMatrices(rows, true, known, beams, has_rates=False)

    def _move(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Take `moves` [n,2·movers] as far as the constraints allow; return the distances [n]."""
        scenario, episodes = self._settings.scenario, self._store.episodes
        longest = self._actions.longest
        steps = to_points(moves.clip(-1, 1).reshape(len(rows), *longest.shape) * longest)
        distances = np.zeros(len(rows))
        if scenario.moves_tx:
            tx_steps = steps[:, : scenario.num_antennas]
            distances += self._move_side(self._packed.problem.tx, episodes.tx, rows, tx_steps)
        if scenario.moves_rx:
            region = self._packed.problem.rx
            if scenario.antennas_per_user > 1:
                region = pack_problem(user_array(scenario)).tx
            rx_steps = steps[:, -scenario.num_rx_antennas :]
            distances += self._move_side(region, episodes.rx, rows, rx_steps)
        return distances

    def _move_side(
        self, region: Region, side: Side, rows: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Move a side, which is one or more arrays of the `region`'s size, by `steps` [n,size]."""
        count, size = steps.shape
        positions = pad(side.positions[rows, :size].reshape(-1, region.size))
        taken = pad(steps.reshape(-1, region.size))
        distances = np.empty(len(positions))
        limit = self._settings.max_step
        _move_layouts(region, positions, taken, limit, new_motion(region.size), distances)
        side.positions[rows, :size] = positions[:, : region.size].reshape(count, size)
        side.moves[rows, :size] = taken[:, : region.size].reshape(count, size)
        return distances.reshape(count, size // region.size).sum(axis=1)

    def _set_units(self, rows: np.ndarray) -> None:
        """Set the `mean_amplitude` of new episodes whose channels have paths."""
        episodes = self._store.episodes
        powers = np.sum(np.abs(episodes.paths.gains[rows]) ** 2, axis=(1, 2, 3))
        amplitudes = np.sqrt(powers) / math.sqrt(self._settings.scenario.num_users)
        episodes.units[rows] = np.maximum(amplitudes, LEAST_AMPLITUDE)

    def _propagation(self, rows: np.ndarray, estimated: bool) -> Propagation:
        """That of the true or the estimated channels of the episodes `rows`."""
        store = self._store
        if not store.lacks_paths[rows].any():
            return PathPropagation(store.batch(rows, estimated))
        first = store.objects[rows[0]]
        if all(channel is first for channel in store.objects[rows]):
            return ObjectPropagation(first, self._settings.scenario)
        return SeveralPropagations([self._propagation(row, estimated) for row in rows[:, None]])

    def _observe(
        self,
        rows: np.ndarray,
        positions: BothSides,
        propagation: Propagation,
        known: np.ndarray,
        optimum: Optimum | None,
    ) -> np.ndarray:
        """The observations [n,size], from the `known` H [n,M,K·R], without the users' rates."""
        observations = np.zeros((len(rows), self._layout.size))
        parts = self._layout.split(observations)
        write_state(parts, self._settings, self._store.episodes, rows, positions, known)
        if optimum is not None:
            write_slopes(parts, self._settings.scenario, propagation, optimum, *positions)
            if "tx_lookahead" in parts:
                began = time.perf_counter()
                write_lookahead(parts, self._settings.scenario, propagation, optimum, *positions)
                self.lookahead_seconds = time.perf_counter() - began
        return observations.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND)
