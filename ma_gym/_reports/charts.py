"""A figure as data, from which both its picture and its data files are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ma_gym._problem.objective import ObjectiveLabel
from ma_gym._problem.settings import SETTING_NAMES
from ma_gym._reports.objectives import heading
from ma_gym._reports.statistics import Estimate, as_arrays

AXIS_LABELS = {
    "final_wsr": "final weighted sum rate (bit/s/Hz)",
    "mean_wsr": "mean weighted sum rate (bit/s/Hz)",
    "final_objective": "final objective",
    "return": "return (sum of rewards)",
    "distance": "distance moved (wavelengths)",
    "seconds": "decision time per episode (s)",
    "num_antennas": "base-station antennas, M",
    "num_users": "users, K",
    "antennas_per_user": "antennas of each user, R",
    "target_rate": "target rate (bit/s/Hz)",
    "num_tx_paths": "transmit paths per link",
    "num_rx_paths": "receive paths per link",
    "min_distance": "minimum distance, D (wavelengths)",
    "tx_region": "base station's region (wavelengths)",
    "rx_region": "user's region (wavelengths)",
    "noise_power_dbm": "noise power (dBm)",
    "max_power_dbm": "transmit power (dBm)",
    "max_step": "longest move (wavelengths per step)",
    "user_speed": "user speed (wavelengths per step)",
    "fading_correlation": "fading correlation per step",
    "movement_cost": "movement cost (reward per wavelength)",
    "csi_error": "CSI error (share of a path's power)",
    "pilot_snr_db": "pilot SNR (dB)",
    "max_episode_steps": "episode length (steps)",
}
_DECADE = 10  # an axis that spans less gains nothing from a logarithmic scale


def axis_label(name: str, objective: ObjectiveLabel | None) -> str:
    """What an axis or a caption calls a metric or a setting, under this objective."""
    if objective and name == "final_objective":
        return f"final {heading(objective)}"
    return AXIS_LABELS.get(name, name.replace("_", " ") if name in SETTING_NAMES else name)


@dataclass(frozen=True)
class Curve:
    """Points, with the half-width of each one's 95% interval, or NaN.

    Attributes:
        style: the number of its colour, marker and dashes; by default, its place in the chart.
        is_ceiling: whether its policy knew more than noisy pilots tell. Its markers are hollow.
    """

    label: str
    x: Sequence[Any]
    y: np.ndarray
    ci95: np.ndarray
    style: int | None = None
    is_ceiling: bool = False

    @classmethod
    def of(cls, label: str, x: Sequence[Any], estimates: Sequence[Estimate]) -> "Curve":
        """The curve through an estimate at each x."""
        return cls(label, x, *as_arrays(estimates))


@dataclass(frozen=True)
class Chart:
    """Curves on one pair of axes.

    Attributes:
        x, y: the names of the two quantities, as the data files head them.
        kind: "points" have error bars, "bands" are too dense for them, and "stairs" have none.
        log_x: whether the x axis is logarithmic.
        labels: what the axes say, by the quantity's name, where `AXIS_LABELS` does not.
        levels: horizontal lines, by label.
        objective: that of its problem, if it has a label.
    """

    x: str
    y: str
    curves: Sequence[Curve]
    kind: Literal["points", "bands", "stairs"] = "points"
    log_x: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    objective: ObjectiveLabel | None = None

    def label_of(self, name: str) -> str:
        """The text on the axis of the quantity with this name."""
        return self.labels.get(name) or axis_label(name, self.objective)

    @property
    def is_numeric(self) -> bool:
        """Whether every x is a number. Otherwise the x values are categories, known by text."""
        return all(is_number(x) for curve in self.curves for x in curve.x)

    @property
    def x_values(self) -> list[Any]:
        """The distinct x of all curves in order of first appearance; as text unless numeric."""
        values = [x for curve in self.curves for x in curve.x]
        return list(dict.fromkeys(values if self.is_numeric else map(str, values)))


def is_number(value: Any) -> bool:
    """Whether the value has a place on a numeric axis, which True and False have not."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def is_geometric(values: Sequence[Any]) -> bool:
    """Whether three or more values span a decade, and lie more evenly on a logarithmic axis."""
    if len(set(map(str, values))) < 3 or not all(is_number(x) and x > 0 for x in values):
        return False
    x = np.unique(np.array(values, float))
    # How uneven the gaps are on each kind of axis, as a share of its length.
    linear, logarithmic = (np.diff(ticks).std() / np.ptp(ticks) for ticks in (x, np.log(x)))
    return bool(x[-1] >= _DECADE * x[0] and logarithmic < linear)
