"""From a channel to its beamformer, its rates and the slope of their weighted sum."""

import math
from typing import NamedTuple

import numpy as np

from ma_gym._kernels.arrays import Paths, Problem, zeros
from ma_gym._kernels.elementary import LN2, log1p, square
from ma_gym._kernels.field import Field, chain_rule, new_field
from ma_gym._kernels.jit import entry_kernel, inlined, kernel, spliced
from ma_gym._kernels.lanes import WIDTH, load, pair, splat, store, total
from ma_gym._kernels.loads import Loads, new_loads, optimise_loads
from ma_gym._kernels.matrices import energy, fill_gram, inner, rescale


class Link(NamedTuple):
    """Everything computed at one layout."""

    field: Field
    loads: Loads
    beams: np.ndarray  # [K,M]: W transposed
    rates: np.ndarray  # [K] in bit/s/Hz
    tx_slope: np.ndarray  # [M] in nats per wavelength
    rx_slope: np.ndarray  # [K]


def new_link(problem: Problem, paths: Paths) -> Link:
    users, antennas = problem.rx.size, problem.tx.size
    return Link(
        field=new_field(problem, paths),
        loads=new_loads(users),
        beams=zeros(users, antennas),
        rates=zeros(users, dtype=float),
        tx_slope=zeros(antennas),
        rx_slope=zeros(users),
    )


@inlined
def _strength(weights: np.ndarray, state: Loads, k: int) -> float:
    """|α_k u_k v_k| of the paper's update of w_k, up to a factor that all users share."""
    return math.sqrt(weights[k] * state.loads[k] / state.errors[k])


@inlined
def form_beams(channel: np.ndarray, weights: np.ndarray, state: Loads, beams: np.ndarray) -> float:
    """Set the beams H (I + ΛG)⁻¹ diag(strength) at unit power; return their norm before that."""
    for j in range(len(channel)):
        strength = _strength(weights, state, j)
        for m in range(0, channel.shape[1], WIDTH):
            beam = splat(0j)
            for k in range(len(channel)):
                beam += load(channel, (k, m)) * state.inverse[k, j]
            store(beams, (j, m), beam * strength)
    norm = math.sqrt(energy(beams))
    rescale(beams, 1.0 / norm if norm > 0.0 else 0.0)
    return norm


@spliced
def beamform(channel: np.ndarray, weights: np.ndarray, state: Loads, beams: np.ndarray) -> float:
    """Set the WMMSE beams for a channel; return what `form_beams` does."""
    fill_gram(channel, state.gram)
    optimise_loads(weights, state)
    return form_beams(channel, weights, state, beams)


@entry_kernel
def wmmse_beams(channel: np.ndarray, weights: np.ndarray, state: Loads, beams: np.ndarray) -> None:
    beamform(channel, weights, state, beams)


@inlined
def fill_rates(
    channel: np.ndarray, beams: np.ndarray, weights: np.ndarray, rates: np.ndarray
) -> float:
    """Set log₂(1 + SINR_k) for each user, and return the weighted sum."""
    for k in range(len(channel)):
        signal, interference = 0.0, 1.0
        for j in range(len(channel)):
            power = square(inner(channel, k, beams, j))
            if j == k:
                signal = power
            else:
                interference += power
        rates[k] = signal / interference
    weighted = splat(0.0)
    for k in range(0, len(channel), WIDTH):
        rate = log1p(load(rates, k)) * (1 / LN2)
        store(rates, k, rate)
        weighted += rate * load(weights, k)
    return total(weighted)


@kernel
def fill_slopes(weights: np.ndarray, norm: float, link: Link) -> None:
    """Set the slope of the weighted sum rate for each antenna; `norm` comes from `form_beams`.

    The loads are optimal, so their change does not count: the derivative by conj(H) is
    H N⁻¹ diag(α λ / e) N⁻ᴴ with N = I + ΛG, and its first factors are the beams.
    """
    users, antennas = link.beams.shape
    for m in range(0, antennas, WIDTH):
        store(link.tx_slope, m, 0j)
    strengths = link.loads.proposal
    for j in range(users):
        strengths[j] = norm * _strength(weights, link.loads, j)
    for k in range(users):
        rx_x = rx_y = splat(0.0)
        for m in range(0, antennas, WIDTH):
            pull = splat(0j)
            for j in range(users):
                pull += load(link.beams, (j, m)) * (
                    link.loads.inverse[k, j].conjugate() * strengths[j]
                )
            slope = pair(
                chain_rule(link.field, 0, k, m, pull), chain_rule(link.field, 1, k, m, pull)
            )
            store(link.tx_slope, m, load(link.tx_slope, m) + slope)
            rx_x += chain_rule(link.field, 2, k, m, pull)
            rx_y += chain_rule(link.field, 3, k, m, pull)
        link.rx_slope[k] = total(pair(rx_x, rx_y))


@inlined
def sensitivity(weights: np.ndarray, state: Loads) -> float:
    """Σ α_k·SINR_k/(1 + SINR_k): nats gained per e-fold of power, the natural unit of a change."""
    terms = splat(0.0)
    for k in range(0, len(weights), WIDTH):
        terms += (
            load(weights, k) * load(state.loads, k) * load(state.gains, k) * load(state.errors, k)
        )
    return max(total(terms), 1e-200)
