"""Policies that do not plan."""

import gymnasium
import numpy as np

from baselines._tuning import tuned
from ma_gym import Policy
from ma_gym._checks import check_number
from ma_gym._envs.core.observation import slope_units
from ma_gym._policies.interface import MovingPolicy

_TINY = 1e-12  # keeps a level slope from dividing by zero


class HoldPolicy(MovingPolicy):
    """Never moves its antennas. They could move, so they have any `position_error`."""

    _scheme_options = ("beamforming",)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.env.action_for(None, None)


class RandomPolicy(Policy):
    """Uniformly random actions, fixed by the episode's seed. It takes whatever interface is set."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        if isinstance(self.env.action_space, gymnasium.spaces.MultiDiscrete):
            return self.rng.integers(self.env.action_space.nvec)
        return self.rng.uniform(-1, 1, self.env.action_space.shape)


class GradientPolicy(MovingPolicy):
    """Ascent along the observed slope, with momentum and no learning.

    Options left at `None` take the tuned values in `docs/baselines.md`.

    Args:
        env: the environment to act in. Its observation must hold the slope.
        tx_gain: wavelengths moved per unit of a base-station antenna's observed slope.
        rx_gain: the same for users.
        momentum: the share of the last move that is repeated.
        boost: the gains start 1 + boost times as large, which helps to leave poor local optima.
        cooling: the factor by which the boost shrinks at each step.
        dead_zone: slopes are shortened by this times `movement_cost`, in objective per wavelength,
            so an antenna ignores a slope that would not repay the move.
        follow: the share of a user's own travel that its antenna undoes.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        tx_gain: float | None = None,
        rx_gain: float | None = None,
        momentum: float | None = None,
        boost: float | None = None,
        cooling: float | None = None,
        dead_zone: float | None = None,
        follow: float | None = None,
    ) -> None:
        super().__init__(env)
        options = tuned(
            "gradient", env, tx_gain=tx_gain, rx_gain=rx_gain, momentum=momentum,
            boost=boost, cooling=cooling, dead_zone=dead_zone, follow=follow,
        )  # fmt: skip
        self._options = {name: check_number(name, value, 0) for name, value in options.items()}
        check_number("cooling", options["cooling"], 0, 1)
        if self.env.settings["observation"] in ("channel", "pilots"):
            raise ValueError("the gradient policy needs the slope; use observation='local'")

    @staticmethod
    def required_observation(settings: object, **options: object) -> str:
        return "local"

    def act(self, observation: np.ndarray) -> np.ndarray:
        parts = self.env.split_observation(observation)
        options, settings = self._options, self.env.settings
        max_step = settings["max_step"]
        boost_factor = 1 + options["boost"] * options["cooling"] ** self.elapsed_steps
        threshold = options["dead_zone"] * settings["movement_cost"]
        steps = {}  # in units of `max_step`
        for side, unit in slope_units(parts, self.env.scenario).items():
            slope = parts[f"{side}_slope"].astype(float)
            length = np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), _TINY)
            slope *= np.maximum(1 - threshold / (unit * length), 0)
            gain = boost_factor * options[f"{side}_gain"] / max_step
            steps[side] = gain * slope + options["momentum"] * parts[f"{side}_last_move"]
        if "user_velocity" in parts:
            velocities = parts["user_velocity"].repeat(self.env.scenario.antennas_per_user, axis=0)
            steps["rx"] -= options["follow"] * (1 - options["momentum"]) * velocities
        return self.env.action_for(steps["tx"] * max_step, steps["rx"] * max_step)
