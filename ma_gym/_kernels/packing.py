"""Check a channel and a scenario, and pack them into the padded arrays that kernels take."""

import math
from typing import Any, NamedTuple

import numpy as np

from ma_gym._checks import is_channel
from ma_gym._kernels.lanes import padded
from ma_gym._problem.channel import Channel, check_paths, has_paths
from ma_gym._problem.geometry import Boxes, least_spacing, ports_of, region_sides, uses_cells
from ma_gym._problem.scenario import BEAMFORMERS, MAX_REGION, MAX_SNR_DB, Scenario


class Region(NamedTuple):
    """The constraints on one side's antennas: the base station's, or the users'."""

    size: int  # how many antennas
    movable: bool
    low: np.ndarray  # [size]: the lower-left corner of each antenna's box
    high: np.ndarray  # [size]: the upper-right corner
    spacing: float = 0.0  # the least distance to keep; 0 where the boxes already ensure it
    pitch: complex = 0j  # of the ports, along x and y; 0 for none. Each box's corner is a port.


class Problem(NamedTuple):
    """A `Scenario` as kernels take it."""

    tx: Region
    rx: Region
    weights: np.ndarray  # α, for each of `rx`
    amplitude: float  # √(P/σ²), which takes a physical channel to the kernels' scale
    beamformer: int = 0  # its index in BEAMFORMERS


class Paths(NamedTuple):
    """A `Channel` as kernels take it, or with a leading axis on each array, a batch of them."""

    tx_directions: np.ndarray  # [K,Lt]
    rx_directions: np.ndarray  # [K,Lr]
    gains: np.ndarray  # [K,Lr,Lt]: Σ transposed; a diagonal Σ is in row 0
    sizes: np.ndarray  # [K,3]: the two counts of paths, and whether Σ is diagonal


TX_PATHS, RX_PATHS, DIAGONAL = range(3)  # the columns of `Paths.sizes`
_CACHE_LINE = 64  # bytes
_ENTRIES_PER_CALL = 2**16  # of H; Python notices Ctrl-C only between calls of a kernel


def matrices_per_call(antennas: int, columns: int) -> int:
    """How many matrices [antennas,columns] of a batch to give a kernel in one call."""
    return max(_ENTRIES_PER_CALL // (antennas * columns), 1)


def zeros(*shape: int, dtype: type = complex) -> np.ndarray:
    """Zeros with the last axis padded, starting on a cache line so that lanes load whole."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def pad(values: np.ndarray) -> np.ndarray:
    """A copy of `values` in an array from `zeros`, whose last axis is padded."""
    array = zeros(*values.shape, dtype=values.dtype.type)
    array[..., : values.shape[-1]] = values
    return array


def _with_fresh_arrays(value: Any, copies: dict[int, np.ndarray]) -> Any:
    """The same nest of named tuples and lists, with aligned and writable copies of its arrays.

    An unpickled array may lie in read-only or shared memory. `copies` maps the id of each array so
    far to its copy, so that an array that stands in two places stays one array.
    """
    if isinstance(value, np.ndarray):
        if id(value) not in copies:
            flat = zeros(value.size, dtype=value.dtype.type)[: value.size]
            flat[:] = value.ravel()
            copies[id(value)] = flat.reshape(value.shape)
        return copies[id(value)]
    if isinstance(value, list):
        return [_with_fresh_arrays(item, copies) for item in value]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*(_with_fresh_arrays(item, copies) for item in value))
    return value


class OwnsArrays:
    """A base class whose instances copy their arrays when unpickled, for kernels to write to."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        copies: dict[int, np.ndarray] = {}
        for name, value in state.items():
            vars(self)[name] = _with_fresh_arrays(value, copies)


def to_points(coordinates: np.ndarray) -> np.ndarray:
    """Coordinates [...,2] as points x + jy [...], which may share their memory."""
    return np.ascontiguousarray(coordinates, float).view(complex)[..., 0]


def to_coordinates(points: np.ndarray) -> np.ndarray:
    """Points x + jy [...] as a new array of coordinates [...,2]."""
    return points.copy()[..., None].view(float)


def _region(boxes: Boxes, movable: bool) -> Region:
    """A region with these corners [n,2], and neither spacing nor ports."""
    low, high = boxes
    return Region(len(low), movable, pad(to_points(low)), pad(to_points(high)))


def pack_problem(scenario: Scenario) -> Problem:
    """The scenario as kernels take it.

    A user's beamforming function counts as "agent": Python applies either after the kernels.
    `rx` has no spacing; that among one user's antennas is in the problem of its `user_array`.
    """
    ports = ports_of(scenario)
    beamforming = "agent" if callable(scenario.beamforming) else scenario.beamforming
    return Problem(
        tx=_region(scenario.tx_bounds, scenario.moves_tx)._replace(
            spacing=0.0 if uses_cells(scenario) else least_spacing(scenario),
            pitch=complex(*ports.pitch) if ports else 0j,
        ),
        rx=_region(scenario.rx_bounds, scenario.moves_rx),
        weights=pad(np.repeat(scenario.user_weights, scenario.antennas_per_user)),
        amplitude=math.sqrt(scenario.max_power / scenario.noise_power),
        beamformer=BEAMFORMERS.index(beamforming),
    )


def link_snr(gains: np.ndarray, scenario: Scenario) -> np.ndarray:
    """Each link's mean SNR at one antenna [N,K], as a ratio, for gains [N,K,...].

    An SNR above `MAX_SNR_DB` is refused.
    """
    flat = np.ascontiguousarray(gains).reshape(*gains.shape[:2], -1).view(float)
    with np.errstate(over="ignore"):
        snr = np.vecdot(flat, flat) * (scenario.max_power / scenario.noise_power)
    if snr.max() > 10 ** (MAX_SNR_DB / 10):
        raise ValueError(
            f"a link's SNR is {10 * np.log10(snr.max()):.0f} dB, past the limit of "
            f"{MAX_SNR_DB:.0f} dB; raise noise_power_dbm or lower max_power_dbm"
        )
    return snr


def check_extent(scenario: Scenario) -> None:
    """Refuse regions that are too large for a channel of paths."""
    for name, region in ("tx_region", scenario.tx_region), ("rx_region", scenario.rx_region):
        if region_sides(region).max() > MAX_REGION:
            raise ValueError(
                f"{name}={region} is past the limit of {MAX_REGION:,g} wavelengths for a channel "
                "of plane waves; use a smaller region, or a channel with a `matrix` of its own"
            )


def check_channel(channel: Any, scenario: Scenario) -> Any:
    """Return `channel`, if it is one. A channel of paths must suit the scenario's users and SNR.

    Any other is checked by what its `matrix` returns.
    """
    if not is_channel(channel):
        raise TypeError(
            "a channel must be an ma_gym.Channel, or an object with a method "
            f"matrix(tx_positions, rx_positions), not {type(channel).__name__}"
        )
    if not has_paths(channel):
        return channel
    check_extent(scenario)
    if channel.num_users != scenario.num_users:
        raise ValueError(
            f"the channel has {channel.num_users} users but num_users={scenario.num_users}; "
            f"set num_users={channel.num_users}"
        )
    link_snr(channel.path_gains[None], scenario)
    return channel


def check_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be an ma_gym.Scenario, not {type(scenario).__name__}")
    return scenario


def check_paper_model(channel: object, scenario: object, subject: str) -> None:
    """Refuse anything but a channel of paths, in the downlink to users with one antenna each.

    `subject` names what is made for that model alone, and starts the message.
    """
    checked = check_scenario(scenario)
    check_channel(check_paths(channel, subject), checked)
    check_paper_link(checked, subject)


def check_paper_link(scenario: Scenario, subject: str) -> None:
    """The part of `check_paper_model` that needs no channel."""
    if scenario.link != "downlink":
        raise ValueError(f"{subject} is made for the downlink, not for link={scenario.link!r}")
    if scenario.antennas_per_user > 1:
        raise ValueError(
            f"{subject} is made for users with one antenna, not for "
            f"antennas_per_user={scenario.antennas_per_user}"
        )


def _used_length(is_used: Any) -> np.ndarray:
    """The length of the last axis up to its last true entry; all of it if none is true."""
    return is_used.shape[-1] - is_used[..., ::-1].argmax(axis=-1)


def path_sizes(gains: np.ndarray) -> np.ndarray:
    """`Paths.sizes` [N,K,3] for gains [N,K,L] or [N,K,Lt,Lr]. Trailing padding is not counted."""
    sizes = np.empty((*gains.shape[:2], 3), np.int64)
    sizes[..., DIAGONAL] = gains.ndim == 3
    if gains.all():  # a shortcut for the usual case
        sizes[..., TX_PATHS] = gains.shape[2]
        sizes[..., RX_PATHS] = gains.shape[-1]
    elif gains.ndim == 3:
        sizes[..., TX_PATHS] = sizes[..., RX_PATHS] = _used_length(gains != 0)
    else:
        sizes[..., TX_PATHS] = _used_length(gains.any(axis=3))
        sizes[..., RX_PATHS] = _used_length(gains.any(axis=2))
    return sizes


def to_rows(gains: np.ndarray) -> np.ndarray:
    """Gains [N,K,L] as [N,K,1,L], or [N,K,Lt,Lr] as [N,K,Lr,Lt]: the axes of `Paths.gains`."""
    return gains[:, :, None] if gains.ndim == 3 else gains.swapaxes(2, 3)


def pack_batch(tx_directions: np.ndarray, rx_directions: np.ndarray, gains: np.ndarray) -> Paths:
    """A batch of `Paths`, from the arrays of a `ChannelBatch`."""
    return Paths(
        tx_directions=pad(to_points(tx_directions)),
        rx_directions=pad(to_points(rx_directions)),
        gains=pad(to_rows(gains)),
        sizes=path_sizes(gains),
    )


def pack_paths(channel: Channel) -> Paths:
    """The `Paths` of one channel, with no leading axis."""
    arrays = channel.tx_directions, channel.rx_directions, channel.path_gains
    batch = pack_batch(*(array[None] for array in arrays))
    return Paths(*(array[0] for array in batch))
