"""The random numbers behind `angle_error` and `position_error`.

They follow from an episode's key and the step of its latest estimate, so they need no state, and
they leave the episode's other draws as they are.
"""

import numpy as np

from ma_gym._kernels.elementary import gaussian
from ma_gym._kernels.jit import entry_kernel
from ma_gym._kernels.lanes import WIDTH, pair, store, uniform
from ma_gym._kernels.random_strides import ANTENNA_STRIDE, PATH_STRIDE, USER_STRIDE

# Each keeps its draws apart from the episode's others.
_ANGLE_MASK = np.uint64(0xA261E5E44025C0DE)
_POSITION_MASK = np.uint64(0x9051710A5E4402B1)


@entry_kernel
def draw_angle_errors(keys: np.ndarray, steps: np.ndarray, side: int, errors: np.ndarray) -> None:
    """Fill the padded `errors` [N,K,L] with x + jy, each uniform from −1/2 to 1/2.

    `side` is 0 for the transmit directions and 1 for the receive directions.
    """
    for i in range(len(keys)):
        key = keys[i] ^ _ANGLE_MASK
        for k in range(errors.shape[1]):
            for first in range(0, errors.shape[2], WIDTH):
                entry = ((2 * steps[i] + side) * USER_STRIDE + k) * PATH_STRIDE + first
                block = 2 * (entry // WIDTH)
                x, y = uniform(key, block), uniform(key, block + 1)
                store(errors, (i, k, first), pair(x - 0.5, y - 0.5))


@entry_kernel
def draw_position_errors(
    keys: np.ndarray, steps: np.ndarray, side: int, errors: np.ndarray
) -> None:
    """Fill the padded `errors` [N,n] with CN(0, 1) numbers. `side` is 0 for tx and 1 for rx."""
    for i in range(len(keys)):
        for first in range(0, errors.shape[1], WIDTH):
            entry = (2 * steps[i] + side) * ANTENNA_STRIDE + first
            store(errors, (i, first), gaussian(keys[i] ^ _POSITION_MASK, entry // WIDTH))
