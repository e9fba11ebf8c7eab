"""Stable-Baselines3 policies around our actors and critics."""

from collections.abc import Mapping
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from agents.movable._networks import make_actor, make_critic
from agents.movable._tokens import Shape, tokenize


class _Networks:
    """Takes our keywords off a policy's, and builds its networks."""

    def __init__(
        self,
        *args: Any,
        settings: Mapping[str, Any],
        network: str = "equivariant",
        width: int = 32,
        **kwargs: Any,
    ) -> None:
        self._blueprint = network, Shape.of(settings), width
        if args[0].shape != (self._blueprint[1].layout.size,):
            raise ValueError("policy_kwargs['settings'] are not those of the environment")
        super().__init__(*args, **kwargs)


class _SharedSpread(nn.Module):
    """One log standard deviation for every entry of the action."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = nn.Parameter(torch.tensor([value]))

    def forward(self, means: Tensor) -> Tensor:
        return self.value.expand_as(means)


class _Pair(nn.Module):
    """What `ActorCriticPolicy` calls its MLP extractor, here giving means and values outright."""

    def __init__(self, network: str, shape: Shape, width: int) -> None:
        super().__init__()
        self.forward_actor: Any = make_actor(network, shape, width)
        self.forward_critic: Any = make_critic(network, shape, width, takes_action=False)
        self._token_shape = shape if network == "equivariant" else None

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        if self._token_shape is None:
            return self.forward_actor(observation), self.forward_critic(observation)
        tokens = tokenize(observation, self._token_shape)
        return self.forward_actor.from_tokens(tokens), self.forward_critic.from_tokens(tokens)


class EquivariantPolicy(_Networks, ActorCriticPolicy):
    """A policy for PPO or A2C whose weights serve any number of antennas and users.

    Pass `policy_kwargs={"settings": env.get_attr("settings")[0]}`, and if wanted, "width".
    """

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = _Pair(*self._blueprint)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.tensor([float(self.log_std_init)]))
        self.optimizer = self.optimizer_class(
            self.parameters(),
            lr=lr_schedule(1),
            **self.optimizer_kwargs,  # type: ignore[call-arg]
        )

    @property
    def network(self) -> Any:
        """The actor: a torch module from observations to mean actions."""
        return self.mlp_extractor.forward_actor


def _with_our_critics(critic: ContinuousCritic, blueprint: tuple[str, Shape, int]) -> Any:
    critic.q_networks = [make_critic(*blueprint, takes_action=True) for _ in critic.q_networks]
    for i, network in enumerate(critic.q_networks):
        critic.add_module(f"qf{i}", network)
    return critic


class SacPolicy(_Networks, SACPolicy):
    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi, actor.mu = make_actor(*self._blueprint), nn.Identity()
        actor.log_std = _SharedSpread(-1.0)
        return actor

    def make_critic(self, features_extractor: Any = None) -> Any:
        return _with_our_critics(super().make_critic(features_extractor), self._blueprint)

    @property
    def network(self) -> Any:
        return self.actor.latent_pi


class Td3Policy(_Networks, TD3Policy):
    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(make_actor(*self._blueprint), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> Any:
        return _with_our_critics(super().make_critic(features_extractor), self._blueprint)

    @property
    def network(self) -> Any:
        return self.actor.mu[0]
