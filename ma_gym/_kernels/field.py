"""The field-response model: channels and their derivatives at given positions."""

from typing import NamedTuple

import numpy as np

from ma_gym._kernels.arrays import DIAGONAL, RX_PATHS, TX_PATHS, Paths, Problem, zeros
from ma_gym._kernels.elementary import TWO_PI, phasor
from ma_gym._kernels.jit import inlined, kernel
from ma_gym._kernels.lanes import WIDTH, Lanes, dot, imag, load, numbered, real, splat, store, where


class Field(NamedTuple):
    """The channel at one layout. Matrices are [K,M], the transpose of the paper's H."""

    channel: np.ndarray
    derivatives: np.ndarray  # [4,K,M]: by the antenna's x and y, then the user's; over j2π
    actual: np.ndarray  # the true channel, where `channel` comes from estimated paths
    arrival: np.ndarray  # [K,Lr]: g_k
    incident: np.ndarray  # [K,4,Lt]: Σ_k g_k; its derivatives over j2π; and the true Σ_k g_k


def new_field(problem: Problem, paths: Paths) -> Field:
    users, antennas = problem.rx.size, problem.tx.size
    return Field(
        channel=zeros(users, antennas),
        derivatives=zeros(4, users, antennas),
        actual=zeros(users, antennas),
        arrival=zeros(users, paths.rx_directions.shape[-1]),
        incident=zeros(users, 4, paths.tx_directions.shape[-1]),
    )


@inlined
def _through_paths(gains: np.ndarray, paths: Paths, field: Field, k: int, first: int) -> Lanes:
    """Σ_k g_k and its two derivatives, on the transmit paths from `first` on."""
    if paths.sizes[k, DIAGONAL]:
        b = load(gains, (k, 0, first)) * load(field.arrival, (k, first))
        directions = load(paths.rx_directions, (k, first))
        return b, b * real(directions), b * imag(directions)
    b = by_x = by_y = splat(0j)
    for r in range(paths.sizes[k, RX_PATHS]):
        term = load(gains, (k, r, first)) * field.arrival[k, r]
        b += term
        by_x += term * paths.rx_directions[k, r].real
        by_y += term * paths.rx_directions[k, r].imag
    return b, by_x, by_y


@inlined
def place_user(paths: Paths, amplitude: float, k: int, position: complex, field: Field) -> None:
    """Set user k's arrival and incident vectors for its antenna at `position`."""
    for r in range(0, paths.sizes[k, RX_PATHS], WIDTH):
        g = phasor(dot(load(paths.rx_directions, (k, r)), position))
        store(field.arrival, (k, r), g * amplitude)
    for first in range(0, paths.sizes[k, TX_PATHS], WIDTH):
        b, by_x, by_y = _through_paths(paths.gains, paths, field, k, first)
        store(field.incident, (k, 0, first), b)
        store(field.incident, (k, 1, first), by_x)
        store(field.incident, (k, 2, first), by_y)


@inlined
def channel_at(paths: Paths, field: Field, k: int, points: Lanes) -> Lanes:
    """User k's channel f_k(t)ᴴ Σ_k g_k from base-station antennas at `points`."""
    h = splat(0j)
    for path in range(paths.sizes[k, TX_PATHS]):
        h += phasor(dot(points, -paths.tx_directions[k, path])) * field.incident[k, 0, path]
    return h


@kernel
def fill_field(
    problem: Problem,
    paths: Paths,
    true_gains: np.ndarray,
    estimated: bool,
    tx: np.ndarray,
    rx: np.ndarray,
    field: Field,
) -> None:
    """Compute the channel and its derivatives; if `paths` is estimated, the true channel too."""
    for k in range(problem.rx.size):
        place_user(paths, problem.amplitude, k, rx[k], field)
        for first in range(0, paths.sizes[k, TX_PATHS] if estimated else 0, WIDTH):
            b = _through_paths(true_gains, paths, field, k, first)[0]
            store(field.incident, (k, 3, first), b)
    for k in range(problem.rx.size):
        for m in range(0, problem.tx.size, WIDTH):
            points = load(tx, m)
            h = tx_x = tx_y = rx_x = rx_y = actual = splat(0j)
            for path in range(paths.sizes[k, TX_PATHS]):
                direction = -paths.tx_directions[k, path]
                f = phasor(dot(points, direction))
                term = f * field.incident[k, 0, path]
                h += term
                tx_x += term * direction.real
                tx_y += term * direction.imag
                rx_x += f * field.incident[k, 1, path]
                rx_y += f * field.incident[k, 2, path]
                actual += f * field.incident[k, 3, path]  # cheaper than asking if it is needed
            exists = numbered(m) < problem.tx.size
            store(field.channel, (k, m), where(exists, h, 0.0))
            store(field.actual, (k, m), actual)
            store(field.derivatives, (0, k, m), tx_x)
            store(field.derivatives, (1, k, m), tx_y)
            store(field.derivatives, (2, k, m), rx_x)
            store(field.derivatives, (3, k, m), rx_y)


@inlined
def chain_rule(field: Field, coordinate: int, k: int, m: int, pull: Lanes) -> Lanes:
    """The slope along one coordinate of a function whose derivative by conj(h_km) is `pull`."""
    derivative = load(field.derivatives, (coordinate, k, m))
    return (2 * TWO_PI) * (real(derivative) * imag(pull) - imag(derivative) * real(pull))
