"""Where antennas may stand, and where they start.

Lengths are in wavelengths, and each region is centred on its own origin.
"""

import math
from typing import Any, Protocol

import numpy as np

from ma_gym._checks import check_array
from ma_gym._problem.ports import MIN_PITCH, ROUNDING, Ports

POSITION_TOLERANCE = 1e-9  # wavelengths by which rounding may make a layout miss a constraint
HALF_WAVELENGTH = 0.5  # the pitch of a conventional array
_ADVICE_DECIMALS = 12  # hides rounding in a suggested length, and errs by less than ROUNDING

Boxes = tuple[np.ndarray, np.ndarray]  # each antenna's lower-left and upper-right corner [n,2]


class Geometry(Protocol):
    """The settings of a `Scenario` that decide where antennas may stand."""

    @property
    def num_antennas(self) -> int: ...
    @property
    def antennas_per_user(self) -> int: ...
    @property
    def num_rx_antennas(self) -> int: ...
    @property
    def min_distance(self) -> float: ...
    @property
    def tx_region(self) -> Any: ...
    @property
    def rx_region(self) -> Any: ...
    @property
    def ports(self) -> Any: ...
    @property
    def movement(self) -> str: ...
    @property
    def moves_tx(self) -> bool: ...
    @property
    def initial_layout(self) -> str: ...


def uses_cells(scenario: Geometry) -> bool:
    """Whether each antenna keeps to a cell: the paper's planar mode, if the antennas move."""
    return scenario.movement == "planar" and scenario.moves_tx


def region_sides(region: float | tuple[float, float]) -> np.ndarray:
    """The width and height [2] of a region, which may be given as the side of a square."""
    return np.broadcast_to(np.array(region, float), 2)


def free_axes(region: float | tuple[float, float]) -> list[int]:
    """The axes (0 for x, 1 for y) that have action entries: all but those with a 0 in a pair."""
    return [axis for axis in (0, 1) if not isinstance(region, tuple) or region[axis] > 0]


def ports_of(scenario: Geometry) -> Ports | None:
    """The base station's ports, or None if its antennas move continuously."""
    if not scenario.ports:
        return None
    gaps = np.array(scenario.ports) - 1
    pitch = np.where(gaps > 0, region_sides(scenario.tx_region) / np.maximum(gaps, 1), 0.0)
    return Ports(gaps + 1, pitch)


def least_spacing(scenario: Geometry) -> float:
    """`min_distance`, raised on ports to half a pitch so that no two antennas share a port."""
    ports = ports_of(scenario)
    if ports is None or not ports.pitch.any():
        return scenario.min_distance
    return max(scenario.min_distance, float(ports.pitch[ports.pitch > 0].min()) / 2)


def check_fit(scenario: Geometry) -> None:
    """Refuse ports that coincide, and a region too small for a grid of the antennas."""
    ports = ports_of(scenario)
    if ports and (ports.pitch[ports.counts > 1] < MIN_PITCH).any():
        raise ValueError(
            f"ports={scenario.ports} puts several ports in one place, since "
            f"tx_region={scenario.tx_region} has no extent there; give that axis one port"
        )
    count = scenario.num_antennas
    gap = scenario.min_distance
    if _grid_size(scenario, gap) is None:
        advice = _misfit_advice(scenario, gap)
        raise ValueError(f"{count} antennas at min_distance={gap} do not fit {advice}")
    gap = max(gap, HALF_WAVELENGTH)
    if scenario.initial_layout == "compact" and _grid_size(scenario, gap) is None:
        raise ValueError(
            f"a compact array of {count} antennas, half a wavelength apart, does not fit "
            + _misfit_advice(scenario, gap)
        )


def _misfit_advice(scenario: Geometry, gap: float) -> str:
    """The end of `check_fit`'s messages: what is too small for antennas `gap` apart, and a cure."""
    region = scenario.tx_region
    capacity = _capacity(scenario, gap)
    if scenario.ports:
        return (
            f"ports={scenario.ports} in tx_region={region}, which hold a grid of {capacity[0]} × "
            f"{capacity[1]}; use fewer antennas, more ports or a larger region"
        )
    if not isinstance(region, tuple):
        side = round((_square_columns(scenario.num_antennas) - 1) * gap, _ADVICE_DECIMALS)
        return f"tx_region={region}; use tx_region >= {side}"
    long_axis = int(region[1] > region[0])
    along_long_axis = math.ceil(scenario.num_antennas / capacity[1 - long_axis])
    enough = list(region)
    enough[long_axis] = round((along_long_axis - 1) * gap, _ADVICE_DECIMALS)
    return f"tx_region={region}; use tx_region={tuple(enough)} or larger"


def _square_columns(count: int) -> int:
    """The columns of a near-square grid of `count` antennas."""
    return math.ceil(math.sqrt(count))


def _capacity(scenario: Geometry, gap: float) -> list[int]:
    """The most columns and rows of antennas, `gap` apart, that the base station holds."""
    if ports := ports_of(scenario):
        return ((ports.counts - 1) // ports.pitches_apart(gap) + 1).tolist()
    lengths = region_sides(scenario.tx_region).tolist()
    most = scenario.num_antennas
    if gap == 0:  # a line has one row, and a point holds any grid
        return [most if length > 0 or not any(lengths) else 1 for length in lengths]
    return [int(min((length + ROUNDING) / gap + 1, most)) for length in lengths]


def _grid_size(scenario: Geometry, gap: float) -> np.ndarray | None:
    """The (columns, rows) of a grid that holds the antennas `gap` apart; None if none fits.

    A square region without ports takes a near-square grid. Any other takes the grid with the
    widest pitch, then the fewest empty places, then the most columns.
    """
    count = scenario.num_antennas
    lengths = region_sides(scenario.tx_region)
    most_columns, most_rows = _capacity(scenario, gap)
    is_square = lengths[0] == lengths[1] and not scenario.ports
    choices = [_square_columns(count)] if is_square else range(1, count + 1)
    grids = [(columns, math.ceil(count / columns)) for columns in choices]
    fitting = [grid for grid in grids if grid[0] <= most_columns and grid[1] <= most_rows]

    def preference(grid: tuple[int, int]) -> tuple[float, int, int]:
        pitches = [(side + gap) / n for side, n in zip(lengths, grid, strict=True) if n > 1]
        return min(pitches, default=0.0), -grid[0] * grid[1], grid[0]

    return np.array(max(fitting, key=preference)) if fitting else None


def _grid(scenario: Geometry, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The `_grid_size` (columns, rows), and each antenna's (column, row) in that grid [M,2]."""
    size = _grid_size(scenario, gap)
    assert size is not None  # `check_fit` has refused such a scenario
    row, column = np.divmod(np.arange(scenario.num_antennas), size[0])
    return size, np.stack([column, row], axis=1)


def cells(scenario: Geometry) -> Boxes:
    """The corners [M,2] of the planar mode's cells, which are at least `min_distance` apart.

    Where there are ports, the corners lie on ports.
    """
    gap = scenario.min_distance
    size, indices = _grid(scenario, gap)
    if ports := ports_of(scenario):
        between = ports.pitches_apart(gap) - 1  # unused ports between two cells
        usable = ports.counts - (size - 1) * between
        first = indices * usable // size
        last = (indices + 1) * usable // size - 1
        return ports.at(first + indices * between), ports.at(last + indices * between)
    side = np.maximum(region_sides(scenario.tx_region) - (size - 1) * gap, 0) / size
    centres = (indices - (size - 1) / 2) * (side + gap)
    return centres - side / 2, centres + side / 2


def tx_boxes(scenario: Geometry) -> Boxes:
    """Corners [M,2] of the box that confines each base-station antenna."""
    if uses_cells(scenario):
        return cells(scenario)
    ports = ports_of(scenario)
    half = ports.at(ports.counts - 1) if ports else region_sides(scenario.tx_region) / 2
    corner = np.tile(half, (scenario.num_antennas, 1))
    return -corner, corner


def rx_boxes(scenario: Geometry) -> Boxes:
    """Corners [K·R,2] of the box that confines each of the users' antennas."""
    corner = np.tile(region_sides(scenario.rx_region) / 2, (scenario.num_rx_antennas, 1))
    return -corner, corner


def spread_layout(scenario: Geometry) -> np.ndarray:
    """The centres of the cells [M,2], or a port beside each. They are feasible in both modes."""
    low, high = cells(scenario)
    if ports := ports_of(scenario):
        return ports.at((ports.nearest(low) + ports.nearest(high)) // 2)
    return (low + high) / 2


def starting_layout(scenario: Geometry) -> np.ndarray:
    """The compact array if the scenario starts from it, and otherwise the spread one [M,2]."""
    if scenario.initial_layout != "compact":
        return spread_layout(scenario)
    gap = max(scenario.min_distance, HALF_WAVELENGTH)
    size, indices = _grid(scenario, gap)
    if ports := ports_of(scenario):
        stride = ports.pitches_apart(gap)
        first = (ports.counts - 1 - (size - 1) * stride) // 2  # centres the array
        compact = ports.at(first + indices * stride)
    else:
        compact = (indices - (size - 1) / 2) * gap
    if _outside(compact, *tx_boxes(scenario)).any():
        raise ValueError(
            "initial_layout='compact' puts antennas outside their cells in movement='planar'; "
            "use initial_layout='spread' or movement='general'"
        )
    return compact


def check_tx_positions(positions: Any, scenario: Geometry) -> np.ndarray:
    """Return base-station positions as an array [M,2], or say which constraint they break."""
    place = "its cell" if uses_cells(scenario) else f"tx_region={scenario.tx_region}"
    points = _check_inside("tx_positions", positions, tx_boxes(scenario), place)
    i, j, distance = _check_spacing("tx_positions", points, len(points), scenario.min_distance)
    if ports := ports_of(scenario):
        nearest = ports.at(ports.nearest(points))
        off_port = _outside(points, nearest, nearest)
        if off_port.any():
            m = off_port.argmax()
            raise ValueError(
                f"tx_positions[{m}]={points[m].tolist()} is on none of "
                f"ports={scenario.ports}; the nearest is {nearest[m].tolist()}"
            )
        if distance < least_spacing(scenario) - POSITION_TOLERANCE:
            raise ValueError(f"tx_positions[{i}] and tx_positions[{j}] share a port; part them")
    return points


def check_rx_positions(positions: Any, scenario: Geometry) -> np.ndarray:
    """Return user positions as an array [K·R,2], or say which constraint they break."""
    place = f"rx_region={scenario.rx_region}"
    points = _check_inside("rx_positions", positions, rx_boxes(scenario), place)
    _check_spacing("rx_positions", points, scenario.antennas_per_user, scenario.min_distance)
    return points


def _check_spacing(
    name: str, points: np.ndarray, array_size: int, min_distance: float
) -> tuple[int, int, float]:
    """Refuse two antennas of one array that are too close; return the closest two and their gap.

    `points` [n,2] holds one array after another, each of `array_size` antennas.
    """
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    arrays = np.arange(len(points)) // array_size
    distances[arrays[:, None] != arrays] = np.inf
    np.fill_diagonal(distances, np.inf)
    i, j = divmod(int(distances.argmin()), len(points))
    if distances[i, j] < min_distance - POSITION_TOLERANCE:
        raise ValueError(
            f"{name}[{i}] and {name}[{j}] are {distances[i, j]:.10g} apart; "
            f"keep them at least min_distance={min_distance} apart"
        )
    return i, j, distances[i, j]


def _outside(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether each point [n,2] lies outside its box by more than the tolerance [n]."""
    return np.maximum(low - points, points - high).max(axis=1) > POSITION_TOLERANCE


def _check_inside(name: str, positions: Any, boxes: Boxes, place: str) -> np.ndarray:
    """Return `positions` as an array [n,2], if each is in its box. `place` names the boxes."""
    low, high = boxes
    points = check_array(name, positions, low.shape)
    outside = _outside(points, low, high)
    if outside.any():
        i = outside.argmax()
        raise ValueError(
            f"{name}[{i}]={points[i].tolist()} is outside {place}; "
            f"keep it between {low[i].tolist()} and {high[i].tolist()}"
        )
    return points
