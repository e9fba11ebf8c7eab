"""The PettingZoo environment: several agents act in one episode, and share its reward."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ma_gym._checks import check_array, check_choice, check_names
from ma_gym._envs.base import RENDER_METADATA
from ma_gym._envs.core.simulation import RESET_OPTIONS
from ma_gym._envs.support.fixed_settings import check_assignment
from ma_gym._kernels.stepping.observe import OBSERVATION_BOUND
from ma_gym._problem.settings import ENTRY_POINT

# The parts of an observation that every agent sees whole.
_KNOWN_TO_ALL = ("snr", "measurements", "pilot_noise")
# The base station knows its users' rates and weights, and the channel on its own side.
_KNOWN_TO_ANTENNAS = (*_KNOWN_TO_ALL, "user_rate", "user_weight", "tx_directions", "path_response")

# For each named part, the indices of its entries in the single environment's observation.
Parts = dict[str, np.ndarray]


def _antenna_parts(parts: Parts, m: int | slice) -> Parts:
    """What antenna m sees, or a slice of the antennas: its own rows, and what all of them know."""
    return {
        name: part if name in _KNOWN_TO_ANTENNAS else part[m]
        for name, part in parts.items()
        if name in _KNOWN_TO_ANTENNAS or name.startswith(("tx_", "channel"))
    }


def _user_parts(parts: Parts, k: int, each: int) -> Parts:
    """What user k, with `each` antennas, sees: its own rows and columns, and what all know."""
    own = k if each == 1 else slice(k * each, (k + 1) * each)
    index: dict[str, Any] = {"channel": np.s_[:, own], **dict.fromkeys(_KNOWN_TO_ALL, np.s_[:])}
    index |= {name: own for name in parts if name.startswith("rx_") and name != "rx_directions"}
    names = [name for name in parts if not name.startswith("tx_")]
    return {name: parts[name][index.get(name, k)] for name in names}


def _roles(env: Any, agents: str) -> dict[str, tuple[np.ndarray, Parts]]:
    """For each agent that can act, a mask of its entries of an action, and what it sees."""
    antennas = env.scenario.num_antennas
    owners = env._simulation.actions.owners
    parts = env.split_observation(np.arange(env.observation_space.shape[0]))
    if agents == "stations":
        roles = {"base_station": (owners < antennas, _antenna_parts(parts, slice(None)))}
    else:
        roles = {f"antenna_{m}": (owners == m, _antenna_parts(parts, m)) for m in range(antennas)}
    each = env.scenario.antennas_per_user
    for k in range(env.scenario.num_users):
        roles[f"user_{k}"] = (owners - antennas) // each == k, _user_parts(parts, k, each)
    return {agent: (mask, seen) for agent, (mask, seen) in roles.items() if mask.any()}


class MovableAntennaParallelEnv(ParallelEnv):
    """Each agent has its own entries of the single environment's action and observation.

    Attributes:
        env: that environment.
    """

    metadata = {"name": "movable_antenna_v0"} | RENDER_METADATA

    def __init__(self, env_id: str, agents: str, settings: Mapping[str, Any]) -> None:
        check_choice("agents", agents, ["stations", "antennas"])
        specs = gymnasium.registry
        check_choice("env_id", env_id, [i for i in specs if specs[i].entry_point == ENTRY_POINT])
        env: Any = gymnasium.make(env_id, **settings)
        roles = _roles(env.unwrapped, agents)
        # Each agent's indices into the joint action (`_acts`) and the joint observation (`_sees`).
        self._acts = {agent: np.flatnonzero(mask) for agent, (mask, _) in roles.items()}
        self._parts = {agent: parts for agent, (_, parts) in roles.items()}
        self._sees = {
            agent: np.concatenate([np.ravel(part) for part in parts.values()])
            for agent, parts in self._parts.items()
        }
        self.possible_agents = list(roles)
        self.agents: list[str] = []
        self.action_spaces = {
            agent: _subspace(env.action_space, entries) for agent, entries in self._acts.items()
        }
        self.observation_spaces = {
            agent: spaces.Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, entries.shape, np.float32)
            for agent, entries in self._sees.items()
        }
        self.state_space = env.observation_space
        self.render_mode = env.render_mode
        self._state: np.ndarray | None = None
        self.env = env

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and hasattr(self, "env"):
            check_assignment(name, value, self.env.unwrapped._fixed)
        super().__setattr__(name, value)

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        """Begin an episode. PettingZoo requires that unknown options pass, so they only warn."""
        known = {name: value for name, value in (options or {}).items() if name in RESET_OPTIONS}
        try:
            check_names("reset option", options or {}, RESET_OPTIONS)
        except ValueError as error:
            warnings.warn(f"{error} It is ignored.", stacklevel=2)
        self._state, info = self.env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Join every agent's action into one, and step. Each agent gets the whole reward."""
        if not self.agents:
            raise ResetNeeded("there is no episode under way; call reset() first")
        if not isinstance(actions, Mapping):
            raise ValueError("actions must be a dict from each agent's name to its action")
        check_names("agent", actions, self.agents)
        joint = np.empty(self.env.action_space.shape)
        for agent, entries in self._acts.items():
            if agent not in actions:
                raise ValueError(f"there is no action for {agent}; every agent acts in every step")
            joint[entries] = check_array(f"the action of {agent}", actions[agent], entries.shape)
        self._state, reward, terminated, truncated, info = self.env.step(joint)
        shared = (dict.fromkeys(self.agents, value) for value in (reward, terminated, truncated))
        outcome = self._observations(), *shared, self._infos(info)
        if terminated or truncated:
            self.agents = []
        return outcome

    def state(self) -> np.ndarray:
        """The single environment's observation, for a central critic."""
        if self._state is None:
            raise ResetNeeded("there is no episode yet; call reset() first")
        return self._state.copy()

    def split_observation(self, agent: str, observation: Any) -> dict[str, Any]:
        """The named parts of an agent's observation, or of a batch of them."""
        *batch, size = observation.shape
        expected = len(self._sees[agent])
        if size != expected:
            raise ValueError(f"the observation has {size} entries; {agent}'s {expected}")
        parts, start = {}, 0
        for name, entries in self._parts[agent].items():
            flat = observation[..., start : start + entries.size]
            parts[name] = flat.reshape((*batch, *entries.shape))
            start += entries.size
        return parts

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _observations(self) -> dict[str, np.ndarray]:
        state = self.state()
        return {agent: state[entries] for agent, entries in self._sees.items()}

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {agent: info | {"user_rates": info["user_rates"].copy()} for agent in self._sees}


def _subspace(space: spaces.Space, entries: np.ndarray) -> spaces.Space:
    """The space of some entries of the joint action."""
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(space.nvec[entries])
    return spaces.Box(-1.0, 1.0, entries.shape, np.float32)
