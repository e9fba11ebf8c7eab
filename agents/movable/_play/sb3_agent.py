"""Users' own Stable-Baselines3 models as policies."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from agents.movable._nets.networks import SHARED_NETWORKS
from agents.movable._nets.sb3_policies import EquivariantPolicy
from agents.movable._nets.weights import AgentInfo
from agents.movable._play.agent import ANTENNA_SETTINGS, check_settings, trained_values
from agents.movable._play.models import ModelSnapshot, snapshot
from agents.movable._play.statistics import ObservationStatistics, StatisticsChoice
from ma_gym import Policy
from ma_gym._envs.support.wrappers import wrappers_declaring_change
from ma_gym._experiments.playing.remarks import Provenance
from ma_gym._experiments.playing.setup import Setup
from ma_gym._experiments.records.description import describe
from ma_gym._policies.copying import duplicate
from ma_gym._policies.fingerprint import Fingerprint, digest
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._policies.interface import required_interface
from ma_gym._problem.settings import STATIC_ID

# They decide what each entry of an observation and of an action means.
_LAYOUT_SETTINGS = ("observation", *ANTENNA_SETTINGS)
_UNKNOWN_SETTINGS = (
    "does not record the settings that it was trained for, so only the sizes of its observations "
    "and actions were checked."
)


def observation_for(model: ModelSnapshot | AgentInfo, settings: Mapping[str, Any]) -> str:
    """The `observation` setting that a model records, or else the one that has its size."""
    if model.settings is not None:
        return model.settings["observation"]
    assert isinstance(model, ModelSnapshot)  # an agent file always records its settings
    shape = model.policy.observation_space.shape or ()
    return Setup.of(STATIC_ID, settings).observation_of(shape, model.name)


def interface_for(model: ModelSnapshot | AgentInfo, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The action and beamforming that a model needs; none if it does not record its settings."""
    return {} if model.settings is None else required_interface(model.settings, settings)


class Sb3Agent(Policy):
    """Plays a user's model, with its recurrent state and its observation statistics."""

    _built_in = False  # it may have been trained inside the very wrappers that it is given

    def __init__(self, env: gymnasium.Env, model: ModelSnapshot, choice: StatisticsChoice) -> None:
        super().__init__(env)
        self._model = model
        self._statistics, self._remarks = choice
        policy: Any = model.policy
        settings = self.env.settings
        check_settings(model.name, interface_for(model, settings), settings)
        shared = isinstance(policy, EquivariantPolicy) and policy._blueprint[0] in SHARED_NETWORKS
        can_resize = shared and not model.custom
        if model.settings:
            # Observation statistics serve one size alone, even if the network serves any.
            fixed = ("observation",) if can_resize and not self._statistics else _LAYOUT_SETTINGS
            check_settings(model.name, trained_values(model.settings, fixed), settings)
        if can_resize:
            with seeded_global_generators([0]):
                policy = policy._for_environment(self.env)
        _check_spaces(model, policy, env)
        self._actor = duplicate(model.custom) if model.custom else policy
        self._memory: Any = None  # a recurrent model's state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_normalizer" in state:  # the first release kept the algorithm itself
            model = snapshot(state["_model"])
            statistics = ObservationStatistics.of(state.pop("_normalizer"))
            state |= {"_model": model, "_actor": model.policy, "_statistics": statistics}
            state |= {"_remarks": (), "_memory": None}
        vars(self).update(state)

    def begin_episode(self) -> None:
        self._memory = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        if self._statistics is not None:
            observation = self._statistics.apply(observation)
        starts = np.array([self._memory is None])
        action, self._memory = self._actor.predict(observation, self._memory, starts, True)
        return action

    def required_observation(self, settings: Mapping[str, Any]) -> str:
        return observation_for(self._model, settings)

    def required_settings(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return interface_for(self._model, settings)

    @property
    def _provenance(self) -> Provenance:
        """Digests of all that decides the model's actions, and what it records of its training."""
        model = self._model
        origin = model.origin or {}
        weights = (tensor.cpu().numpy().tobytes() for tensor in model.policy.state_dict().values())
        activation = getattr(model.policy, "activation_fn", None)
        inputs = {"weights": digest(*weights), "activation": describe(activation)}
        inputs["statistics"] = self._statistics.digest() if self._statistics else "none"
        classes = [type(model.custom), *map(type, model.policy.modules())]
        users_code = sorted(Fingerprint(classes).parts.items())  # such as a features extractor
        code = digest(repr(users_code).encode()) if users_code else None
        links = {"training": origin["links"]} if origin.get("links") else None
        remarks = (*self._remarks, _UNKNOWN_SETTINGS) if model.settings is None else self._remarks
        return Provenance(inputs, model.settings, links, remarks=remarks, code=code)


def _check_spaces(model: ModelSnapshot, policy: Any, env: gymnasium.Env) -> None:
    """Refuse spaces with other shapes than those of `policy`, or other bounds than in training.

    A wrapper such as `RescaleAction` changes the bounds alone.
    """
    for name in "observation_space", "action_space":
        wanted, here = getattr(policy, name).shape, getattr(env, name).shape
        if wanted != here:
            raise ValueError(
                f"{model.name} does not fit this scenario: its {name} has shape {wanted}, not "
                f"{here}; {_remedy(env, name, 'use the settings that it was trained with')}"
            )
    for name in "observation_space", "action_space":
        wanted, here = (_bounds(getattr(owner, name)) for owner in (model.policy, env))
        if wanted != here:
            advice = (
                "it was trained inside a wrapper that changes them, so pass an object whose "
                "predict does what that wrapper did"
            )
            raise ValueError(
                f"{model.name} does not fit this environment: its {name} has the bounds {wanted}, "
                f"not {here}; {_remedy(env, name, advice)}"
            )


def _bounds(space: Any) -> tuple[float, ...] | None:
    """A box's lowest and highest value, or a discrete space's sizes; None for any other space."""
    if isinstance(space, gymnasium.spaces.MultiDiscrete):
        return tuple(space.nvec.tolist())
    is_box = isinstance(space, gymnasium.spaces.Box)
    return (float(space.low.min()), float(space.high.max())) if is_box else None


def _remedy(env: gymnasium.Env, space: str, otherwise: str) -> str:
    """The advice to drop the wrappers that change a space, if there are any; else `otherwise`."""
    wrappers = wrappers_declaring_change(env, space.removesuffix("_space"))
    return f"play it without the wrapper {' or '.join(wrappers)}" if wrappers else otherwise
