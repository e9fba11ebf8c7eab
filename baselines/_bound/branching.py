"""A provable ceiling on the weighted sum rate. `docs/baselines.md` has the proof.

The proof's symbols have these names here:

    α weights    Γ gains    Γ̄ gain_ceilings    ψ² envelopes
    ν gain_prices    η power_price    T(ν) priced_gain

A *case* confines each user to one patch of its region.
"""

import heapq
import itertools
import math

import numpy as np

from baselines._bound.envelopes import Sites, gain_envelopes
from ma_gym import Channel, Scenario
from ma_gym._checks import check_integer
from ma_gym._kernels.packing import check_paper_model

_ROUNDING = 1 + 1e-10  # keeps an exact bound above the rate that attains it
_FIRST_ROUNDS = 8  # of pricing; each later case starts from its parent's prices, and takes one
_LEAST_POWER = 1e-300  # keeps the best user served where the floors dwarf the power

Patch = tuple[int, int, int]  # level (0 is the finest), row, column


def upper_bound(channel: Channel, scenario: Scenario, *, branches: int = 300) -> float:
    """A rate in bit/s/Hz that no feasible layout and beamformer can pass.

    Antennas that the scenario freezes are taken at its initial layout, or anywhere if that is
    random. So are `fixed_users`, unless other users move: then they are taken to move too. More
    `branches` tighten the bound and take longer.
    """
    check_paper_model(channel, scenario, "the upper bound")
    if scenario.objective == "least_power":
        raise ValueError(
            "the upper bound is on the rate within max_power_dbm, and objective='least_power' has "
            "no limit on the power; leave the bound out"
        )
    check_integer("branches", branches, 0)
    relaxation = _Relaxation(*gain_envelopes(channel, scenario), scenario)
    whole = ((len(relaxation.pyramid) - 1, 0, 0),) * scenario.num_users
    value, gains = relaxation.bound(whole, None, rounds=_FIRST_ROUNDS)
    order = itertools.count()  # breaks ties in the heap, whose first case has the largest bound
    open_cases = [(-value, next(order), whole, gains)]
    for _ in range(branches):  # always split the case that holds the bound up
        minus_bound, _, case, gains = open_cases[0]
        k = max(range(len(case)), key=lambda user: case[user][0])  # has the largest patch
        level, row, column = case[k]
        if level == 0:
            break
        heapq.heappop(open_cases)
        for i, j in itertools.product((0, 1), repeat=2):
            part = (*case[:k], (level - 1, 2 * row + i, 2 * column + j), *case[k + 1 :])
            value, part_gains = relaxation.bound(part, gains, rounds=1)
            heapq.heappush(open_cases, (max(-value, minus_bound), next(order), part, part_gains))
    return -open_cases[0][0] / math.log(2) * _ROUNDING


def water_fill(weights: np.ndarray, gains: np.ndarray) -> tuple[float, np.ndarray, float]:
    """max Σ α_k log(1 + p_k·gains_k) in nats with Σp = 1.

    Returns that, its derivatives by the gains [K], and its derivative by Σp (the water level).
    """
    slopes = weights * gains  # of each user's rate by its power, at no power
    if not slopes.any():
        return 0.0, np.zeros_like(gains), 0.0
    order = np.argsort(-slopes)[: np.count_nonzero(slopes)]
    levels = np.cumsum(weights[order]) / (1 + np.cumsum(1 / gains[order]))
    served = order[: max(np.count_nonzero(levels < slopes[order]), 1)]
    level = levels[len(served) - 1]
    powers = np.zeros_like(gains)
    powers[served] = np.maximum(weights[served] / level - 1 / gains[served], _LEAST_POWER)
    powers /= powers.sum()
    return float(weights @ np.log1p(powers * gains)), weights * powers / (1 + powers * gains), level


class _Relaxation:
    """Interference-free bounds for cases: steps 3 and 4 of the proof.

    `pyramid[level]` is ψ² [K,rows,columns,boxes,points]. Each level merges 2 × 2 patches of the
    one before, and the last has one patch.
    """

    def __init__(self, envelopes: np.ndarray, sites: Sites, scenario: Scenario) -> None:
        self._weights, self._antennas = np.array(scenario.user_weights), scenario.num_antennas
        self._exclusive = sites.exclusive
        users, patches, *grid = envelopes.shape
        side = math.isqrt(patches)
        self.pyramid = [envelopes.reshape(users, side, side, *grid)]
        while side > 1:
            side //= 2
            quarters = self.pyramid[-1].reshape(users, side, 2, side, 2, *grid)
            self.pyramid.append(quarters.max((2, 4)))
        self._gain_ceilings = [
            self._best_boxes(level.max(axis=-1)).sum(axis=-1) for level in self.pyramid
        ]

    def _best_boxes(self, peaks: np.ndarray) -> np.ndarray:
        """The M values, along the last axis, that the antennas can collect at best."""
        if self._exclusive:
            return np.sort(peaks)[..., -self._antennas :]
        return peaks.repeat(self._antennas, axis=-1)

    def bound(
        self, case: tuple[Patch, ...], gains: np.ndarray | None, rounds: int
    ) -> tuple[float, np.ndarray]:
        """A case's bound in nats, and the users' total gains [K] at which to set the next prices.

        Each of the `rounds` sets prices from `gains` (at first the ceilings, if None), and moves
        `gains` halfway to those of the best points at these prices.
        """
        places = [(k, level, i, j) for k, (level, i, j) in enumerate(case)]
        gain_ceilings = np.array([self._gain_ceilings[level][k, i, j] for k, level, i, j in places])
        envelopes = np.array([self.pyramid[level][k, i, j] for k, level, i, j in places])
        best = water_fill(self._weights, gain_ceilings)[0]
        gains = gain_ceilings if gains is None else gains
        for _ in range(rounds):
            _, gain_prices, power_price = water_fill(self._weights, gains)
            priced = np.tensordot(gain_prices, envelopes, 1)  # [boxes,points]
            points = priced.argmax(axis=1)
            peaks = priced.max(axis=1)
            priced_gain = self._best_boxes(peaks).sum()
            surplus = _surplus(self._weights, gain_prices, power_price, gain_ceilings)
            best = min(best, surplus + power_price + priced_gain)
            boxes = np.argsort(-peaks)[: self._antennas]
            gains = (gains + envelopes[:, boxes, points[boxes]].mean(axis=1) * self._antennas) / 2
        return best, gains


def _surplus(
    weights: np.ndarray, gain_prices: np.ndarray, power_price: float, gain_ceilings: np.ndarray
) -> float:
    """Σ_k max over p ≥ 0 and 0 ≤ Γ ≤ Γ̄_k of α_k log(1 + pΓ) − ν_k·Γ − η·p."""
    users = zip(weights.tolist(), gain_prices.tolist(), gain_ceilings.tolist(), strict=True)
    surplus = 0.0
    for alpha, price, ceiling in users:
        cost = math.sqrt(price * power_price)
        if cost == 0:  # gain is free, so take it all, and water-fill against the price of power
            ratio = alpha * ceiling / power_price if power_price else 0.0
            surplus += alpha * (math.log(ratio) - 1 + 1 / ratio) if ratio > 1 else 0.0
        elif alpha > 2 * cost:  # an SNR of s² costs at least 2·cost·s
            s = (alpha + math.sqrt(alpha**2 - 4 * cost**2)) / (2 * cost)
            surplus += max(alpha * math.log1p(s * s) - 2 * cost * s, 0.0)
    return surplus
