"""One environment of a batch, as the vector interfaces of other libraries look at it."""

import dataclasses
from typing import Any

import numpy as np

from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._envs.support.fixed_settings import check_assignment

_SHARED = ("render_mode", "scenario", "settings", "split_observation")  # read from the batch
_PER_EPISODE = ("channel", "tx_positions", "rx_positions", "beamformer")  # `Simulation`'s methods
_BATCH_KEYWORDS = ("num_envs", "num_threads", "autoreset_mode", "vectorization_mode")
_UNKNOWN_SEED = -1  # Gymnasium's value for a generator that was assigned


class BatchMember:
    """A view of one row of a batch, with the attributes of a `MovableAntennaEnv` except `step`.

    Args:
        batch: the `MovableAntennaVectorEnv`.
        index: the row.
        assigned: the attributes that were set on this row. The batch keeps this dict, so they
            outlast the view.
    """

    _batch: Any  # the `MovableAntennaVectorEnv`, whose module imports this one
    _index: int
    metadata = MovableAntennaEnv.metadata

    def __init__(self, batch: Any, index: int, assigned: dict[str, Any]) -> None:
        vars(self).update(assigned, _batch=batch, _index=index, _own=assigned)

    def __getattr__(self, name: str) -> Any:
        if name in _SHARED:
            return getattr(self._batch, name)
        if name in _PER_EPISODE:
            return getattr(self._batch._simulation, name)(self._index)
        if name in ("observation_space", "action_space"):
            return getattr(self._batch, f"single_{name}")
        if name == "step":
            raise AttributeError("one environment of a batch cannot step alone; step the batch")
        raise AttributeError(f"the environment has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignment(name, value, self._batch._fixed)
        if name == "np_random":
            self._batch._generators[self._index] = value
            self._batch._seeds[self._index] = _UNKNOWN_SEED
        elif name in _PER_EPISODE or hasattr(BatchMember, name):
            raise AttributeError(f"cannot set {name!r} on one environment of a batch")
        else:
            self._own[name] = vars(self)[name] = value

    @property
    def unwrapped(self) -> "BatchMember":
        return self

    @property
    def spec(self) -> Any:
        """The batch's `EnvSpec`, as it would be for a single environment."""
        spec = self._batch.spec
        if spec is None:
            return None
        keywords = {name: v for name, v in spec.kwargs.items() if name not in _BATCH_KEYWORDS}
        steps = keywords.pop("max_episode_steps", spec.max_episode_steps)
        return dataclasses.replace(spec, kwargs=keywords, max_episode_steps=steps)

    @property
    def np_random(self) -> np.random.Generator:
        return self._batch._generator(self._index)

    @property
    def np_random_seed(self) -> int:
        self._batch._generator(self._index)  # seeds it, if nothing has
        return self._batch._seeds.get(self._index, _UNKNOWN_SEED)

    @property
    def estimated_channel(self) -> Any:
        return self._batch._simulation.channel(self._index, estimated=True)

    def action_for(self, tx_moves: Any, rx_moves: Any, beamformer: Any = None) -> np.ndarray:
        return self._batch._simulation.action_for(self._index, tx_moves, rx_moves, beamformer)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any) -> bool:
        setattr(self, name, value)
        return True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin a new episode in this row alone."""
        batch, i = self._batch, self._index
        options = {**(options or {}), "reset_mask": np.arange(batch.num_envs) == i}
        observations, infos = batch.reset(seed=[seed] * batch.num_envs, options=options)
        return observations[i], {k: v[i] for k, v in infos.items() if not k.startswith("_")}

    def render(self) -> Any:
        return self._batch._frame(self._index)
