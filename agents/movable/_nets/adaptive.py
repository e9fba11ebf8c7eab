"""A shared network that is also told its scenario, so that one set of weights suits many."""

import math

import torch
from torch import Tensor

from agents.movable._nets import layers, tokens
from agents.movable._nets.layers import ProbeReader, TokenLayer
from agents.movable._nets.tokens import LAST_MOVE, SLOPE, STEP, VELOCITY, EnvInterface, Tokens, dot
from ma_gym._kernels.stepping.lookahead import PROBES_PER_AXIS
from ma_gym._kernels.stepping.observe import RATE_UNIT

# These scales bring each feature to about ±1 over the usual scenarios. Weights depend on them.
_VELOCITY_GAIN = 2  # users who travel a STEP at a time are past following
_USUAL_ANTENNAS, _USUAL_USERS = 16, 4
_USUAL_RATE = 8.0  # bit/s/Hz for a user, at 15 dB
_COST_GAIN = 0.5  # on the logarithm of the cost, which is about 11 for a tracking antenna
_LEAST_SENSITIVITY = 1e-3  # bit/s/Hz, for when nobody is served
_PROBE_CLIP = 2.0  # on the four nearest probes, where a place that is taken would read far lower

_CENTRE = PROBES_PER_AXIS * PROBES_PER_AXIS // 2
_NEAREST = [_CENTRE - PROBES_PER_AXIS, _CENTRE - 1, _CENTRE + 1, _CENTRE + PROBES_PER_AXIS]
_SCENARIO_FEATURES = 7  # those that `_scenario_features` returns
_QUERIES = 6  # for a probe's gain, its distance and moving at all, and for three headings
_CHOICE_FEATURES = 6  # the chosen probe's gain, its lead, and its heading's four products


class AdaptiveActor(ProbeReader):
    """Like `EquivariantActor` with the look-ahead, and with the same symmetries.

    Each token is also told M, K, how high the rates are, and what a move costs. It reads the mean
    features of the antennas and of the users apart, and how its chosen probe compares with the best
    on its side. The layer `own` reads a token's own features, and `common` the two means.
    """

    def __init__(self, interface: EnvInterface, width: int) -> None:
        super().__init__()
        self.shape = interface  # its name in released pickles
        self.first = TokenLayer(tokens.INVARIANTS + 1 + _SCENARIO_FEATURES, width)
        self.query = TokenLayer(width, _QUERIES)
        self.own = TokenLayer(width + _CHOICE_FEATURES, width)
        self.common = TokenLayer(2 * (width + _CHOICE_FEATURES), width)
        self.gates = layers.gate_layer(width, tokens.VECTORS + 2)

    def forward(self, observation: Tensor) -> Tensor:
        parts = tokens.split_by_antenna(observation, self.shape)
        inputs = tokens.tokenize(observation, self.shape, _VELOCITY_GAIN)
        positions = torch.cat([parts["tx_position"], parts["rx_position"]], 1).permute(2, 0, 1)
        sides = [parts["tx_position"].shape[1], parts["rx_position"].shape[1]]
        scenario = _scenario_features(parts, inputs, self.shape.cost)
        hidden = self.first(torch.cat([inputs.invariants, scenario])).relu_()

        offset, gain = self._choose(hidden, inputs, positions)
        heading = tokens.saturated(offset, STEP)
        lead = torch.cat([side - side.amax(-1, keepdim=True) for side in gain.split(sides, -1)], -1)
        others = torch.stack([*(inputs.vectors[i] for i in (SLOPE, LAST_MOVE, VELOCITY)), offset])
        hidden = torch.cat([hidden, gain, lead, dot(heading, others)])

        means = torch.cat([side.mean(-1, keepdim=True) for side in hidden.split(sides, -1)])
        hidden = (self.own(hidden) + self.common(means)).relu_()
        vectors = torch.cat([inputs.vectors, heading[None], positions[None]])
        return layers.gated_action(vectors, self.gates(hidden), self.shape)

    def _choose(self, hidden: Tensor, inputs: Tokens, positions: Tensor) -> tuple[Tensor, Tensor]:
        """Attend over the probes, and return the expected offset [2,B,N] and gain [1,B,N]."""
        assert inputs.probes is not None
        queries = layers.QUERY_GAIN * self.query(hidden)
        sharpness, distance, moving, onward, with_user, outward = queries
        last_move, velocity = inputs.vectors[LAST_MOVE], inputs.vectors[VELOCITY]
        direction = onward * last_move + with_user * velocity + outward * positions
        query = torch.stack([distance, moving, *direction], -1)
        return self.attend(inputs.probes, sharpness, query)


def _scenario_features(parts: dict[str, Tensor], inputs: Tokens, movement_cost: float) -> Tensor:
    """What tells one scenario from another, for each token: [_SCENARIO_FEATURES,B,N].

    They are the mean rate, the highest speed, the cost of moving, the mean of the four nearest
    probes, and M, K and K/M.
    """
    assert inputs.probes is not None
    antennas, users = parts["tx_position"].shape[1], parts["rx_position"].shape[1]
    rates = RATE_UNIT * parts["user_rate"]
    velocity = inputs.vectors[VELOCITY]
    level = torch.log((1 + rates.mean(1, keepdim=True)) / (1 + _USUAL_RATE))
    speed = dot(velocity, velocity).amax(1, keepdim=True).sqrt()

    # The cost of a wavelength in the probes' unit, which is the sensitivity over the side's count.
    sensitivity = (parts["user_weight"] * (1 - torch.exp2(-rates))).sum(1, keepdim=True)
    sensitivity = (sensitivity / math.log(2)).clamp(min=_LEAST_SENSITIVITY)
    counts = rates.new_tensor([antennas] * antennas + [users] * users)
    cost = _COST_GAIN * torch.log1p(movement_cost * counts / sensitivity)

    curvature = inputs.probes[..., _NEAREST].clamp(-_PROBE_CLIP, _PROBE_CLIP).mean(-1)
    log_sizes = math.log(antennas / _USUAL_ANTENNAS), math.log(users / _USUAL_USERS)
    sizes = rates.new_tensor([*log_sizes, min(users / antennas, 1)])
    return torch.stack(torch.broadcast_tensors(level, speed, cost, curvature, *sizes))
