"""The places that a sweep of the general search tries."""

import numpy as np
from numpy.random import Generator

from baselines._search.problem import SearchProblem
from ma_gym._problem.geometry import ports_of

_PITCH = 0.25  # wavelengths between grid points; the polish does the rest
_NEAR_SHARE = 0.3  # of a sample, drawn near the present places
_LEAST_DISTANCE = 0.05  # wavelengths, of such a place; the polish makes shorter moves


def places_for(
    problem: SearchProblem, layouts: np.ndarray, antennas: np.ndarray, most: int, rng: Generator
) -> np.ndarray:
    """Up to `most` places [P,2] for some `antennas` of one side, in a batch of `layouts`.

    They are the ports, or a grid over the antennas' regions or cells. Where those are too many,
    they are a random sample.
    """
    low, high = problem.low[antennas], problem.high[antennas]
    ports = None if problem.arrays[antennas[0]] else ports_of(problem.scenario)
    if ports is None:
        corners = np.unique(low, axis=0)  # all cells are of one size
        counts = np.ceil((high[0] - low[0]) / _PITCH).astype(int) + 1
        if len(corners) * counts.prod() <= most:
            x, y = np.meshgrid(*map(np.linspace, (0, 0), high[0] - low[0], counts))
            grids = corners[:, None] + np.stack([x.ravel(), y.ravel()], axis=1)
            return np.minimum(grids.reshape(-1, 2), high.max(axis=0))
    elif ports.counts.prod() <= most:
        return ports.positions()
    sample = _sample(layouts[:, antennas], low, high, most, rng)
    return sample if ports is None else ports.at(ports.nearest(sample))


def _sample(
    positions: np.ndarray, low: np.ndarray, high: np.ndarray, count: int, rng: Generator
) -> np.ndarray:
    """Random places [count,2] for n antennas at `positions` [N,n,2], in boxes with corners [n,2].

    Some are anywhere. The others are near an antenna, at distances of every order of magnitude,
    since a gain may vary within a wavelength or over thousands.
    """
    layout = rng.integers(len(positions), size=count)
    antenna = rng.integers(len(low), size=count)
    longest = max((high - low).max(), _LEAST_DISTANCE)
    distances = _LEAST_DISTANCE * (longest / _LEAST_DISTANCE) ** rng.random((count, 1))
    near = positions[layout, antenna] + distances * rng.uniform(-1, 1, (count, 2))
    anywhere = rng.uniform(low[antenna], high[antenna])
    is_near = rng.random((count, 1)) < _NEAR_SHARE
    return np.where(is_near, near, anywhere).clip(low[antenna], high[antenna])
