"""Actors and critics. They read flat observations, and know nothing of the training algorithm."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ma_gym._channels.supply import ChannelSupply
from ma_gym._envs.observation import ObservationLayout
from ma_gym._envs.simulation import action_size
from ma_gym._kernels.lookahead import PITCH, SIDE
from ma_gym._scenario import moves_rx, moves_tx
from ma_gym._settings import Settings

NETWORKS = ("equivariant", "mlp")
_STEP = 0.25  # wavelengths: the unit of moves inside a network, whatever `max_step` is
_VECTORS, _SCALARS = 6, 5


class Shape(NamedTuple):
    """What a network must know of an environment."""

    layout: ObservationLayout
    actions: int
    movers: slice  # of the antennas followed by the users
    stride: float  # max_step in the network's unit

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Shape":
        settings = Settings.from_keywords(keywords)
        scenario, antennas = settings.scenario, settings.scenario.num_antennas
        movers = slice(0 if moves_tx(scenario) else antennas, None if moves_rx(scenario) else antennas)
        layout = ObservationLayout(settings, ChannelSupply(settings).shape)
        return cls(layout, action_size(scenario), movers, settings.max_step / _STEP)

    @property
    def looks_ahead(self) -> bool:
        return "tx_lookahead" in self.layout.shapes


class Tokens(NamedTuple):
    """One entry for each base-station antenna and then each user: N in all."""

    vectors: Tensor  # [B,N,2,_VECTORS]; they turn when the plane is turned
    scalars: Tensor  # [B,N,_SCALARS]; they do not
    probes: Tensor | None  # [B,N,SIDE²]


def _shortened(vector: Tensor, softness: float) -> Tensor:
    """The same heading, with a length that saturates at 1."""
    return vector * torch.rsqrt(softness**2 + vector.square().sum(-1, keepdim=True))


def tokenize(observation: Tensor, shape: Shape) -> Tokens:
    parts = shape.layout.split(observation)
    tx, rx = parts["tx_position"], parts["rx_position"]

    def both(name: str) -> Tensor:
        return torch.cat([parts[f"tx_{name}"], parts[f"rx_{name}"]], 1)

    def users_only(values: Tensor) -> Tensor:
        return torch.cat([values.new_zeros(*tx.shape[:2], values.shape[-1]), values], 1)

    slope, neighbor = both("slope"), parts["tx_neighbor"]
    nearness = torch.exp(0.5 - 2 * neighbor.square().sum(-1, keepdim=True))
    velocity = parts.get("user_velocity", torch.zeros_like(rx)) * shape.stride
    vectors = [
        _shortened(slope, 0.4),
        _shortened(slope, 0.08),
        both("last_move") * shape.stride,
        torch.cat([2 * neighbor * nearness, torch.zeros_like(rx)], 1),
        both("position") ** 7,  # nonzero only near a wall
        users_only(8 * velocity),
    ]
    rate = parts["user_rate"][..., None]
    mean_rate = rate.mean(1, keepdim=True)
    own = [torch.ones_like(rate), 10 * (rate - mean_rate), parts["user_weight"][..., None] - 1]
    level = torch.tanh(8 * (mean_rate - 0.8)).expand(-1, slope.shape[1], -1)
    pace = velocity.norm(dim=-1).mean(1)[:, None, None].expand_as(level) * 8
    scalars = torch.cat([users_only(torch.cat(own, -1).clamp(-2, 2)), level, pace], -1)
    probes = both("lookahead").flatten(2) if shape.looks_ahead else None
    return Tokens(torch.stack(vectors, -1), scalars, probes)


def _products(a: Tensor, b: Tensor) -> Tensor:
    """The scalar products of each vector in a with each in b, flat."""
    x, y = a[..., 0, :, None] * b[..., 0, None, :], a[..., 1, :, None] * b[..., 1, None, :]
    return (x + y).flatten(2)


def _invariants(tokens: Tokens) -> Tensor:
    """Lengths, and angles to the slope and to the last move."""
    vectors = tokens.vectors
    products = _products(vectors[..., 1:3], vectors[..., 2:])
    features = [tokens.scalars, vectors.square().sum(2).sqrt(), products]
    if tokens.probes is not None:
        features.append(tokens.probes.amax(-1, keepdim=True))
    return torch.cat(features, -1)


def _num_invariants(shape: Shape) -> int:
    return _SCALARS + _VECTORS + 2 * (_VECTORS - 2) + shape.looks_ahead


class _Mixer(nn.Module):
    """A layer that all tokens share, and through which each hears the mean of all."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.own, self.common = nn.Linear(inputs, width), nn.Linear(inputs, width, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.own(x) + self.common(x.mean(1, keepdim=True)))


class _Chooser(nn.Module):
    """Attention over the look-ahead probes. The network sets how it trades gain for distance."""

    offsets: Tensor
    keys: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        axis = (torch.arange(SIDE) - SIDE // 2) * PITCH
        offsets = torch.cartesian_prod(axis, axis).flip(-1)
        distance = offsets.norm(dim=-1)
        keys = torch.stack([distance, (distance > 0).float(), *offsets.T])
        self.register_buffer("offsets", offsets, persistent=False)
        self.register_buffer("keys", keys, persistent=False)
        self.query = nn.Linear(width, 4)

    def forward(self, hidden: Tensor, probes: Tensor, last_move: Tensor) -> tuple[Tensor, Tensor]:
        """The expected offset [B,N,2] and gain [B,N,1] of the chosen place."""
        query = 8 * self.query(hidden)
        preference = torch.cat([query[..., 1:3], query[..., 3:] * last_move], -1) @ self.keys
        attention = torch.softmax(torch.addcmul(preference, query[..., :1], probes), -1)
        return attention @ self.offsets, (attention * probes).sum(-1, keepdim=True)


class EquivariantActor(nn.Module):
    """One small network shared by all antennas, so its weights serve any M and K.

    Each antenna's move is a learned mix of the vectors that it observes. Renumbering the antennas
    renumbers the moves; mirroring the plane, or turning it by a right angle, does the same to them.
    """

    def __init__(self, shape: Shape, width: int) -> None:
        super().__init__()
        self.shape = shape
        self.first = nn.Linear(_num_invariants(shape), width)
        self.chooser = _Chooser(width) if shape.looks_ahead else None
        self.second = _Mixer(width + 4 * shape.looks_ahead, width)
        self.gates = nn.Linear(width, _VECTORS + shape.looks_ahead + 1)
        with torch.no_grad():
            self.gates.weight *= 0.05
            self.gates.bias.zero_()

    def forward(self, observation: Tensor) -> Tensor:
        tokens = tokenize(observation, self.shape)
        hidden, vectors = torch.relu(self.first(_invariants(tokens))), tokens.vectors
        if self.chooser is not None:
            offset, gain = self.chooser(hidden, tokens.probes, vectors[..., 2])
            heading = _shortened(offset, _STEP)[..., None]
            vectors = torch.cat([vectors, heading], -1)
            agreement = _products(heading, torch.cat([vectors[..., 1:3], offset[..., None]], -1))
            hidden = torch.cat([hidden, gain, agreement], -1)
        gates = self.gates(self.second(hidden))
        move = (vectors * gates[..., None, :-1]).sum(-1)
        # A learned dead zone lets an antenna stand quite still where moving costs.
        dead_zone = 0.1 * gates[..., -1:].abs()
        move = move * torch.relu(1 - dead_zone * torch.rsqrt(move.square().sum(-1, True) + 1e-12))
        return move[:, self.shape.movers].flatten(1) / self.shape.stride


class EquivariantCritic(nn.Module):
    """The mean of the antennas' own values, of a state or of a state and an action."""

    def __init__(self, shape: Shape, width: int, takes_action: bool) -> None:
        super().__init__()
        self.shape, self.takes_action = shape, takes_action
        self.layers = nn.Sequential(
            nn.Linear(_num_invariants(shape) + takes_action * (_VECTORS + 1), width),
            nn.ReLU(),
            _Mixer(width, width),
            nn.Linear(width, 1),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        size = self.shape.layout.size
        tokens = tokenize(inputs[:, :size], self.shape)
        features = _invariants(tokens)
        if self.takes_action:
            move = torch.zeros_like(tokens.vectors[..., :1])
            move[:, self.shape.movers] = inputs[:, size:].reshape(len(inputs), -1, 2, 1)
            features = torch.cat([features, _products(move, torch.cat([tokens.vectors, move], -1))], -1)
        return self.layers(features).mean(1) * 4


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), nn.Linear(width, outputs)
    )


class MlpActor(nn.Module):
    """A two-layer perceptron beside a linear map, for one M and K."""

    def __init__(self, shape: Shape, width: int) -> None:
        super().__init__()
        self.hidden = _mlp(shape.layout.size, width, shape.actions)
        self.direct = nn.Linear(shape.layout.size, shape.actions, bias=False)
        nn.init.zeros_(self.direct.weight)

    def forward(self, observation: Tensor) -> Tensor:
        return self.direct(observation) + 0.1 * self.hidden(observation)


def make_actor(network: str, shape: Shape, width: int) -> nn.Module:
    if network == "mlp":
        return MlpActor(shape, width)
    if "tx_slope" not in shape.layout.shapes:
        raise ValueError("the equivariant network needs the slope; use observation='local' or an MLP")
    return EquivariantActor(shape, width)


def make_critic(network: str, shape: Shape, width: int, takes_action: bool) -> nn.Module:
    if network == "mlp":
        return _mlp(shape.layout.size + takes_action * shape.actions, width, 1)
    return EquivariantCritic(shape, width, takes_action)
