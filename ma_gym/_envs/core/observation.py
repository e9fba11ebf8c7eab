"""The named parts of an observation."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ma_gym._channels.batch import PathShape
from ma_gym._kernels.beams.beamformers import LEAST_SENSITIVITY
from ma_gym._kernels.stepping.lookahead import PROBES_PER_AXIS
from ma_gym._kernels.stepping.observe import OBSERVATION_BOUND, RATE_UNIT, Format, Offsets
from ma_gym._links.links import sensitivities
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.settings import Settings

# The parts of each kind of observation. `Offsets` gives their order.
_LOCAL = Offsets._fields[: Offsets._fields.index("user_velocity")]
_LOCAL_WITHOUT_SLOPES = tuple(name for name in _LOCAL if "slope" not in name)
_PILOT_HISTORY = Offsets._fields[Offsets._fields.index("measurements") :]
_PARTS = {
    "local": _LOCAL,
    "channel": ("tx_position", "rx_position", "user_weight", "channel"),
    "full": (*_LOCAL, "channel", "snr", "tx_directions", "rx_directions", "path_response"),
    "lookahead": (*_LOCAL, "tx_lookahead", "rx_lookahead"),
    "pilots": (*_LOCAL_WITHOUT_SLOPES, "channel", "snr", *_PILOT_HISTORY),
}


def part_shapes(settings: Settings, paths: PathShape) -> dict[str, tuple[int, ...]]:
    """The shape of each part of an observation, in order."""
    antennas, users = settings.scenario.num_antennas, settings.scenario.num_users
    columns = settings.scenario.num_rx_antennas
    response = (paths.tx_paths,) if paths.diagonal else (paths.tx_paths, paths.rx_paths)
    shapes = {
        "user_rate": (users,),
        "user_weight": (users,),
        "user_velocity": (users, 2),
        "channel": (antennas, columns, 2),
        "snr": (1,),
        "tx_directions": (users, paths.tx_paths, 2),
        "rx_directions": (users, paths.rx_paths, 2),
        "path_response": (users, *response, 2),
        "tx_lookahead": (antennas, PROBES_PER_AXIS, PROBES_PER_AXIS),
        "rx_lookahead": (columns, PROBES_PER_AXIS, PROBES_PER_AXIS),
        "measurements": (1,),
        "pilot_noise": (1,),
        "tx_strength": (antennas, 3),
        "rx_strength": (users, 3),
    }
    present = set(_PARTS[settings.observation])
    # No pilot tells a user's velocity.
    if settings.user_speed > 0 and (settings.observes_paths or not settings.uses_pilots):
        present.add("user_velocity")
    # A part that is not listed above is an (x, y) for each antenna of one side.
    return {
        name: shapes.get(name, (antennas if name.startswith("tx_") else columns, 2))
        for name in Offsets._fields
        if name in present
    }


class ObservationLayout:
    """Where the named parts lie in a flat observation.

    Attributes:
        shapes: the shape of each part, in order.
        size: how many entries an observation has.
        format: the same layout, as kernels take it.
    """

    def __init__(self, settings: Settings, paths: PathShape) -> None:
        self.shapes = part_shapes(settings, paths)
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values())))
        self._slices = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))
        self.size = ends[-1]
        offsets = Offsets(**{name: part.start for name, part in self._slices.items()})
        # The step's kernel writes this many entries, and the look-ahead's kernel the rest.
        length = offsets.tx_lookahead if "tx_lookahead" in self.shapes else self.size
        self.format = Format(offsets, length, *paths, 1 / max(settings.scenario.user_weights))

    def space(self) -> spaces.Box:
        return spaces.Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (self.size,), np.float32)

    def split(self, observation: Any) -> dict[str, Any]:
        """Views of the parts of a NumPy array or torch tensor [..., size]."""
        *batch, size = observation.shape
        if size != self.size:
            raise ValueError(f"the observation has {size} entries; this environment's {self.size}")
        return {
            name: observation[..., part].reshape(*batch, *self.shapes[name])
            for name, part in self._slices.items()
        }


class Measurement(NamedTuple):
    """What an observation of pilots says, or with a leading axis on each array, a batch of them.

    The channel's unit is a, the root of a link's mean power at the start of the episode.
    """

    tx_positions: np.ndarray  # [M,2] in wavelengths
    rx_positions: np.ndarray  # [K,2]
    channel: np.ndarray  # Ĥ [M,K]
    noise: np.ndarray  # the variance of its entries' errors
    snr: np.ndarray  # a²P/σ²

    @classmethod
    def of(cls, parts: dict[str, np.ndarray], scenario: Scenario) -> "Measurement":
        """Read the parts of an observation, as `ObservationLayout.split` gives them."""
        return cls(
            tx_positions=_in_wavelengths(parts["tx_position"], *scenario.tx_bounds),
            rx_positions=_in_wavelengths(parts["rx_position"], *scenario.rx_bounds),
            channel=parts["channel"].astype(float).view(complex)[..., 0],
            noise=parts["pilot_noise"][..., 0].astype(float) ** 2,
            snr=100.0 ** parts["snr"][..., 0].astype(float),  # it is the logarithm of an amplitude
        )


def _in_wavelengths(observed: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Positions from their observed form, which runs from −1 at `low` to 1 at `high`."""
    return low + (observed.astype(float) + 1) / 2 * (high - low)


def slope_scales(scenario: Scenario) -> dict[str, float]:
    """By "tx" and "rx", the factor that brings one antenna's share of the slope to a size of 1."""
    columns = scenario.num_rx_antennas
    return {"tx": scenario.num_antennas * math.sqrt(columns), "rx": columns}


def slope_units(parts: dict[str, np.ndarray], scenario: Scenario) -> dict[str, float]:
    """The objective's gain for each wavelength that a slope of 1 stands for, by "tx" or "rx".

    Slopes are observed relative to 2π·`sensitivities`, which the users' rates give back.
    """
    sensitivity = float(sensitivities(RATE_UNIT * parts["user_rate"].astype(float), scenario))
    unit = max(2 * math.pi * sensitivity, LEAST_SENSITIVITY)
    return {side: unit / scale for side, scale in slope_scales(scenario).items()}
