"""Trained networks as policies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from torch import nn

from agents.movable._maps.channel_maps import check_mappable
from agents.movable._nets.mapping import Population
from agents.movable._nets.networks import likeliest_choices, make_actor
from agents.movable._nets.tokens import EnvInterface
from agents.movable._nets.weights import load_weights
from agents.movable._play.exploring import MappingController
from agents.movable._play.seeds import seeds_used
from ma_gym import Policy
from ma_gym._checks import check_flag
from ma_gym._experiments.playing.remarks import Provenance
from ma_gym._experiments.records.training_files import AGENT_FILE
from ma_gym._formats.base.files import PathLike
from ma_gym._policies.constructor_call import ConstructorCall
from ma_gym._policies.fingerprint import digest
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._policies.interface import required_interface
from ma_gym._problem.settings import Settings

# These say whose antennas the entries of an observation and of an action belong to.
ANTENNA_SETTINGS = ("num_antennas", "num_users", "movable", "antennas_per_user", "fixed_users")
# An MLP's weights serve only the values of these with which it was trained.
MLP_SETTINGS = (*ANTENNA_SETTINGS, "movement", "max_step")


def agent_file(path: PathLike) -> Path:
    """The agent file that `path` names, or that lies in that training folder."""
    file = Path(path) / AGENT_FILE if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"{file} does not exist; give a folder that `ma-gym train` wrote")
    return file


def trained_values(trained: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Some of the settings that an agent records, in the form that an environment has them.

    One that is not recorded came after the training, and so had its default.
    """
    defaults = Settings().to_keywords()
    values = {name: trained.get(name, defaults[name]) for name in names}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


def check_settings(agent: str, needed: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Refuse an environment whose `settings` differ from those that the named agent needs."""
    for name, value in needed.items():
        if value != settings[name]:
            raise ValueError(
                f"{agent} does not fit this scenario: it needs {name}={value!r}, not "
                f"{settings[name]!r}"
            )


def decide(actor: nn.Module, squashed: bool, observations: np.ndarray) -> np.ndarray:
    """An actor's deterministic actions [B,entries] for observations [B,size].

    A continuous action is the tanh of the output if `squashed`, and otherwise the clipped output.
    """
    with torch.inference_mode():
        output = actor(torch.as_tensor(observations, dtype=torch.float32))
    if choices := getattr(actor, "choices", None):
        return likeliest_choices(output, choices).numpy()
    return (output.tanh() if squashed else output.clamp(-1, 1)).numpy()


class Agent(Policy):
    """Acts deterministically with the weights in an agent file or training folder.

    With `trained=False` it has the same network, freshly initialised.
    """

    def __init__(self, env: gymnasium.Env, path: PathLike, *, trained: bool = True) -> None:
        super().__init__(env)
        self._path = path
        self._trained = check_flag("trained", trained)
        info, weights = load_weights(agent_file(path))
        self._info = info
        settings = self.env.settings
        fixed = ("observation", *MLP_SETTINGS) if info.network == "mlp" else ("observation",)
        needed = trained_values(info.settings, fixed)
        needed |= required_interface(info.settings, settings)
        check_settings(f"the agent {Path(path).name}", needed, settings)
        interface = EnvInterface.of(settings)
        with seeded_global_generators([0]):
            torch.default_generator.manual_seed(0)  # the untrained network's published weights
            self._actor = make_actor(info.network, interface, info.width, info.squashed)
        shapes = {name: tuple(value.shape) for name, value in self._actor.state_dict().items()}
        if shapes != {name: value.shape for name, value in weights.items()}:
            raise ValueError(f"the weights in {path} do not fit this scenario's observations")
        if trained:
            self._actor.load_state_dict({name: torch.tensor(w) for name, w in weights.items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        call = ConstructorCall((state["env"], state["_path"]), {"trained": state["_trained"]})
        vars(self).update({"_recipe": call} | state)  # the first release kept none

    def act(self, observation: np.ndarray) -> np.ndarray:
        return decide(self._actor, self._info.squashed, observation[None])[0]

    def required_observation(self, settings: Any) -> str:
        return self._info.settings["observation"]

    def required_settings(self, settings: Any) -> dict[str, Any]:
        return required_interface(self._info.settings, settings)

    @property
    def _provenance(self) -> Provenance:
        """The weights' digest and, if they are trained, the settings, channels and seeds used."""
        weights = (tensor.numpy().tobytes() for tensor in self._actor.state_dict().values())
        inputs = {"weights": digest(*weights)}
        if not self._trained:
            return Provenance(inputs)
        training = self._info.training
        seeds = seeds_used(training.get("seed", 0), training.get("validation_episodes", 0))
        links, varied = training.get("links"), training.get("varied", {})
        return Provenance(inputs, self._info.settings, links, seeds, varied=varied)


class MappingAgent(Agent):
    """An agent with the mapping network, which keeps its maps for the length of an episode."""

    def __init__(self, env: gymnasium.Env, path: PathLike, *, trained: bool = True) -> None:
        super().__init__(env, path, trained=trained)
        check_mappable(self._settings())

    def _settings(self) -> Settings:
        """The environment's settings with Gaussian channels, so that the maps see no true one."""
        keywords = {**self.env.settings, "channels": "gaussian", "channel_options": {}}
        return Settings.from_keywords(keywords)

    def begin_episode(self) -> None:
        self._exploration = MappingController(Population.of(self._actor), self._settings(), 1)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._exploration(observation[None])[0]


def make_agent(env: gymnasium.Env, path: PathLike, trained: bool = True) -> Agent:
    """The agent in a file or training folder, of the class that its network needs."""
    kind = MappingAgent if load_weights(agent_file(path))[0].network == "mapping" else Agent
    return kind(env, path, trained=trained)
