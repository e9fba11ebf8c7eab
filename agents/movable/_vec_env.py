"""The batched environment as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ma_gym._settings import STATIC_ID


class BatchedVecEnv(VecEnv):
    """Many environments in one compiled call, with the episode statistics of `Monitor`.

    Args:
        env_id: "MovableAntenna-v0" or "MovableAntennaTracking-v0".
        num_envs: how many environments.
        seed: environment i gets seed + i at the next reset.
        keywords: those of `gym.make_vec`, such as `num_threads` or `num_users`.
    """

    def __init__(
        self, env_id: str = STATIC_ID, num_envs: int = 64, seed: int | None = None, **keywords: Any
    ) -> None:
        self._envs: Any = gymnasium.make_vec(
            env_id,
            num_envs,
            "vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **keywords,
        )
        self.num_envs = num_envs
        super().__init__(
            num_envs, self._envs.single_observation_space, self._envs.single_action_space
        )
        self.metadata["render_fps"] = self._envs.metadata["render_fps"]
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        self._began = time.time()
        if seed is not None:
            self.seed(seed)

    def reset(self) -> np.ndarray:
        observations, infos = self._envs.reset(seed=self._seeds)
        for i, options in enumerate(self._options):
            if options:
                only = {**options, "reset_mask": np.arange(self.num_envs) == i}
                observations, infos = self._envs.reset(seed=self._seeds, options=only)
        self.reset_infos = _split(infos)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, batch = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos = _split(batch.get("final_info", batch))
        if ended.any():
            fresh, elapsed = _split(batch), round(time.time() - self._began, 6)
            for i in np.flatnonzero(ended).tolist():
                episode = {"r": float(self._returns[i]), "l": int(self._lengths[i]), "t": elapsed}
                infos[i] |= {"terminal_observation": batch["final_obs"][i], "episode": episode}
                infos[i]["TimeLimit.truncated"], self.reset_infos[i] = True, fresh[i]
            self._returns[ended], self._lengths[ended] = 0, 0
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the batch, such as `scenario`, once for each environment."""
        single = attr_name in ("observation_space", "action_space")
        return [
            getattr(self._envs, "single_" * single + attr_name) for _ in self._get_indices(indices)
        ]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: settings are fixed when the batch is made")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "render":
            images = self.get_images()
            return [images[i] for i in self._get_indices(indices)]
        if method_name != "split_observation":
            raise AttributeError(f"{method_name!r} cannot be called on one environment of a batch")
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _split(infos: dict[str, Any]) -> list[dict[str, Any]]:
    columns = infos["weighted_sum_rate"].tolist(), infos["user_rates"], infos["distance"].tolist()
    return [
        {
            "weighted_sum_rate": rate,
            "user_rates": rates,
            "distance": way,
            "TimeLimit.truncated": False,
        }
        for rate, rates, way in zip(*columns, strict=True)
    ]
