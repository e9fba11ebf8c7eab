"""An observation as N tokens: one for each antenna of the base station, and then of the users.

A token holds the features of one antenna. The axes of the batch (B) and of the tokens (N) come
last, so that torch's loops run along long rows. The look-ahead has P probes for each token.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.movable._nets.anchors import Anchors
from ma_gym._channels.batch import PathShape
from ma_gym._envs.core.actions import ActionLayout
from ma_gym._envs.core.observation import ObservationLayout
from ma_gym._kernels.stepping.observe import RATE_UNIT
from ma_gym._problem.geometry import free_axes
from ma_gym._problem.settings import Settings
from ma_gym._sources.supply import ChannelSupply

STEP = 0.25  # wavelengths: the unit of moves inside a network, whatever `max_step` is
VECTORS, INVARIANTS = 6, 19  # how many of each `tokenize` gives a token
SLOPE, LAST_MOVE, VELOCITY = 1, 2, 5  # indices among the vectors

# These scales bring each feature to about ±1 in the default scenario. Weights depend on them.
_STEEP, _GENTLE = 0.4, 0.08  # slopes at which two headings saturate: far from a peak, and near it
_VELOCITY_GAIN = 8  # the tracking preset's users move a fifth of a STEP at a time
_REPULSION_GAIN = 2  # makes a neighbour at half a wavelength a vector of length 1
_REPULSION_DECAY = 2  # per square wavelength, so that one a whole wavelength off hardly counts
_AT_TOUCH = _REPULSION_DECAY * 0.5**2  # the exponent at half a wavelength
_LEAST_EXPONENT = -20  # keeps far neighbours from giving denormal numbers, which are slow
_NEAR_WALL = 0.8  # of the way from the centre
_WALL_GAIN = 5  # 1/(1 − _NEAR_WALL), which gives 1 at the wall
_USER_CLIP = 2  # bit/s/Hz from the users' mean, past which a user is simply ahead or behind
_USUAL_RATE, _RATE_SHARPNESS = 0.8, 8  # the mean observed rate at 15 dB, and 1/its usual range


class EnvInterface(NamedTuple):
    """What a network must know of an environment: the layouts of its observation and action."""

    layout: ObservationLayout
    outputs: int  # one for each entry of the action, or for each choice of a discrete entry
    movers: slice  # the tokens that the action moves
    step_scale: float  # max_step / STEP
    entries: tuple[int, ...] | None = (
        None  # of the movers' (x, y), if lines or fixed users lack some
    )
    axes: tuple[tuple[int, ...], ...] = ((0, 1), (0, 1))  # along which each side can move
    choices: tuple[int, ...] | None = None  # for each entry of a discrete action
    anchors: Anchors | None = None
    only_moves: bool = True  # whether the action says nothing but where antennas go, as (x, y)
    cost: float = 0.0  # of moving by a wavelength, over the largest weight

    @classmethod
    def of(cls, settings: Settings | Mapping[str, Any]) -> "EnvInterface":
        """From an environment's settings, which may be given as keywords."""
        if not isinstance(settings, Settings):
            settings = Settings.from_keywords(settings)
        scenario = settings.scenario
        actions = ActionLayout(settings)
        paths = PathShape(scenario.num_tx_paths, scenario.num_rx_paths, False)
        # No other observation depends on the channels, whose file may be gone.
        if settings.observation == "full":
            paths = ChannelSupply(settings).shape
        layout = ObservationLayout(settings, paths)
        choices = None if actions.choices is None else tuple(actions.choices.tolist())
        has_all_entries = len(actions.entries) == actions.spans.size
        return cls(
            layout=layout,
            outputs=sum(choices) if choices else actions.size,
            movers=actions.movers,
            step_scale=settings.max_step / STEP,
            entries=None if has_all_entries else tuple(actions.entries.tolist()),
            axes=tuple(tuple(free_axes(r)) for r in (scenario.tx_region, scenario.rx_region)),
            choices=choices,
            anchors=Anchors.of(settings, actions, layout),
            only_moves=not choices and scenario.beamforming != "agent",
            cost=settings.movement_cost / max(scenario.user_weights),
        )

    @property
    def noise_scales(self) -> np.ndarray:
        """The size of one unit of exploration noise, in each entry of a continuous action."""
        return np.array(self.anchors.scales) if self.anchors else np.ones(self.outputs)

    @property
    def looks_ahead(self) -> bool:
        return "tx_lookahead" in self.layout.shapes


class Tokens(NamedTuple):
    """The features of a batch's tokens, by how they change when the plane is rotated."""

    vectors: Tensor  # [VECTORS,2,B,N]; they rotate with the plane
    invariants: Tensor  # [INVARIANTS,B,N]; they do not. The look-ahead adds one: the best probe.
    probes: Tensor | None  # [B,N,P]: the look-ahead's gains, if it is observed


def dot(a: Tensor, b: Tensor) -> Tensor:
    """The scalar products [...,B,N] of vectors [...,2,B,N]."""
    return torch.addcmul(a[..., 0, :, :] * b[..., 0, :, :], a[..., 1, :, :], b[..., 1, :, :])


def saturated(vector: Tensor, softness: float) -> Tensor:
    """v/√(softness² + |v|²): the same direction, with a length that saturates at 1."""
    return vector * torch.rsqrt(softness**2 + dot(vector, vector))


def split_by_antenna(observation: Tensor, interface: EnvInterface) -> dict[str, Tensor]:
    """The parts of observations [B,size], with a user's given to each of its R antennas.

    Each has an equal share of the user's rate, so that it resembles a user with one antenna.
    """
    parts = interface.layout.split(observation)
    each = parts["rx_position"].shape[1] // parts["user_weight"].shape[1]
    if each > 1:
        parts["user_rate"] = parts["user_rate"] / each
        for name in parts.keys() & {"user_rate", "user_weight", "user_velocity"}:
            parts[name] = parts[name].repeat_interleave(each, dim=1)
    return parts


def tokenize(
    observation: Tensor, interface: EnvInterface, velocity_gain: float = _VELOCITY_GAIN
) -> Tokens:
    """Compute the tokens of flat observations [B,size].

    The vectors are the slope saturated in two ways, the last move, the offset to the nearest
    neighbour (which fades with distance), the nearness of the walls, and a user's velocity. The
    invariants are three of a user (a flag, its rate's lead over the mean, its weight), two of the
    episode (the mean rate and speed), the vectors' lengths, and eight of their scalar products.
    """
    parts = split_by_antenna(observation, interface)
    antennas = parts["tx_position"].shape[1]
    absent = torch.zeros_like(parts["rx_position"])  # for a part that the users do not have

    for name, free in zip(("tx_slope", "rx_slope"), interface.axes, strict=True):
        if len(free) < 2:  # a slope across a line leads nowhere
            parts[name] = parts[name] * observation.new_tensor([0 in free, 1 in free])

    def both_sides(name: str) -> Tensor:
        joined = torch.cat([parts[f"tx_{name}"], parts.get(f"rx_{name}", absent)], 1)
        return joined.permute(2, 0, 1).contiguous()

    def users_only(values: Tensor) -> Tensor:
        return torch.nn.functional.pad(values, (antennas, 0))

    slope, neighbor, position = map(both_sides, ("slope", "neighbor", "position"))
    velocity = parts.get("user_velocity", absent).permute(2, 0, 1)
    velocity = velocity * (velocity_gain * interface.step_scale)
    nearness = _AT_TOUCH - _REPULSION_DECAY * dot(neighbor, neighbor)
    vectors = torch.stack([
        saturated(slope, _STEEP),
        saturated(slope, _GENTLE),
        both_sides("last_move") * interface.step_scale,
        neighbor * (_REPULSION_GAIN * torch.exp(nearness.clamp(min=_LEAST_EXPONENT))),
        position * (position.abs() - _NEAR_WALL).relu() * _WALL_GAIN,
        users_only(velocity),
    ])  # fmt: skip

    rate = parts["user_rate"]
    mean_rate = rate.mean(1, keepdim=True)
    lead = RATE_UNIT * (rate - mean_rate)
    of_user = torch.stack([torch.ones_like(rate), lead, parts["user_weight"] - 1])
    speed = dot(velocity, velocity).sqrt().mean(1, keepdim=True)
    of_episode = torch.stack([torch.tanh(_RATE_SHARPNESS * (mean_rate - _USUAL_RATE)), speed])
    invariants = [
        users_only(of_user.clamp(-_USER_CLIP, _USER_CLIP)),
        of_episode.expand(-1, *slope.shape[1:]),
        dot(vectors, vectors).sqrt(),
        dot(vectors[SLOPE], vectors[LAST_MOVE:]),
        dot(vectors[LAST_MOVE], vectors[LAST_MOVE:]),
    ]
    probes = None
    if interface.looks_ahead:
        probes = torch.cat([parts["tx_lookahead"], parts["rx_lookahead"]], 1).flatten(2)
        invariants.append(probes.amax(-1)[None])
    return Tokens(vectors, torch.cat(invariants), probes)
