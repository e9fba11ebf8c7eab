"""Stable-Baselines3 policies around our actors and critics."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents.movable._nets.networks import make_actor, make_critic
from agents.movable._nets.tokens import EnvInterface, tokenize
from ma_gym import MovableAntennaEnv
from ma_gym._envs.core.origin import origin_of
from ma_gym._problem.settings import Settings

# Standard arguments that shape an MLP, which the shared network is not; each with its way out.
_MLP_ARGUMENTS = {
    "net_arch": 'set the size with "width"',
    "activation_fn": "its activation is fixed",
    "ortho_init": "it has an initialisation of its own",
}
_INITIAL_LOG_STD = -1.0  # of SAC's noise: about a third of the longest move


class _OwnNetworks:
    """A mixin that takes our keywords off a policy's, and checks them against the environment.

    Attributes:
        _blueprint: (network, interface, width), with which to call `make_actor` and `make_critic`.
        _settings: those of the environment, as they were given.
    """

    def __init__(
        self,
        *args: Any,
        settings: Mapping[str, Any],
        network: str = "equivariant",
        width: int = 32,
        **kwargs: Any,
    ) -> None:
        interface = EnvInterface.of(settings)
        self._blueprint = network, interface, width
        self._settings = dict(settings)
        space = args[0] if args else kwargs["observation_space"]
        actual = (origin_of(space) or {}).get("settings", settings)
        counts = [(settings.get(name), actual.get(name)) for name in ("num_antennas", "num_users")]
        misfit = any(given not in (None, true) for given, true in counts)
        if actual is not settings and "fixed_users" in actual:  # whom the action leaves out
            misfit |= Settings.from_keywords(settings).scenario.fixed_users != actual["fixed_users"]
        if misfit or space.shape != (interface.layout.size,):
            raise ValueError("policy_kwargs['settings'] are not those of the environment")
        self._check_arguments(args, kwargs)
        super().__init__(*args, **kwargs)

    def _check_arguments(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        """Refuse the standard arguments that cannot be honoured."""


def _scaled_log_std(log_std: Tensor, interface: EnvInterface) -> Tensor:
    """The log standard deviation of each entry, where an action's entries differ in scale."""
    if not interface.anchors:
        return log_std
    return log_std + log_std.new_tensor(interface.noise_scales).log()


class _SharedLogStd(nn.Module):
    """One log standard deviation for every entry of the action."""

    def __init__(self, value: float, interface: EnvInterface) -> None:
        super().__init__()
        self.value = nn.Parameter(torch.tensor([value]))
        self._shape = interface

    def forward(self, means: Tensor) -> Tensor:
        return _scaled_log_std(self.value, self._shape).expand_as(means)


class _ActorAndCritic(nn.Module):
    """The actor and critic, in the place of `ActorCriticPolicy`'s MLP extractor.

    They give the actions' means and the values outright, so the policy's own heads are identities.
    """

    def __init__(self, network: str, interface: EnvInterface, width: int) -> None:
        super().__init__()
        self.forward_actor: Any = make_actor(network, interface, width)
        self.forward_critic: Any = make_critic(network, interface, width, takes_action=False)
        # Where both networks read the same tokens, these are computed once.
        shares_tokens = network == "equivariant" and not interface.anchors
        self._token_shape = interface if shares_tokens else None

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        if self._token_shape is None:
            return self.forward_actor(observation), self.forward_critic(observation)
        tokens = tokenize(observation, self._token_shape)
        return self.forward_actor.from_tokens(tokens), self.forward_critic.from_tokens(tokens)


class EquivariantPolicy(_OwnNetworks, ActorCriticPolicy):
    """A policy for PPO or A2C whose weights serve any number of antennas and users.

    Pass `policy_kwargs={"settings": env.get_attr("settings")[0]}`, and if wanted, "width".
    `net_arch`, `activation_fn`, `ortho_init=True` and `use_sde` are refused.
    """

    def _check_arguments(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        given = inspect.signature(ActorCriticPolicy).bind(*args, **kwargs).arguments
        for name in "use_sde", "squash_output":
            if given.get(name):
                raise ValueError(
                    f"EquivariantPolicy cannot honour {name}=True: state-dependent noise has "
                    "weights for each antenna; leave it out, and set the noise with log_std_init"
                )
        for name, way_out in _MLP_ARGUMENTS.items():
            if given.get(name) not in (None, False):
                message = f"EquivariantPolicy cannot honour {name}: {way_out}; leave it out"
                if origin_of(given["observation_space"]):
                    raise ValueError(message)
                warnings.warn(message, stacklevel=2)  # the first release's models must load

    def _get_constructor_parameters(self) -> dict[str, Any]:
        standard = super()._get_constructor_parameters()
        network, _, width = self._blueprint
        return {name: value for name, value in standard.items() if name not in _MLP_ARGUMENTS} | {
            "share_features_extractor": self.share_features_extractor,
            "settings": self._settings,
            "network": network,
            "width": width,
        }

    def _for_environment(self, env: MovableAntennaEnv) -> "EquivariantPolicy":
        """This policy, or a copy with its weights for another M, K or `max_step`."""
        new, old = EnvInterface.of(env.settings), self._blueprint[1]
        if new[1:] == old[1:] and new.layout.shapes == old.layout.shapes:
            return self
        arguments = self._get_constructor_parameters()
        arguments["settings"] = env.settings
        arguments |= {"observation_space": env.observation_space, "action_space": env.action_space}
        policy = type(self)(**arguments)
        policy.load_state_dict(self.state_dict())
        return policy

    def _build(self, lr_schedule: Any) -> None:
        if self.features_dim != self._blueprint[1].layout.size:
            raise ValueError(
                "EquivariantPolicy cannot honour this features_extractor_class: it reads each "
                "part of the observation from its place; leave it out"
            )
        self.mlp_extractor = _ActorAndCritic(*self._blueprint)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.tensor([float(self.log_std_init)]))
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        _, interface, _ = self._blueprint
        distribution: Any = self.action_dist
        if interface.choices:
            return distribution.proba_distribution(latent_pi)
        return distribution.proba_distribution(latent_pi, _scaled_log_std(self.log_std, interface))

    @property
    def network(self) -> Any:
        """The actor: a torch module from observations to mean actions."""
        return self.mlp_extractor.forward_actor


class _OwnQNetworks(_OwnNetworks):
    """Replaces the Q-networks of an off-policy algorithm's critic with ours."""

    def make_critic(self, features_extractor: Any = None) -> Any:
        critic = super().make_critic(features_extractor)  # type: ignore[misc]
        for i in range(len(critic.q_networks)):
            critic.q_networks[i] = make_critic(*self._blueprint, takes_action=True)
            critic.add_module(f"qf{i}", critic.q_networks[i])
        return critic


class SacPolicy(_OwnQNetworks, SACPolicy):
    """SAC's policy with our networks, and one level of noise for every state."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi = make_actor(*self._blueprint, squashed=True)
        actor.mu = nn.Identity()
        actor.log_std = _SharedLogStd(_INITIAL_LOG_STD, self._blueprint[1])
        return actor

    @property
    def network(self) -> Any:
        """The actor: a torch module whose output's tanh is the deterministic action."""
        return self.actor.latent_pi


class Td3Policy(_OwnQNetworks, TD3Policy):
    """The policy of TD3 and DDPG with our networks."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(make_actor(*self._blueprint, squashed=True), nn.Tanh())
        return actor

    @property
    def network(self) -> Any:
        """The actor: a torch module whose output's tanh is the action."""
        return self.actor.mu[0]
