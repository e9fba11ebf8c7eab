"""Drawing an episode: antennas over maps of channel gain, and the objective so far."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ma_gym._envs.support.gain_maps import GainMaps, is_coarse
from ma_gym._problem.channel import AnyChannel, has_paths
from ma_gym._problem.functions import Objective, name_of
from ma_gym._problem.geometry import cells, region_sides, uses_cells
from ma_gym._problem.objective import ObjectiveLabel, label_of, meets_target
from ma_gym._problem.scenario import Scenario

_SIZE: dict[str, Any] = {"figsize": (8.0, 4.0), "dpi": 100}  # frames of 800 × 400 pixels
_USERS_SHOWN = 4  # as many as fit beside the base station
_AXIS_STEPS = 50  # by which the axis of steps grows, so that it does not move in every frame
_STRIP = 0.12  # a line is drawn as a strip, this share of its length across
_SLENDEREST = 0.02  # a rectangle's width over its length, below which it is stretched to a strip
_MOST_PORTS_SHOWN = 2000  # more would hide the map
_NO_WINDOW = "ma_gym: Matplotlib cannot open a window here; use render_mode='rgb_array'"


def add_map(axes: Axes, region: Any) -> tuple[Any, Any]:
    """Add an empty map of a region to the axes; return its image and the antennas' markers."""
    lengths = region_sides(region)
    x, y = np.where(lengths > 0, lengths, max(_STRIP * lengths.max(), 1e-3)) / 2
    image = axes.imshow([[0]], origin="lower", extent=(-x, x, -y, y), interpolation="bilinear")
    if min(x, y) < _SLENDEREST * max(x, y):
        axes.set_aspect(x / y * (_STRIP if x > y else 1 / _STRIP))
    (markers,) = axes.plot([], [], "o", color="#ff3b30", mec="w", clip_on=False, zorder=3)
    return image, markers


def draw_constraints(axes: Axes, scenario: Scenario) -> EllipseCollection:
    """Draw the base station's ports and cells; return its spacing discs, which need placing."""
    ports = scenario.port_positions
    if ports is not None and len(ports) <= _MOST_PORTS_SHOWN:
        axes.plot(*ports.T, ".", color="white", markersize=2, scalex=False, scaley=False)
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": "white", "linewidth": 0.7}
    diameter = 0 if uses_cells(scenario) else scenario.min_distance
    placing: dict[str, Any] = {"offsets": [(0, 0)], "offset_transform": axes.transData}
    discs = EllipseCollection(diameter, diameter, 0, units="xy", **placing, **style)
    axes.add_collection(discs, autolim=False)
    if uses_cells(scenario):
        for low, high in zip(*cells(scenario), strict=True):
            axes.add_patch(Rectangle(low, *(high - low), **style))
    return discs


def _fill_map(panel: tuple[Any, Any], gain: np.ndarray, points: np.ndarray) -> None:
    """Show a gain [rows,columns] and antennas [n,2] on a map that `add_map` made."""
    image, markers = panel
    image.set_data(gain)
    image.set_clim(0, np.nan_to_num(gain).max() or 1.0)
    markers.set_data(*points.T)


class Picture:
    """One figure, redrawn for each frame: in a `window` of pyplot's, or else off screen."""

    def __init__(self, scenario: Scenario, window: bool) -> None:
        self._scenario = scenario
        self._maps = GainMaps(scenario)
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(**_SIZE)
            if not self._figure.canvas.required_interactive_framework:
                print(_NO_WINDOW, file=sys.stderr)
        else:
            self._figure = Figure(**_SIZE)
            FigureCanvasAgg(self._figure)
        self._station = self._add_map((0.02, 0.04, 0.43, 0.86), scenario.tx_region)
        self._discs = draw_constraints(self._station[0].axes, scenario)
        self._users = [
            self._add_map((0.49 + 0.125 * k, 0.66, 0.115, 0.23), scenario.rx_region)
            for k in range(min(scenario.num_users, _USERS_SHOWN))
        ]
        for k, (image, _) in enumerate(self._users):
            image.axes.set_title(f"User {k}", fontsize=9)
        self._chart = self._figure.add_axes((0.54, 0.12, 0.43, 0.43), xlabel="step")
        self._chart.spines[["top", "right"]].set_visible(False)
        (self._curve,) = self._chart.plot([], color="#1f5fa8", marker="o", markevery=[-1])

    def _add_map(self, box: tuple[float, float, float, float], region: Any) -> tuple[Any, Any]:
        """`add_map`, on new axes without ticks at (left, bottom, width, height)."""
        return add_map(self._figure.add_axes(box, xticks=[], yticks=[]), region)

    def update(
        self, channel: AnyChannel, tx: np.ndarray, rx: np.ndarray, values: Sequence[float]
    ) -> None:
        """Draw antennas at `tx` [M,2] and `rx` [K·R,2], and the objective's value at each step."""
        station, *users = self._maps.at(channel, tx, rx, len(self._users))
        _fill_map(self._station, station, tx)
        width, height = region_sides(self._scenario.tx_region)
        legend = "bright: high gain"
        if not has_paths(channel):
            legend = "antenna 0's gain"
            if is_coarse(self._scenario.tx_region, station):
                legend += ", coarse"
        title = f"Base station, {width:g}λ × {height:g}λ ({legend})"
        self._station[0].axes.set_title(title, fontsize=10 if has_paths(channel) else 9)
        self._discs.set_offsets(tx)
        arrays = rx.reshape(self._scenario.num_users, -1, 2)
        for panel, gain, array in zip(self._users, users, arrays, strict=False):
            _fill_map(panel, gain, array)
        self._draw_objective(np.array(values))

    def _draw_objective(self, values: np.ndarray) -> None:
        """Draw the objective in its own sign. A step that misses the target rate leaves a gap."""
        objective = self._scenario.objective
        label = label_of(objective) or ObjectiveLabel(name_of(objective).replace("_", " "))
        if objective == "least_power":
            values = np.where(meets_target(values), values, np.nan)
        figures = -values if label.minimize else values
        self._curve.set_data(range(len(figures)), figures)
        self._chart.set_xlim(0, _AXIS_STEPS * max(math.ceil((len(figures) - 1) / _AXIS_STEPS), 1))
        if not np.isnan(figures).all():
            least, most = np.nanmin(figures), np.nanmax(figures)
            self._chart.set_ylim(least - 0.1 * abs(least), most + 0.05 * abs(most) or 1.0)
        number = f"{figures[-1]:.4g}" if callable(objective) else f"{figures[-1]:.2f}"
        outcome = "target rate missed" if np.isnan(figures[-1]) else f"{number} {label.unit}"
        name = label.name  # an `Objective` keeps its own letter case, as in "mAP"
        if not isinstance(objective, Objective):
            name = name[:1].upper() + name[1:]
        self._chart.set_title(f"{name}: {outcome}".rstrip(), fontsize=10, parse_math=False)

    def pixels(self) -> np.ndarray:
        """The figure as a new RGB image [height,width,3]."""
        canvas: Any = self._figure.canvas
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def show(self, seconds: float) -> None:
        """Draw the figure, and if there is a window, show it for that long."""
        canvas = self._figure.canvas
        canvas.draw()
        if canvas.required_interactive_framework:
            self._figure.show()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._figure.canvas.manager is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
