"""The channel and the rates in torch, for training straight through them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.movable._torch.beams import BEAMFORMERS
from ma_gym import Channel, Scenario
from ma_gym._channels.batch import ChannelBatch
from ma_gym._checks import with_plain_containers
from ma_gym._kernels.packing import check_paper_model
from ma_gym._problem.scenario import controls_power


class Rates(NamedTuple):
    """The fields of `ma_gym.Score` of the same names, as tensors."""

    weighted_sum_rate: Tensor
    user_rates: Tensor
    beamformer: Tensor
    channel_matrix: Tensor


class DifferentiableModel(torch.nn.Module):
    """Channels as a torch module, from positions to rates. `to` moves it to another device.

    It does not check the constraints: bound the positions, penalise their spacing, and `repair`.
    It serves channels of paths, in the downlink to users with one antenna.

    Args:
        channels: a channel, or a list of N, whose numbers of paths may differ.
        scenario: the powers, the weights and the beamformer.
        dtype: `torch.float64`, in which it equals `ma_gym.score`, or `torch.float32`.
        device: where its tensors lie.
    """

    tx_directions: Tensor  # [N,K,Lt,2]
    rx_directions: Tensor  # [N,K,Lr,2]
    # Σ [N,K,Lt,Lr,2] or its diagonal [N,K,L,2], times √(P/σ²). The last axis holds the real and
    # imaginary parts, so that `to` converts them.
    path_gains: Tensor
    weights: Tensor  # [K]: α

    def __init__(
        self,
        channels: Channel | Sequence[Channel],
        scenario: Scenario,
        *,
        dtype: torch.dtype = torch.float64,
        device: Any = None,
    ) -> None:
        super().__init__()
        channels = with_plain_containers(channels)
        self._batched = isinstance(channels, list | tuple)
        listed: Any = channels if self._batched else [channels]
        if not listed:
            raise ValueError("the list of channels is empty; give at least one")
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype={dtype} must be torch.float64 or torch.float32")
        for channel in listed:
            check_paper_model(channel, scenario, "DifferentiableModel")
        self.scenario = scenario
        batch = ChannelBatch.of(listed)
        # With P = σ² = 1, physical gains of 1e-10 do not underflow in single precision.
        self._amplitude = math.sqrt(scenario.max_power / scenario.noise_power)
        gains = batch.gains * self._amplitude
        arrays = {
            "tx_directions": batch.tx_directions,
            "rx_directions": batch.rx_directions,
            "path_gains": np.stack([gains.real, gains.imag], axis=-1),
            "weights": np.array(scenario.user_weights),
        }
        for name, array in arrays.items():
            tensor = torch.tensor(array, dtype=dtype, device=device)
            self.register_buffer(name, tensor, persistent=False)

    def forward(self, tx_positions: Any, rx_positions: Any, beamformer: Any = None) -> Rates:
        """The rates at positions [N,M,2] and [N,K,2]. One without the batch axis serves all.

        Args:
            tx_positions: in wavelengths.
            rx_positions: the same for the users.
            beamformer: W [N,M,K] in √watts, whose power is not checked. By default, the
                scenario's; where the agent chooses it, WMMSE's. Under "min_rate" and
                "least_power" it must be given.
        """
        antennas, users = self.scenario.num_antennas, self.scenario.num_users
        root_power = self.scenario.max_power**0.5
        real = self.weights.dtype
        tx = self._check_tensor("tx_positions", tx_positions, (antennas, 2), real)
        rx = self._check_tensor("rx_positions", rx_positions, (users, 2), real)
        given = [tx, rx]
        if beamformer is not None:
            w = self._check_tensor("beamformer", beamformer, (antennas, users), real.to_complex())
            given.append(w)
        sizes = [len(self.path_gains), *(len(tensor) for tensor in given if tensor.ndim == 3)]
        if len(set(sizes) - {1}) > 1:
            raise ValueError(f"the channels and arguments have batches of {sizes}; make them equal")

        h = self._channel_matrices(tx, rx)
        w = self._scenario_beams(h) if beamformer is None else w / root_power
        h, w = torch.broadcast_tensors(h, w)
        amplitudes = h.mH @ w
        received = amplitudes.real**2 + amplitudes.imag**2
        off_diagonal = 1 - torch.eye(users, dtype=real, device=h.device)
        sinr = received.diagonal(dim1=1, dim2=2) / (1 + (received * off_diagonal).sum(-1))
        rates = torch.log1p(sinr) / math.log(2)
        result = Rates(rates @ self.weights, rates, w * root_power, h / self._amplitude)
        has_batch_axis = self._batched or len(sizes) > 1
        return result if has_batch_axis else Rates(*(part[0] for part in result))

    def _check_tensor(
        self, name: str, value: Any, shape: tuple[int, int], dtype: torch.dtype
    ) -> Tensor:
        """Return the argument `name` as a tensor of `shape` or [N,*shape], on this device."""
        tensor = value if isinstance(value, Tensor) else torch.tensor(np.array(value))
        if tensor.ndim not in (2, 3) or tensor.shape[-2:] != shape:
            raise ValueError(
                f"{name} has shape {tuple(tensor.shape)}; it must have shape {shape}, or (N, "
                f"{shape[0]}, {shape[1]}) for a batch"
            )
        if tensor.is_complex() and not dtype.is_complex:
            raise ValueError(f"{name} must hold real numbers, not {tensor.dtype}")
        return tensor.to(self.weights.device, dtype)

    def _channel_matrices(self, tx: Tensor, rx: Tensor) -> Tensor:
        """H [N,M,K] with P = σ² = 1, whose column k is the paper's h_k = F_kᴴ Σ_k g_k."""
        gains = torch.view_as_complex(self.path_gains)
        g = _phasors(self.rx_directions @ rx[..., None])  # [N,K,Lr,1]
        incident = gains[..., None] * g if gains.ndim == 3 else gains @ g  # [N,K,Lt,1]
        f = _phasors(-self.tx_directions @ tx.mT.unsqueeze(-3))  # [N,K,Lt,M]
        return (f * incident).sum(2).mT

    def _scenario_beams(self, h: Tensor) -> Tensor:
        """W [N,M,K] by the scenario's beamformer, for H [N,M,K], both with P = σ² = 1."""
        choice = self.scenario.beamforming
        if callable(choice):
            raise ValueError(
                "the scenario's beamforming is a function on NumPy arrays, through which no "
                "gradient passes; compute W in torch, and give it as the beamformer"
            )
        if controls_power(self.scenario):
            raise ValueError(
                f"DifferentiableModel has the sum rate's beams, not those of objective="
                f"{self.scenario.objective!r}; give W as the beamformer, or take the slopes of "
                "ma_gym.score"
            )
        return BEAMFORMERS["wmmse" if choice == "agent" else choice](h, self.weights)


def _phasors(wavelengths: Tensor) -> Tensor:
    """exp(j2π·x) for path differences x in wavelengths."""
    phases = 2 * math.pi * wavelengths
    return torch.complex(phases.cos(), phases.sin())
