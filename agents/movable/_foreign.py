"""Users' own Stable-Baselines3 models. Loading one runs whatever code the file holds."""

import functools
import json
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm

from ma_gym import Policy

MAX_BYTES = 2**30


def _algorithm(path: Path) -> Any:
    """A class that can load the model. A2C loads as PPO and DDPG as TD3, with the same actions."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES // 2**30} GiB")
            data = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} is not a usable Stable-Baselines3 model: {error}") from None
    return SAC if "target_entropy" in data else TD3 if "policy_delay" in data else PPO


@functools.lru_cache(maxsize=8)
def _load(path: Path, modified: int) -> BaseAlgorithm:
    algorithm = _algorithm(path)
    warnings.warn(f"loading {path} runs code that it holds; use only files you trust", stacklevel=2)
    return algorithm.load(path, device="cpu", buffer_size=1)


def load_model(path: Path) -> BaseAlgorithm:
    return _load(path, path.stat().st_mtime_ns)


def _find_statistics(path: Path) -> Path | None:
    """Saved `VecNormalize` statistics under one of their customary names."""
    beside = [path.with_suffix(".pkl"), path.with_name(f"{path.stem}_vecnormalize.pkl")]
    shared = [path.with_name(name) for name in ("vecnormalize.pkl", "vec_normalize.pkl")]
    zoo = sorted(path.parent.glob("MovableAntenna*/vecnormalize.pkl"))
    return next((file for file in (*beside, *shared, *zoo) if file.is_file()), None)


class ForeignAgent(Policy):
    """A saved model, with the observation statistics that it was trained with."""

    def __init__(self, env: gymnasium.Env, path: Path, statistics: str | bool | None) -> None:
        super().__init__(env)
        self._model = load_model(path)
        for name in ("observation_space", "action_space"):
            wanted, here = getattr(self._model, name).shape, getattr(env, name).shape
            if wanted != here:
                raise ValueError(
                    f"{path} does not fit this scenario: its {name} has shape {wanted}, not "
                    f"{here}; use the settings that it was trained with"
                )
        file = (
            _find_statistics(path) if statistics is None else statistics and Path(str(statistics))
        )
        self._normalizer = None
        if file:
            warnings.warn(
                f"normalising observations as in {file}, which can run code", stacklevel=2
            )
            self._normalizer = pickle.loads(file.read_bytes())
        elif statistics is None and getattr(self._model, "_last_original_obs", None) is not None:
            self._check_unnormalised(path)

    def _check_unnormalised(self, path: Path) -> None:
        if not np.array_equal(self._model._last_obs, self._model._last_original_obs):  # type: ignore[arg-type]
            raise ValueError(
                f"{path} was trained on normalised observations, and no statistics lie beside it; "
                f"name them as {path.name},statistics=FILE.pkl"
            )

    def act(self, observation: np.ndarray) -> np.ndarray:
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        return self._model.predict(observation, deterministic=True)[0]
