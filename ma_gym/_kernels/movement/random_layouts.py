"""Random feasible layouts."""

import numpy as np

from ma_gym._kernels.jit import entry_kernel, inlined
from ma_gym._kernels.lanes import WIDTH, imag, load, numbered, pair, real, store, uniform, where
from ma_gym._kernels.movement.boxes_and_ports import nearest_port
from ma_gym._kernels.movement.motion import MotionWorkspace, is_free, new_motion
from ma_gym._kernels.packing import Problem, Region, pack_problem, pad, to_points, zeros
from ma_gym._kernels.random_strides import ANTENNA_STRIDE
from ma_gym._problem import geometry
from ma_gym._problem.scenario import Scenario, user_array

_SWEEPS = 8  # chances for each antenna to leave its cell
_KEY_MASK = np.uint64(0x5CA77E12D1CE5EED)  # keeps these draws apart from the episode's others
_USER_MASK = np.uint64(0xD1B54A32D192ED03)  # its multiples keep each user's draws apart


@inlined
def _draw_points(key: int, draw: int, region: Region, points: np.ndarray) -> None:
    """Fill `points` with a uniform point, or port, in each antenna's box.

    Each value of `draw` takes other numbers from the stream `key`.
    """
    for m in range(0, region.size, WIDTH):
        block = 2 * (draw * ANTENNA_STRIDE + m)
        low = load(region.low, m)
        side = load(region.high, m) - low + region.pitch  # so that edge ports are as likely as any
        x, y = uniform(key ^ _KEY_MASK, block), uniform(key ^ _KEY_MASK, block + 1)
        point = low + pair(x * real(side), y * imag(side))
        store(points, m, where(numbered(m) < region.size, point, 0.0))
    if region.pitch != 0.0:
        for m in range(region.size):
            points[m] = nearest_port(region, m, points[m] - region.pitch / 2)


@entry_kernel
def scatter(
    problem: Problem,
    cells: Region,
    keys: np.ndarray,
    tx: np.ndarray,
    rx: np.ndarray,
    work: MotionWorkspace,
) -> None:
    """Fill `tx` [N,M] and `rx` [N,K] with a random feasible layout for each of N keys.

    Each base-station antenna starts in its box of `cells`, which always keeps the spacing. Then, in
    each sweep, it jumps to a random point of its box in `problem` if that point is free.
    """
    for i in range(len(keys)):
        _draw_points(keys[i], 0, problem.rx, rx[i])
        _draw_points(keys[i], 1, cells, tx[i])
        for sweep in range(_SWEEPS):
            _draw_points(keys[i], 2 + sweep, problem.tx, work.targets)
            for m in range(problem.tx.size):
                if is_free(problem.tx, tx[i], m, work.targets[m], work):
                    tx[i, m] = work.targets[m]


def random_layout_points(scenario: Scenario, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A random feasible layout for each of N keys, as padded points tx [N,M] and rx [N,K·R]."""
    problem = pack_problem(scenario)
    low, high = (pad(to_points(corner)) for corner in geometry.cells(scenario))
    tx = zeros(len(keys), problem.tx.size)
    rx = zeros(len(keys), problem.rx.size)
    cells = problem.tx._replace(low=low, high=high)
    scatter(problem, cells, keys, tx, rx, new_motion(problem.tx.size))
    if scenario.antennas_per_user > 1:  # those of one user must keep the spacing
        masks = _USER_MASK * np.arange(1, scenario.num_users + 1, dtype=np.uint64)
        arrays, _ = random_layout_points(user_array(scenario), (keys[:, None] ^ masks).ravel())
        antennas = arrays[:, : scenario.antennas_per_user]
        rx[:, : problem.rx.size] = antennas.reshape(len(keys), problem.rx.size)
    return tx, rx
