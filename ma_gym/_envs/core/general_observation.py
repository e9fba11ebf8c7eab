"""The observation's parts for any channel and link, as the kernels write them for the default.

`parts` holds views of n observations, by `ObservationLayout.split`. Layouts are tx [n,M,2] and
rx [n,K·R,2], in wavelengths.
"""

import math

import numpy as np

from ma_gym._channels.propagation import Propagation, trial_matrices
from ma_gym._envs.core.estimates import directions
from ma_gym._envs.core.observation import slope_scales
from ma_gym._kernels.beams.beamformers import LEAST_SENSITIVITY
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.movement.batches import find_neighbors
from ma_gym._kernels.packing import pad, to_coordinates, zeros
from ma_gym._kernels.stepping import lookahead
from ma_gym._kernels.stepping.observe import LEAST_SIDE
from ma_gym._kernels.stepping.step import Episodes
from ma_gym._links.links import Optimum
from ma_gym._problem.geometry import least_spacing, ports_of, uses_cells
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import BothSides

Parts = dict[str, np.ndarray]

_find_neighbors = with_fixed_types(find_neighbors)


def write_state(
    parts: Parts,
    settings: Settings,
    episodes: Episodes,
    rows: np.ndarray,
    layouts: BothSides,
    known: np.ndarray,
) -> None:
    """Write what needs no beams, for the episodes `rows`, whose known H is `known` [n,M,K·R]."""
    scenario = settings.scenario
    units = episodes.units[rows]

    def put(name: str, values: np.ndarray) -> None:
        """Write a part, if it is observed: complex values as pairs, and without any padding."""
        if name in parts:
            values = to_coordinates(values) if np.iscomplexobj(values) else values
            parts[name][:] = values[tuple(map(slice, parts[name].shape))]

    sides = ("tx", episodes.tx, scenario.tx_bounds), ("rx", episodes.rx, scenario.rx_bounds)
    for (name, side, (low, high)), positions in zip(sides, layouts, strict=True):
        put(f"{name}_position", (2 * positions - low - high) / np.maximum(high - low, LEAST_SIDE))
        put(f"{name}_last_move", side.moves[rows] / settings.max_step)
    if "tx_neighbor" in parts:
        offsets = zeros(len(rows), scenario.num_antennas)
        _find_neighbors(pad(episodes.tx.positions[rows]), scenario.num_antennas, offsets)
        put("tx_neighbor", offsets)
    parts["user_weight"][:] = np.array(scenario.user_weights) / max(scenario.user_weights)
    put("user_velocity", episodes.truth.velocities[rows] / settings.max_step)
    put("channel", known / units[:, None, None])
    if "path_response" in parts:
        put("snr", np.log10(units * math.sqrt(scenario.max_power / scenario.noise_power))[:, None])
        tx_directions, rx_directions = directions(settings, episodes, rows, estimated=True)
        put("tx_directions", tx_directions)
        put("rx_directions", rx_directions)
        gains = episodes.paths.gains[rows].swapaxes(2, 3) / units[:, None, None, None]
        is_diagonal = parts["path_response"].ndim == 4
        put("path_response", gains[..., 0] if is_diagonal else gains)


def write_slopes(
    parts: Parts,
    scenario: Scenario,
    propagation: Propagation,
    optimum: Optimum,
    tx: np.ndarray,
    rx: np.ndarray,
) -> None:
    """Write `tx_slope` and `rx_slope`."""
    slopes = propagation.slopes(tx, rx, optimum.gradient())
    units = 2 * math.pi * np.maximum(optimum.sensitivities(), LEAST_SENSITIVITY)
    for (side, scale), slope in zip(slope_scales(scenario).items(), slopes, strict=True):
        parts[f"{side}_slope"][:] = slope * scale / units[:, None, None]


def write_lookahead(
    parts: Parts,
    scenario: Scenario,
    propagation: Propagation,
    optimum: Optimum,
    tx: np.ndarray,
    rx: np.ndarray,
) -> None:
    """Write `tx_lookahead` and `rx_lookahead`. The channel is not asked for a blocked probe."""
    sizes = tx.shape[1], rx.shape[1]
    units = np.maximum(optimum.sensitivities(), LEAST_SENSITIVITY)
    for i, layout in enumerate(np.concatenate([tx, rx], axis=1)):
        probes, is_free = _probes(scenario, layout)
        antennas, _ = np.nonzero(is_free)
        one = propagation.part(slice(i, i + 1))
        trials = trial_matrices(one, layout, sizes[0], antennas, probes[is_free])
        values = np.concatenate([optimum.held_load_values(i, matrices) for matrices in trials])
        here = optimum.held_load_values(i, one.matrices(tx[i, None], rx[i, None]))
        scaled = (values - here) * np.repeat(sizes, sizes)[antennas] / units[i]
        gains = np.full(is_free.shape, lookahead.BLOCKED)
        gains[is_free] = scaled.clip(-lookahead.GAIN_BOUND, lookahead.GAIN_BOUND)
        grids = gains.reshape(len(layout), lookahead.PROBES_PER_AXIS, lookahead.PROBES_PER_AXIS)
        parts["tx_lookahead"][i], parts["rx_lookahead"][i] = np.split(grids, [sizes[0]])


def _probes(scenario: Scenario, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places [M+K·R,81,2] around a layout's antennas, and whether each keeps the spacing."""
    grid = np.stack(np.meshgrid(lookahead.PROBE_AXIS, lookahead.PROBE_AXIS), axis=-1).reshape(-1, 2)
    antennas = scenario.num_antennas
    offsets = np.tile(grid, (len(layout), 1, 1))
    if ports := ports_of(scenario):
        offsets[:antennas] = np.rint(grid / np.where(ports.pitch, ports.pitch, 1)) * ports.pitch
    low, high = np.concatenate([scenario.tx_bounds, scenario.rx_bounds], axis=1)
    probes = (layout[:, None] + offsets).clip(low[:, None], high[:, None])

    users = np.arange(scenario.num_rx_antennas) // scenario.antennas_per_user
    arrays = np.concatenate([np.full(antennas, -1), users])  # to which each antenna belongs
    tx_spacing = 0.0 if uses_cells(scenario) else least_spacing(scenario)
    is_free = np.ones(probes.shape[:2], bool)
    for other, (place, array) in enumerate(zip(layout, arrays, strict=True)):
        spacing = tx_spacing if other < antennas else scenario.min_distance
        neighbors = arrays == array
        neighbors[other] = False
        distances = np.linalg.norm(probes[neighbors] - place, axis=-1)
        is_free[neighbors] &= distances >= spacing - lookahead.TOUCH_SLACK
    return probes, is_free
