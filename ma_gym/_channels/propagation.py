"""The channel's seam: H and its slopes at a batch of layouts, for any channel.

Layouts are tx [N,M,2] and rx [N,K·R,2], in wavelengths, and H is [N,M,K·R]. A `Propagation` holds
one channel, which serves every layout, or N of them, one for each.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ma_gym._channels.batch import ChannelBatch
from ma_gym._checks import check_array
from ma_gym._kernels.packing import link_snr
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.geometry import region_sides
from ma_gym._problem.rates import column_powers
from ma_gym._problem.scenario import Scenario

Slopes = tuple[np.ndarray, np.ndarray]  # by the positions of tx [N,M,2] and of rx [N,K·R,2]

# Wavelengths between the points of a difference, which then errs by under 1e-6 of a slope.
_DIFFERENCE = 2e-4
_SINGLE_DIFFERENCE = 5e-3  # for an H in single precision, where it errs as much as rounding does
_SAME = 1e-4  # of H's largest entry: above rounding in single precision
ENTRIES_AT_ONCE = 2**18  # of H; arrays with an entry for each path too must fit the memory


class Propagation(Protocol):
    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """H at each layout."""

    def slopes(self, tx: np.ndarray, rx: np.ndarray, gradient: np.ndarray) -> Slopes:
        """The slopes of a real function whose derivative by conj(H) is `gradient` [N,M,K·R]."""

    def part(self, rows: slice) -> "Propagation":
        """That of some of the layouts."""


def propagation_of(channels: Sequence[AnyChannel], scenario: Scenario) -> Propagation:
    """The propagation of one channel or of N, each of which `check_channel` has passed."""
    if all(map(has_paths, channels)):
        return PathPropagation(ChannelBatch.of(channels))
    if len(channels) == 1:
        return ObjectPropagation(channels[0], scenario)
    return SeveralPropagations([propagation_of([channel], scenario) for channel in channels])


def trial_matrices(
    propagation: Propagation,
    layout: np.ndarray,
    tx_count: int,
    antennas: np.ndarray,
    places: np.ndarray,
) -> Iterator[np.ndarray]:
    """H for n trials on one channel, a part of them at a time.

    In trial i, `antennas[i]` alone goes to `places[i]` [n,2]. The `layout` [M+K·R,2] holds the
    `tx_count` antennas of the base station, and then those of the users.
    """
    size = max(ENTRIES_AT_ONCE // (tx_count * (len(layout) - tx_count)), 1)
    for start in range(0, len(places), size):
        moved = antennas[start : start + size]
        layouts = np.tile(layout, (len(moved), 1, 1))
        layouts[np.arange(len(moved)), moved] = places[start : start + size]
        yield propagation.matrices(layouts[:, :tx_count], layouts[:, tx_count:])


class PathPropagation:
    """Plane waves: h = FᴴΣg, as in `Channel`, with exact slopes. It takes any M and R."""

    def __init__(self, batch: ChannelBatch) -> None:
        self._batch = batch

    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        by_user = self._tx_responses(tx) @ self._through_gains(self._rx_responses(rx))
        return by_user.swapaxes(1, 2).reshape(len(by_user), tx.shape[1], rx.shape[1])

    def slopes(self, tx: np.ndarray, rx: np.ndarray, gradient: np.ndarray) -> Slopes:
        """A path's term in h turns by −2π·n for a unit of t, and by 2π·n for a unit of r."""
        tx_directions, rx_directions, gains = self._batch
        tx_responses, rx_responses = self._tx_responses(tx), self._rx_responses(rx)
        users = gains.shape[1]
        weights = gradient.conj().reshape(*tx.shape[:2], users, -1).swapaxes(1, 2)  # [N,K,M,R]
        incident = self._through_gains(rx_responses)
        tx_terms = tx_responses * (weights @ incident.swapaxes(2, 3))  # [N,K,M,Lt]
        departing = weights.swapaxes(2, 3) @ tx_responses  # [N,K,R,Lt]
        arriving = departing * gains[:, :, None] if gains.ndim == 3 else departing @ gains
        rx_terms = arriving * rx_responses.swapaxes(2, 3)  # [N,K,R,Lr]
        tx_slopes = 4 * np.pi * (tx_terms.imag @ tx_directions).sum(axis=1)
        return tx_slopes, -4 * np.pi * (rx_terms.imag @ rx_directions).reshape(rx.shape)

    def part(self, rows: slice) -> Propagation:
        if len(self._batch.gains) == 1:
            return self
        return PathPropagation(ChannelBatch(*(array[rows] for array in self._batch)))

    def _tx_responses(self, tx: np.ndarray) -> np.ndarray:
        """Fᴴ [N,K,M,Lt]."""
        return np.exp(-2j * np.pi * (tx[:, None] @ self._batch.tx_directions.swapaxes(2, 3)))

    def _rx_responses(self, rx: np.ndarray) -> np.ndarray:
        """g [N,K,Lr,R]."""
        directions = self._batch.rx_directions
        arrays = rx.reshape(len(rx), directions.shape[1], -1, 2)
        return np.exp(2j * np.pi * (directions @ arrays.swapaxes(2, 3)))

    def _through_gains(self, rx_responses: np.ndarray) -> np.ndarray:
        """Σg [N,K,Lt,R]."""
        gains = self._batch.gains
        return gains[..., None] * rx_responses if gains.ndim == 3 else gains @ rx_responses


class ObjectPropagation:
    """A user's object, whose every answer is checked. Its slopes come from differences."""

    def __init__(self, channel: AnyChannel, scenario: Scenario) -> None:
        self._channel = channel
        self._scenario = scenario
        self._difference = _DIFFERENCE

    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """H by the channel's `matrices` where it has that, and else by one `matrix` at a time."""
        if len(tx) == 1 or not callable(getattr(self._channel, "matrices", None)):
            layouts = zip(tx, rx, strict=True)
            matrices = np.array([self._call("matrix", *layout) for layout in layouts])
        else:
            matrices = self._call("matrices", tx, rx)
            if not are_same(matrices[-1], self._call("matrix", tx[-1], rx[-1])):
                raise ValueError(
                    f"{self._name}.matrices and {self._name}.matrix give different H for one "
                    "layout; make them agree, or leave matrices out"
                )
        link_snr(matrices.swapaxes(1, 2) / np.sqrt(tx.shape[1]), self._scenario)  # has a limit
        return matrices

    def first_powers(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Each user's mean of |H|² [K] at one layout."""
        matrix = self._repeated_matrix(tx, rx)
        powers = column_powers(matrix) / len(matrix)
        return powers.reshape(self._scenario.num_users, -1).mean(axis=1)

    def _repeated_matrix(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """H [M,K·R] at the first layout. It refuses an H that does not repeat."""
        first, second = self.matrices(tx[[0, 0]], rx[[0, 0]])
        if not are_same(first, second):
            raise ValueError(
                f"{self._name}.matrix gave two different H for one layout; draw what is random "
                "when the channel is made, in a sampler"
            )
        return first

    def slopes(self, tx: np.ndarray, rx: np.ndarray, gradient: np.ndarray) -> Slopes:
        """Each coordinate is moved alone, so an antenna may affect any entry of H."""
        self._repeated_matrix(tx, rx)  # which also shows the channel's precision
        sizes = tx.shape[1], rx.shape[1]
        regions = self._scenario.tx_region, self._scenario.rx_region
        reach = np.repeat([region_sides(region) / 2 for region in regions], sizes, axis=0)
        layouts = np.concatenate([tx, rx], axis=1)
        rows = zip(layouts, gradient, strict=True)
        slopes = np.array([self._differences(*row, reach) for row in rows])
        return slopes[:, : sizes[0]], slopes[:, sizes[0] :]

    def part(self, rows: slice) -> Propagation:
        return self

    def _differences(
        self, layout: np.ndarray, gradient: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        """The slopes [M+K·R,2] at one layout, from the parabola through it and two points nearby.

        At the edge of a region, which is at ±`reach`, both points lie inside it: a table of
        measurements may end there.
        """
        has_room = reach >= 2 * self._difference
        inward = -np.sign(layout) * (has_room & (np.abs(layout) > reach - self._difference))
        inward = inward.ravel()
        near = self._difference * np.where(inward, inward, 1)
        far = self._difference * np.where(inward, 2 * inward, -1)
        antennas = np.arange(layout.size) // 2
        axes = np.tile(np.eye(2), (len(layout), 1))

        def projections(antennas: np.ndarray, places: np.ndarray) -> np.ndarray:
            trials = trial_matrices(self, layout, len(gradient), antennas, places)
            return np.concatenate([2 * np.tensordot(h, gradient.conj()).real for h in trials])

        here = projections(antennas[:1], layout[:1])
        at_near = projections(antennas, layout[antennas] + near[:, None] * axes) - here
        at_far = projections(antennas, layout[antennas] + far[:, None] * axes) - here
        return ((at_near * far / near - at_far * near / far) / (far - near)).reshape(layout.shape)

    @property
    def _name(self) -> str:
        return type(self._channel).__name__

    def _call(self, method: str, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """The checked answer of a method of the channel, which gets copies of the positions."""
        answer: Any = getattr(self._channel, method)(tx.copy(), rx.copy())
        if hasattr(answer, "resolve_conj"):  # a torch tensor
            answer = answer.detach().cpu().resolve_conj().numpy()
        if getattr(answer, "dtype", None) in (np.complex64, np.float32):
            self._difference = _SINGLE_DIFFERENCE
        shape = (*tx.shape[:-1], rx.shape[-2])
        return check_array(f"the H of {self._name}.{method}", answer, shape, complex)


class SeveralPropagations:
    """One propagation for each layout."""

    def __init__(self, each: Sequence[Propagation]) -> None:
        self._each = each

    def matrices(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        rows = enumerate(self._each)
        return np.concatenate([one.matrices(tx[i, None], rx[i, None]) for i, one in rows])

    def slopes(self, tx: np.ndarray, rx: np.ndarray, gradient: np.ndarray) -> Slopes:
        rows = enumerate(self._each)
        found = [one.slopes(tx[i, None], rx[i, None], gradient[i, None]) for i, one in rows]
        tx_slopes, rx_slopes = map(np.concatenate, zip(*found, strict=True))
        return tx_slopes, rx_slopes

    def part(self, rows: slice) -> Propagation:
        each = self._each[rows]
        return each[0] if len(each) == 1 else SeveralPropagations(each)


def are_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two H differ by no more than rounding."""
    return bool(np.abs(first - second).max() <= _SAME * np.abs(first).max())
