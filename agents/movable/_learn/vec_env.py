"""The batched environment as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ma_gym import MovableAntennaEnv
from ma_gym._envs.support.fixed_settings import check_assignment
from ma_gym._kernels.packing import OwnsArrays
from ma_gym._problem.settings import STATIC_ID


class BatchedVecEnv(OwnsArrays, VecEnv):
    """Many environments in one compiled call, with the episode statistics of `Monitor`.

    Args:
        env_id: "MovableAntenna-v0", "MovableAntennaTracking-v0" or "MovableAntennaPilots-v0".
        num_envs: how many environments.
        seed: environment i gets seed + i at the next reset.
        keywords: those of `gym.make_vec`, such as `num_threads` or `num_users`.
    """

    def __init__(
        self, env_id: str = STATIC_ID, num_envs: int = 64, seed: int | None = None, **keywords: Any
    ) -> None:
        envs: Any = gymnasium.make_vec(
            env_id,
            num_envs,
            "vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **keywords,
        )
        self._envs = envs
        super().__init__(num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(MovableAntennaEnv.metadata)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        self._began = time.time()
        if seed is not None:
            self.seed(seed)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse to assign a setting, which would not reach the simulation."""
        if name[0] != "_" and hasattr(self, "_envs"):
            check_assignment(name, value, self._envs._fixed)
        super().__setattr__(name, value)

    def reset(self) -> np.ndarray:
        options = [given or {} for given in self._options] if any(self._options) else {}
        observations, infos = self._envs._reset(self._seeds, np.ones(self.num_envs, bool), options)
        self.reset_infos = _info_for_each(infos)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, batch = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos = _info_for_each(batch.get("final_info", batch))
        for info, truncated in zip(infos, ended.tolist(), strict=True):
            info["TimeLimit.truncated"] = truncated
        if ended.any():
            reset_infos = _info_for_each(batch)
            elapsed = round(time.time() - self._began, 6)
            for i in np.flatnonzero(ended).tolist():
                episode = {"r": float(self._returns[i]), "l": int(self._lengths[i]), "t": elapsed}
                infos[i] |= {"terminal_observation": batch["final_obs"][i], "episode": episode}
                self.reset_infos[i] = reset_infos[i]
            self._returns[ended] = self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._envs.call("render"))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each environment, such as `settings` or `tx_positions`."""
        return [getattr(self._envs._member(i), attr_name) for i in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give environments an attribute. A setting is refused."""
        for i in self._rows(indices):
            setattr(self._envs._member(i), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        results = [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]
        if method_name == "reset":
            self._returns[self._rows(indices)] = self._lengths[self._rows(indices)] = 0
        return results

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """True for the wrappers whose work the batch does itself."""
        imitated = Monitor, gymnasium.wrappers.TimeLimit, gymnasium.wrappers.OrderEnforcing
        wrapped = any(issubclass(kind, wrapper_class) for kind in imitated)
        return [wrapped for _ in self._rows(indices)]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        """Indices as a list takes them: a negative one counts from the end."""
        return [range(self.num_envs)[i] for i in self._get_indices(indices)]


def _info_for_each(infos: dict[str, Any]) -> list[dict[str, Any]]:
    """A vector environment's dict of arrays as one dict for each environment."""
    columns = infos["weighted_sum_rate"].tolist(), infos["user_rates"], infos["distance"].tolist()
    each = [
        {"weighted_sum_rate": rate, "user_rates": rates, "distance": distance}
        for rate, rates, distance in zip(*columns, strict=True)
    ]
    for name in "objective", "target_met":
        if name in infos:
            for info, value in zip(each, infos[name].tolist(), strict=True):
                info[name] = value
    return each
