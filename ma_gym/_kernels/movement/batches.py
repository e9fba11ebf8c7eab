"""Moving and checking a batch of layouts, for a step or a score that Python puts together.

A layout here is one array of n antennas: the base station's, the users', or one user's.
"""

import numpy as np

from ma_gym._kernels.jit import entry_kernel
from ma_gym._kernels.movement.feasibility import is_feasible
from ma_gym._kernels.movement.motion import MotionWorkspace, move, nearest_offsets
from ma_gym._kernels.packing import Region


@entry_kernel
def move_layouts(
    region: Region,
    positions: np.ndarray,
    steps: np.ndarray,
    limit: float,
    work: MotionWorkspace,
    distances: np.ndarray,
) -> None:
    """`move` each row of the padded `positions` and `steps` [N,n], and fill `distances` [N]."""
    for i in range(len(positions)):
        distances[i] = move(region, positions[i], steps[i], limit, work, True)


@entry_kernel
def check_layouts(
    region: Region, positions: np.ndarray, near: np.ndarray, feasible: np.ndarray
) -> None:
    """Fill `feasible` [N] for the padded `positions` [N,n]. `near` [n] is overwritten."""
    for i in range(len(positions)):
        feasible[i] = is_feasible(region, positions[i], near)


@entry_kernel
def find_neighbors(positions: np.ndarray, size: int, offsets: np.ndarray) -> None:
    """Fill `offsets` with the `nearest_offsets` of `positions`. Both are padded [N,n]."""
    for i in range(len(positions)):
        nearest_offsets(positions[i], size, offsets[i])
