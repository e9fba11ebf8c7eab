"""A layout over its maps of gain, as a figure for a paper."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ma_gym._checks import check_array, check_integer
from ma_gym._envs.support.gain_maps import GainMaps, is_coarse, over_its_mean
from ma_gym._envs.support.picture import add_map, draw_constraints
from ma_gym._kernels.packing import check_channel, check_scenario
from ma_gym._problem.channel import has_paths
from ma_gym._problem.geometry import region_sides
from ma_gym._problem.scenario import Scenario, user_array
from ma_gym._reports.plots import COLUMN_WIDTH, paper_figure
from ma_gym._scoring.score import score

_USERS_IN_A_ROW = 4  # as many as fit across a column
_MAP_TRIALS = 8192  # calls of a channel's own `matrix`: worth the wait for one picture
_DEEPEST_DB = -10.0  # the colours end here, since nulls are of any depth
_LEAST_PEAK_DB = 1.0  # and they reach at least this, so that a flat map looks flat
# In inches. The panels are placed by hand, since Matplotlib's own layout does not settle on strips.
_LEFT_MARGIN = 0.55  # for a label beside ticks such as −1000
_STATION_WIDTH = 2.75
_USER_WIDTH = 0.56
_USER_PITCH = (_STATION_WIDTH - _USER_WIDTH) / (_USERS_IN_A_ROW - 1)
_TITLE_HEIGHT = 0.24
_LABEL_HEIGHT = 0.41  # under a panel, for its ticks and label
_BAR_HEIGHT = 0.09
_BAR_GAP = 0.05  # over the colour bar
_FLATTEST = 0.15  # a panel's least height over its width, which leaves room for a line's strip
_MARKER_POINTS = 4.5  # across an antenna's marker, where there is room
_UNCROWDED_ANTENNAS = 64  # past this many, the markers shrink


class _Box(NamedTuple):
    """The place of a panel, in inches from the figure's upper left corner."""

    left: float
    top: float
    width: float
    height: float


def plot_layout(
    channel: Any,
    scenario: Scenario,
    tx_positions: Any,
    rx_positions: Any,
    *,
    users: int | None = None,
) -> Figure:
    """Draw one layout over its maps of gain, one IEEE column wide, and return the figure.

    The base station's map is the gain that an antenna would have at each place, summed over the
    users' antennas as they stand, each relative to its own mean. A user's map is its gain from the
    whole array. Each is shown in dB over its mean. For a channel without paths, a map is that of
    its array's first antenna, with all others in place, and is blank where `matrix` raises.

    The figure's `savefig` embeds TrueType fonts. Its `axes` are the base station's, the users', and
    the colour bar's.

    Args:
        channel: a `Channel`, or any object with `matrix`.
        scenario: the regions, and any ports or cells.
        tx_positions: [M,2], in wavelengths.
        rx_positions: [K·R,2].
        users: how many users' regions to show, from the first. By default up to 4, and none if
            their region is a point.
    """
    check_channel(channel, check_scenario(scenario))
    tx = _checked_positions("tx_positions", tx_positions, scenario.num_antennas)
    rx = _checked_positions("rx_positions", rx_positions, scenario.num_rx_antennas)
    if users is None:
        has_room = region_sides(scenario.rx_region).any()
        users = min(scenario.num_users, _USERS_IN_A_ROW) if has_room else 0
    users = check_integer("users", users, 0, scenario.num_users)
    score(
        channel, scenario, tx, rx, slopes=False
    )  # a map would hide a fault of `matrix` as a blank
    gains = GainMaps(scenario, _MAP_TRIALS).at(channel, tx, rx, users)
    maps = [_in_decibels(gain) for gain in gains]
    peak = max(np.nanmax(decibels, initial=_LEAST_PEAK_DB) for decibels in maps)
    colours = Normalize(_DEEPEST_DB, peak)
    arrays = [tx, *rx.reshape(scenario.num_users, -1, 2)]
    sides = [scenario, *[user_array(scenario)] * users]
    titles = ["Base station", *(f"User {k + 1}" for k in range(users))]
    if not has_paths(channel) and len(tx) > 1:
        titles[0] += " (gain of its first antenna)"
    if is_coarse(scenario.tx_region, maps[0]):
        titles[0] += ", coarse map"
    boxes, bar_box, height = _arrange(scenario, users)
    with paper_figure((COLUMN_WIDTH, height), layout="none") as figure:
        panels = [_add_axes(figure, box) for box in boxes]
        for i, axes in enumerate(panels):
            _draw_panel(axes, sides[i], maps[i], colours, arrays[i])
            axes.set_title(titles[i], fontsize="medium")
        _label_axes(panels)
        figure.colorbar(
            panels[0].images[0],
            cax=_add_axes(figure, bar_box),
            orientation="horizontal",
            extend="min",
            ticks=ticker.MaxNLocator(steps=[1, 2, 5, 10]),
            label="Channel gain over its mean in the region (dB)",
        )
    return figure


def _checked_positions(name: str, positions: Any, count: int) -> np.ndarray:
    array = check_array(name, positions)
    if array.shape != (count, 2):
        raise ValueError(f"{name} has shape {array.shape}; give one layout, of shape {(count, 2)}")
    return array


def _in_decibels(gain: np.ndarray) -> np.ndarray:
    """A map [rows,columns] in dB over its mean, and no lower than the colours go."""
    return 10 * np.log10(np.maximum(over_its_mean(gain), 10 ** (_DEEPEST_DB / 10)))


def _panel_height(region: Any, width: float) -> float:
    """The height that a region's map takes at this width, which is at most a square's."""
    across, up = region_sides(region)
    return width * (1.0 if up >= across else max(up / across, _FLATTEST))


def _arrange(scenario: Scenario, users: int) -> tuple[list[_Box], _Box, float]:
    """The boxes of the base station and the users, the colour bar's, and the whole height."""
    height = _panel_height(scenario.tx_region, _STATION_WIDTH)
    boxes = [_Box(_LEFT_MARGIN, _TITLE_HEIGHT, _STATION_WIDTH, height)]
    used = _TITLE_HEIGHT + height + _LABEL_HEIGHT
    height = _panel_height(scenario.rx_region, _USER_WIDTH)
    left = _LEFT_MARGIN + _USER_PITCH * max(_USERS_IN_A_ROW - users, 0) / 2  # centres a short row
    for first in range(0, users, _USERS_IN_A_ROW):
        for column in range(min(users - first, _USERS_IN_A_ROW)):
            boxes.append(
                _Box(left + column * _USER_PITCH, used + _TITLE_HEIGHT, _USER_WIDTH, height)
            )
        used += _TITLE_HEIGHT + height + _LABEL_HEIGHT
    bar = _Box(_LEFT_MARGIN, used + _BAR_GAP, _STATION_WIDTH, _BAR_HEIGHT)
    return boxes, bar, bar.top + bar.height + _LABEL_HEIGHT


def _add_axes(figure: Figure, box: _Box) -> Axes:
    width, height = figure.get_size_inches()
    bottom = height - box.top - box.height
    return figure.add_axes(
        (box.left / width, bottom / height, box.width / width, box.height / height)
    )


def _draw_panel(
    axes: Axes, side: Scenario, decibels: np.ndarray, colours: Normalize, antennas: np.ndarray
) -> None:
    """Draw a map [rows,columns] and antennas [n,2], in the region of `side`'s base station."""
    image, markers = add_map(axes, side.tx_region)
    corner = np.array(image.get_extent()[1::2])
    # The map's outer points lie on the region's edge, so their pixels reach half a pitch beyond it.
    x, y = corner * (1 + 1 / np.maximum(np.array(decibels.shape[::-1]) - 1, 1))
    image.set(data=decibels, norm=colours, extent=(-x, x, -y, y))
    size = _MARKER_POINTS * min(math.sqrt(_UNCROWDED_ANTENNAS / len(antennas)), 1)
    markers.set(data=antennas.T, markersize=size)
    discs = draw_constraints(axes, side)
    discs.set(offsets=antennas, visible=len(antennas) > 1)
    x, y = np.maximum(corner, np.abs(antennas).max(axis=0))  # one may stand outside its region
    axes.set(xlim=(-x, x), ylim=(-y, y))
    axes.grid(False)
    axes.spines[:].set_visible(True)
    for axis, length in zip((axes.xaxis, axes.yaxis), region_sides(side.tx_region), strict=True):
        if length == 0:
            axis.set_major_locator(ticker.NullLocator())
        else:
            axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], symmetric=True))


def _label_axes(panels: list[Axes]) -> None:
    """Name the axes that have a length. A user's have room only for the wavelength's sign."""
    for number, axes in enumerate(panels):
        unit = "λ" if number else "wavelengths"
        if len(axes.get_xticks()):
            axes.set_xlabel(f"$x$ ({unit})")
        if number and (number - 1) % _USERS_IN_A_ROW:
            axes.tick_params(labelleft=False)
        elif len(axes.get_yticks()):
            axes.set_ylabel(f"$y$ ({unit})")
