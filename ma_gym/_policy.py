"""A base class for policies that read the environment they act in."""

import copy
from typing import Any, Self

import gymnasium
import numpy as np

from ma_gym._envs.single import MovableAntennaEnv


class Policy:
    """A policy for one environment, with Stable-Baselines3's `predict`.

    A subclass implements `act`, and `begin_episode` if it keeps anything between steps.

    Attributes:
        env: the unwrapped environment.
        rng: a generator seeded from the episode, so that a seed fixes the policy's draws too.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        unwrapped = getattr(env, "unwrapped", None)
        if not isinstance(unwrapped, MovableAntennaEnv):
            raise TypeError(
                f"{type(self).__name__} needs one environment from gym.make('MovableAntenna-v0'), "
                f"not {type(env).__name__}"
            )
        self.env = unwrapped
        self._episode = -1

    @property
    def elapsed_steps(self) -> int:
        """How many steps the episode has run."""
        return int(self.env._simulation.episodes.steps[0])

    def begin_episode(self) -> None:
        """Called before the first `act` of each episode."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action for an observation."""
        raise NotImplementedError

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Return (action, None) for one observation, or for a batch of one."""
        self.env._simulation.check_started()
        observation = np.asarray(observation)
        if observation.ndim == 2 and len(observation) != 1:
            raise ValueError(
                f"the policy serves one environment, not a batch of {len(observation)}"
            )
        if self._episode != self.env._episodes_begun:
            self.rng = np.random.default_rng(self.env._simulation.episodes.keys[0])
            self.begin_episode()
            self._episode = self.env._episodes_begun
        action = np.asarray(self.act(observation.ravel()), np.float32)
        return action.reshape(*observation.shape[:-1], -1), None

    def _rebound(self, env: gymnasium.Env) -> Self:
        """A copy with the same options that acts in another environment."""
        policy = copy.copy(self)
        Policy.__init__(policy, env)
        return policy
