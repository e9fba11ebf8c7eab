"""Drawing an episode: antennas over maps of channel gain, and the objective so far."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ma_gym._problem.channel import Channel
from ma_gym._problem.functions import name_of
from ma_gym._problem.geometry import cells, region_sides, uses_cells
from ma_gym._problem.objective import label_of
from ma_gym._problem.scenario import Scenario

_SIZE: dict[str, Any] = {"figsize": (8.0, 4.0), "dpi": 100}  # frames of 800 × 400 pixels
_USERS_SHOWN = 4  # as many as fit beside the base station
_PIXELS_PER_WAVELENGTH = 14  # of a map, which smooths out the finest lobes
_MAP_PIXELS = 24, 160  # along a side: the fewest that look smooth, and the most that are quick
_AXIS_STEPS = 50  # by which the axis of steps grows, so that it does not move in every frame
_STRIP = 0.12  # a line is drawn as a strip, this share of its length across
_MOST_PORTS_SHOWN = 2000  # more would hide the map
_NO_WINDOW = "ma_gym: Matplotlib cannot open a window here; use render_mode='rgb_array'"


def _map_points(region: Any) -> np.ndarray:
    """Points [rows,columns,2] on a grid over a region, from the lower left."""
    counts = np.clip(_PIXELS_PER_WAVELENGTH * region_sides(region), *_MAP_PIXELS).astype(int)
    axes = map(np.linspace, -region_sides(region) / 2, region_sides(region) / 2, counts)
    return np.stack(np.meshgrid(*axes), axis=-1)


def _user_gain(channel: Channel, k: int, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """|h_k|² [len(tx), len(rx)] for every pair of a base-station point and a user point."""
    tx_response = np.exp(-2j * np.pi * tx @ channel.tx_directions[k].T)
    rx_response = np.exp(2j * np.pi * channel.rx_directions[k] @ rx.T)
    gains = channel.path_gains[k]  # Σ, or its diagonal
    weighted = gains[:, None] * rx_response if gains.ndim == 1 else gains @ rx_response
    return np.abs(tx_response @ weighted) ** 2


def _fill_map(panel: tuple[Any, Any], gain: np.ndarray, points: np.ndarray) -> None:
    """Show a gain [rows,columns] and antennas [n,2] on a map that `Picture._add_map` made."""
    image, markers = panel
    image.set_data(gain)
    image.set_clim(0, gain.max() or 1.0)
    markers.set_data(*points.T)


class Picture:
    """One figure, redrawn for each frame: in a `window` of pyplot's, or else off screen."""

    def __init__(self, scenario: Scenario, window: bool) -> None:
        self._scenario = scenario
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(**_SIZE)
            if not self._figure.canvas.required_interactive_framework:
                print(_NO_WINDOW, file=sys.stderr)
        else:
            self._figure = Figure(**_SIZE)
            FigureCanvasAgg(self._figure)
        self._station = self._add_map((0.02, 0.04, 0.43, 0.86), scenario.tx_region)
        self._draw_constraints(self._station[0].axes)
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
        """Add a map of a region at (left, bottom, width, height); return its image and markers."""
        axes = self._figure.add_axes(box, xticks=[], yticks=[])
        lengths = region_sides(region)
        x, y = np.where(lengths > 0, lengths, max(_STRIP * lengths.max(), 1e-3)) / 2
        image = axes.imshow([[0]], origin="lower", extent=(-x, x, -y, y), interpolation="bilinear")
        (markers,) = axes.plot([], [], "o", color="#ff3b30", mec="w", clip_on=False, zorder=3)
        return image, markers

    def _draw_constraints(self, axes: Any) -> None:
        """Title the base station's map, and draw its ports, and its cells or its spacing discs."""
        scenario = self._scenario
        width, height = region_sides(scenario.tx_region)
        ports = scenario.port_positions
        if ports is not None and len(ports) <= _MOST_PORTS_SHOWN:
            axes.plot(*ports.T, ".", color="white", markersize=2, scalex=False, scaley=False)
        axes.set_title(f"Base station, {width:g}λ × {height:g}λ (bright: high gain)", fontsize=10)
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": "white", "linewidth": 0.7}
        diameter = 0 if uses_cells(scenario) else scenario.min_distance
        placing: dict[str, Any] = {"offsets": [(0, 0)], "offset_transform": axes.transData}
        self._discs = EllipseCollection(diameter, diameter, 0, units="xy", **placing, **style)
        axes.add_collection(self._discs, autolim=False)
        if uses_cells(scenario):
            for low, high in zip(*cells(scenario), strict=True):
                axes.add_patch(Rectangle(low, *(high - low), **style))

    def update(
        self, channel: Channel, tx: np.ndarray, rx: np.ndarray, values: Sequence[float]
    ) -> None:
        """Draw antennas at `tx` [M,2] and `rx` [K,2], and the objective at each step so far.

        The base station's map sums the users' gains, each relative to its own mean. A user's map
        sums its gains from all the antennas.
        """
        tx_grid = _map_points(self._scenario.tx_region)
        rx_grid = _map_points(self._scenario.rx_region)
        tx_points = tx_grid.reshape(-1, 2)
        gains = (_user_gain(channel, k, tx_points, rx[k, None]) for k in range(len(rx)))
        total = np.sum([gain / (gain.mean() or 1.0) for gain in gains], axis=0)
        _fill_map(self._station, total.reshape(tx_grid.shape[:2]), tx)
        self._discs.set_offsets(tx)
        for k, user in enumerate(self._users):
            gain = _user_gain(channel, k, tx, rx_grid.reshape(-1, 2)).sum(axis=0)
            _fill_map(user, gain.reshape(rx_grid.shape[:2]), rx[k, None])
        objective = self._scenario.objective
        name, unit, minimize = label_of(objective) or (name_of(objective).replace("_", " "), "", 0)
        values = [-value for value in values] if minimize else values
        self._curve.set_data(range(len(values)), values)
        self._chart.set_xlim(0, _AXIS_STEPS * max(math.ceil((len(values) - 1) / _AXIS_STEPS), 1))
        least, most = min(values), max(values)
        self._chart.set_ylim(least - 0.1 * abs(least), most + 0.05 * abs(most) or 1.0)
        number = f"{values[-1]:.4g}" if callable(objective) else f"{values[-1]:.2f}"
        title = f"{name[:1].upper()}{name[1:]}: {number} {unit}".rstrip()
        self._chart.set_title(title, fontsize=10, parse_math=False)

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
