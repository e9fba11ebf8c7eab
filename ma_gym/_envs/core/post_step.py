"""The end of a step, where Python does it: from H to the beams, rates, objective and reward."""

import math
from typing import NamedTuple

import numpy as np

from ma_gym._envs.core.observation import ObservationLayout
from ma_gym._envs.core.store import EpisodeStore
from ma_gym._kernels.stepping import step
from ma_gym._kernels.stepping.observe import OBSERVATION_BOUND, RATE_UNIT
from ma_gym._problem.functions import States, custom_beamformers, custom_objective_values
from ma_gym._problem.objective import objective_of_rates
from ma_gym._problem.rates import batch_rates
from ma_gym._problem.scenario import controls_power
from ma_gym._problem.settings import Settings


class StepMatrices(NamedTuple):
    """What the first part of a step found for some episodes. Each matrix is [n,M,K·R]."""

    rows: np.ndarray  # [n]: the episodes' places in the batch
    true: np.ndarray
    known: np.ndarray  # the very array `true`, where the channel is known exactly
    beams: np.ndarray | None  # W in √watts; None if the agent or a user's function gives it
    has_rates: bool  # whether the rates of `beams` are in the reports and observations already

    @classmethod
    def of_kernel(
        cls, rows: np.ndarray, matrices: step.Matrices, settings: Settings
    ) -> "StepMatrices":
        """From the padded and scaled `matrices` [N,K,M] that the kernel has filled."""
        scenario = settings.scenario
        known, true, beams = (m[rows, :, : scenario.num_antennas].swapaxes(1, 2) for m in matrices)
        amplitude = math.sqrt(scenario.max_power / scenario.noise_power)
        true = true / amplitude
        is_exact = not settings.csi_error and not settings.has_noisy_pilots
        known = true if is_exact else known / amplitude
        if settings.beams_from_python:
            return cls(rows, true, known, None, has_rates=False)
        return cls(rows, true, known, beams * math.sqrt(scenario.max_power), has_rates=True)


class PythonPostStep:
    """Writes the rates, objective and reward of many episodes at once.

    Attributes:
        beamformers: the latest W [N,M,K·R], in √watts, of each episode that it has served.
    """

    def __init__(
        self, settings: Settings, layout: ObservationLayout, store: EpisodeStore, count: int
    ) -> None:
        self._settings, self._layout, self._store = settings, layout, store
        scenario = settings.scenario
        shape = count, scenario.num_antennas, scenario.num_rx_antennas
        self.beamformers = np.zeros(shape, complex)

    def run(
        self,
        matrices: StepMatrices,
        tasks: np.ndarray,
        agent_beams: np.ndarray | None,
        values_before: np.ndarray,
        observations: np.ndarray,
        reports: np.ndarray,
    ) -> None:
        """Finish the step of the episodes `matrices.rows`. The other arguments cover the batch.

        It changes `observations`, `reports` and the episodes' values in place. `agent_beams`
        [N,M,K·R] are the agent's beamformers, if it acted, and `values_before` [N] the objective
        before the step. No user's function is called for an episode that only LOOKs.
        """
        settings, scenario = self._settings, self._settings.scenario
        rows, true, known, beams, has_rates = matrices
        tasks = tasks[rows]
        active = np.flatnonzero(tasks != step.LOOK)
        if beams is None:
            beams = self._beams_from_python(matrices, tasks, active, agent_beams)
        if not has_rates:
            rates = batch_rates(true, beams, scenario)
            reports[rows, step.USER_RATES :] = rates
            reports[rows, step.RATE] = rates @ scenario.user_weights
            if "user_rate" in self._layout.shapes:  # a policy sees the rates on the known channel
                seen = rates if known is true else batch_rates(known, beams, scenario)
                parts = self._layout.split(observations)
                parts["user_rate"][rows] = np.minimum(seen / RATE_UNIT, OBSERVATION_BOUND)

        values = reports[rows, step.RATE]
        if controls_power(scenario):
            values = objective_of_rates(reports[rows, step.USER_RATES :], beams, scenario)
        elif callable(scenario.objective):
            values = values_before[rows]
            if len(active):
                states = self._states(rows[active], true[active], beams[active], reports)
                values[active] = custom_objective_values(states)
        earned = values - values_before[rows] if settings.reward == "gain" else values
        rewards = earned - settings.movement_cost * reports[rows, step.DISTANCE]
        reports[rows, step.REWARD] = np.where(tasks == step.STEP, rewards, 0.0)
        reports[rows, step.OBJECTIVE] = self._store.episodes.rates[rows] = values
        self.beamformers[rows] = beams

    def _states(
        self, rows: np.ndarray, true: np.ndarray, beams: np.ndarray, reports: np.ndarray
    ) -> States:
        """Those of the episodes `rows`, whose rates are in `reports`."""
        tx, rx = self._store.true_positions(rows)
        return States(
            user_rates=reports[rows, step.USER_RATES :],
            weighted_sum_rate=reports[rows, step.RATE],
            channel_matrix=true,
            beamformer=beams,
            tx_positions=tx,
            rx_positions=rx,
            scenario=self._settings.scenario,
            channels=self._store.channels(rows),
        )

    def _beams_from_python(
        self,
        matrices: StepMatrices,
        tasks: np.ndarray,
        active: np.ndarray,
        agent_beams: np.ndarray | None,
    ) -> np.ndarray:
        """W [n,M,K·R] of this step: a user's function's for the known H, or the agent's.

        `tasks` [n] are those of `matrices.rows`, among which `active` lists those that do not LOOK.
        """
        scenario, rows = self._settings.scenario, matrices.rows
        beams = self.beamformers[rows]
        if callable(scenario.beamforming):
            if len(active):
                positions = self._store.positions(rows[active])
                beams[active] = custom_beamformers(scenario, matrices.known[active], *positions)
            return beams
        beams[tasks == step.BEGIN] = 0  # nothing is sent before the first action
        if agent_beams is not None:
            beams[tasks == step.STEP] = agent_beams[rows[tasks == step.STEP]]
        return beams
