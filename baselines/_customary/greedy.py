"""A policy that uses the look-ahead observation with no learning, to show what that is worth."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import gymnasium
import numpy as np

import ma_gym

# The observation probes a 9 × 9 grid around each antenna, a quarter of a wavelength apart.
_AXIS = 0.25 * np.arange(-4, 5)
_OFFSETS = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
_USUAL_LENGTH = 50  # steps, where the environment does not tell
_MAX_TOLL_OR_GAIN = 1000  # by then it stops every jump, or makes every step a full one


class GreedyPolicy(ma_gym.Policy):
    """Each antenna heads for its best look-ahead probe, and follows the slope at the end.

    The defaults are tuned on training seeds.

    Args:
        env: the environment to act in, with `observation="lookahead"`.
        tx_toll: the price of distance. An antenna heads for the probe with the greatest observed
            gain less this times its distance in wavelengths.
        rx_toll: the same for users.
        settling: the share of the episode, at its end, in which antennas only follow the slope.
        tx_gain: wavelengths moved per unit of a base-station antenna's observed slope.
        rx_gain: the same for users.
        momentum: the share of the last move that is repeated while settling.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        tx_toll: float = 0.4,
        rx_toll: float = 0.14,
        settling: float = 0.4,
        tx_gain: float = 0.07,
        rx_gain: float = 0.14,
        momentum: float = 0.16,
    ) -> None:
        super().__init__(env)
        if self.env.settings["observation"] != "lookahead":
            raise ValueError("the greedy policy needs observation='lookahead'")
        shares = {"settling": settling, "momentum": momentum}
        sizes = {"tx_toll": tx_toll, "rx_toll": rx_toll, "tx_gain": tx_gain, "rx_gain": rx_gain}
        for name, number in (shares | sizes).items():
            most = 1 if name in shares else _MAX_TOLL_OR_GAIN
            if not isinstance(number, Real) or not 0 <= number <= most:
                raise ValueError(f"{name}={number!r} must be a number from 0 to {most}")
        self._tolls, self._gains = {"tx": tx_toll, "rx": rx_toll}, {"tx": tx_gain, "rx": rx_gain}
        self._momentum = momentum
        length = getattr(env.spec, "max_episode_steps", None) or _USUAL_LENGTH
        self._last_jump = (1 - settling) * length  # the step at which settling begins

    @staticmethod
    def required_observation(settings: Mapping[str, Any], **options: Any) -> str:
        return "lookahead"

    required_settings = staticmethod(ma_gym.SolverPolicy.required_settings)

    def act(self, observation: np.ndarray) -> np.ndarray:
        parts = self.env.split_observation(observation)
        return self.env.action_for(self._moves(parts, "tx"), self._moves(parts, "rx"))

    def _moves(self, parts: Mapping[str, np.ndarray], side: str) -> np.ndarray:
        """One side's moves [M or K·R, 2], in wavelengths."""
        uphill = self._gains[side] * parts[f"{side}_slope"]
        on_ports = side == "tx" and self.env.scenario.ports  # where the probes are the only places
        if self.elapsed_steps >= self._last_jump:
            last_move = parts[f"{side}_last_move"] * self.env.settings["max_step"]
            return 0 * uphill if on_ports else uphill + self._momentum * last_move
        gains = parts[f"{side}_lookahead"].reshape(len(uphill), -1)
        net_gains = gains - self._tolls[side] * np.linalg.norm(_OFFSETS, axis=1)
        best = _OFFSETS[net_gains.argmax(axis=1)]
        return best if on_ports else np.where(best.any(axis=1, keepdims=True), best, uphill)
