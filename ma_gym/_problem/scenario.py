"""The optimisation problem's parameters, and the limits on them."""

import functools
from dataclasses import FrozenInstanceError, dataclass
from typing import Any

import numpy as np

from ma_gym._checks import check_array, check_integer
from ma_gym._problem import geometry, rules
from ma_gym._problem.declaration import check_fields, declarations, setting, setting_values
from ma_gym._problem.ports import MAX_PORTS

# Limits on input, far above the paper's sizes. Before raising one of the first three, read
# `_kernels/random_strides.py`.
MAX_ANTENNAS = 1024
MAX_USERS = 64
MAX_PATHS = 1024
MAX_REGION = 1000.0  # wavelengths, for a channel of paths: the kernels' phases are exact up to it
MAX_LENGTH = 100_000.0  # wavelengths, for any other: a kilometre of waveguide at 28 GHz
MAX_SNR_DB = 150.0  # beyond it, the noise drowns in double-precision rounding

# `_kernels/beams/beamformers.py` knows each by its index here.
BEAMFORMERS = ("wmmse", "zf", "rzf", "mrt", "agent")
OBJECTIVES = ("weighted_sum_rate", "min_rate", "least_power")
POSITION_KEYWORDS = ("tx_positions", "rx_positions")  # which a beamformer function may ask for
_UPLINK_COMBINERS = ("wmmse", "zf", "mrt")

_ANTENNA_COUNT = rules.integer(1, MAX_ANTENNAS)
_PATH_COUNT = rules.integer(1, MAX_PATHS)
_USER_COUNT = rules.integer(1, MAX_USERS)
_LENGTH = rules.number(0, MAX_LENGTH)
_TARGET_RATE = rules.number(1e-6, 40)  # bit/s/Hz; past 120 dB of SINR, rounding hides the noise
_POWER_DBM = rules.number(-300, 300)
_SIDES = rules.pair_of(_LENGTH, ("width", "height"))
_PORT_COUNTS = rules.pair_of(rules.integer(1, MAX_PORTS), ("columns", "rows"))


def _checked_region(name: str, region: Any) -> float | tuple[float, float]:
    """The side of a square, or a rectangle's (width, height)."""
    rule = _SIDES if isinstance(region, tuple | list) else _LENGTH
    return rule.check(name, region)


def _checked_ports(name: str, ports: Any) -> tuple[int, int]:
    """The grid's (columns, rows)."""
    columns, rows = _PORT_COUNTS.check(name, ports)
    if columns * rows > MAX_PORTS:
        raise ValueError(f"{name}={ports!r} passes the limit of {MAX_PORTS:,} ports; use fewer")
    return columns, rows


def _checked_weights(name: str, weights: object) -> tuple[float, ...]:
    """The weights as a tuple. `Scenario` checks that there is one for each user."""
    array = check_array(name, weights)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"weights={weights!r} must hold one number for each of the users")
    if array.min() < 0 or not 1e-12 <= array.max() <= 1e12:
        raise ValueError(
            f"weights={weights!r} must not be negative, and the largest must be from 1e-12 to 1e12"
        )
    return tuple(array.tolist())


def _checked_users(name: str, users: Any) -> tuple[int, ...]:
    """Users' indices as a sorted tuple. A bare index stands for one user, and None for none."""
    if users is None:
        return ()
    indices = users if isinstance(users, tuple | list) else [users]
    return tuple(sorted({check_integer(f"an entry of {name}", k, 0) for k in indices}))


_USERS = rules.Rule(_checked_users, "indices from 0 to K − 1")
_REGION = rules.Rule(_checked_region, f"a side or {_SIDES.words}, {_LENGTH.words}")
_PORTS = rules.Rule(_checked_ports, f"{_PORT_COUNTS.words}, up to {MAX_PORTS:,} in all")
_WEIGHTS = rules.Rule(_checked_weights, "K numbers from 0")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything about the problem except the channel. Lengths are in wavelengths.

    Attributes:
    """

    num_antennas: int = setting(16, _ANTENNA_COUNT, "M, the base station's antennas")
    min_distance: float = setting(0.5, _LENGTH, "D, the least distance between two of them")
    tx_region: Any = setting(5.0, _REGION, "the base station's region; a 0 in a pair makes a line")
    noise_power_dbm: float = setting(15.0, _POWER_DBM, "σ², the noise power at each receiver")
    max_power_dbm: float = setting(30.0, _POWER_DBM, "P, the power limit of each transmitter")
    num_users: int = setting(4, _USER_COUNT, "K, the users")
    num_tx_paths: int = setting(4, _PATH_COUNT, "Lt, a random link's transmit paths")
    num_rx_paths: int = setting(4, _PATH_COUNT, "Lr, a random link's receive paths")
    rx_region: Any = setting(2.0, _REGION, "each user's region, given in the same way")
    weights: tuple[float, ...] | None = setting(
        None, rules.optional(_WEIGHTS), "α, the users' weights; by default all 1"
    )
    movement: str = setting(
        "general",
        rules.one_of(["general", "planar"]),
        "whether the antennas share the region, or each keeps to a cell of its own",
    )
    movable: str = setting(
        "both",
        rules.one_of(["both", "tx", "rx", "none"]),
        "which side's antennas move; only solvers take none",
    )
    initial_layout: str = setting(
        "spread", rules.one_of(["spread", "compact", "random"]), "where the antennas start"
    )
    ports: tuple[int, int] | None = setting(
        None, rules.optional(_PORTS), "a grid to which the base station's antennas keep"
    )
    # A user's callable object may have no hash.
    beamforming: Any = setting(
        "wmmse",
        rules.one_of_or_function(BEAMFORMERS, ("H", "scenario"), POSITION_KEYWORDS),
        "how the beamformer is chosen",
        hashed=False,
    )
    objective: Any = setting(
        "weighted_sum_rate",
        rules.one_of_or_function(OBJECTIVES, ("states",)),
        "what is rewarded and compared",
        hashed=False,
    )
    target_rate: float | None = setting(
        None, rules.optional(_TARGET_RATE), "the rate that least_power must give every user"
    )
    link: str = setting(
        "downlink", rules.one_of(["downlink", "uplink"]), "whether the users receive or send"
    )
    antennas_per_user: int = setting(1, _USER_COUNT, "R, each user's antennas")
    fixed_users: tuple[int, ...] = setting((), _USERS, "the users whose antennas do not move")

    def __post_init__(self) -> None:
        check_fields(self)
        if self.weights is not None and len(self.weights) != self.num_users:
            raise ValueError(
                f"weights={self.weights!r} must hold one number for each of {self.num_users} users"
            )
        if self.fixed_users and self.fixed_users[-1] >= self.num_users:
            raise ValueError(
                f"fixed_users={self.fixed_users} names a user past the last; with "
                f"num_users={self.num_users}, indices run from 0 to {self.num_users - 1}"
            )
        geometry.check_fit(self)
        _check_user_antennas(self)
        _check_link(self)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        try:
            return self is other or setting_values(self) == setting_values(other)
        except (ValueError, RuntimeError):  # users' callable objects hold arrays or tensors
            return False

    @property
    def noise_power(self) -> float:
        """σ² in watts."""
        return 10 ** (self.noise_power_dbm / 10 - 3)

    @property
    def max_power(self) -> float:
        """P in watts."""
        return 10 ** (self.max_power_dbm / 10 - 3)

    @property
    def user_weights(self) -> tuple[float, ...]:
        """α, with the default filled in."""
        return self.weights or (1.0,) * self.num_users

    @property
    def moves_tx(self) -> bool:
        """Whether the base station's antennas move."""
        return self.movable in ("both", "tx")

    @property
    def moves_rx(self) -> bool:
        """Whether any user's antennas move."""
        return self.movable in ("both", "rx") and len(self.fixed_users) < self.num_users

    @property
    def num_rx_antennas(self) -> int:
        """K·R, the antennas of all users. Number k·R + r is user k's antenna r."""
        return self.num_users * self.antennas_per_user

    @property
    def rx_movable(self) -> np.ndarray:
        """Whether each of the users' antennas moves [K·R], by `movable` and `fixed_users`."""
        moves = np.full(self.num_users, self.moves_rx)
        moves[list(self.fixed_users)] = False
        return moves.repeat(self.antennas_per_user)

    @property
    def tx_bounds(self) -> geometry.Boxes:
        """The lower-left and upper-right corners [M,2] of each antenna's region or cell."""
        return geometry.tx_boxes(self)

    @property
    def port_positions(self) -> np.ndarray | None:
        """The ports [columns·rows,2], from the lower left, x fastest; None if there are none."""
        ports = geometry.ports_of(self)
        return None if ports is None else ports.positions()

    @property
    def rx_bounds(self) -> geometry.Boxes:
        """The lower-left and upper-right corners [K·R,2] of the region of each user's antenna."""
        return geometry.rx_boxes(self)


def user_array(scenario: Scenario) -> Scenario:
    """A scenario whose base station has the geometry of one user's R antennas.

    Through it, whatever lays out, moves or repairs the base station's antennas serves a user's.
    They share their region in both modes of `movement`, and have no ports.
    """
    return _array_of(
        scenario.antennas_per_user,
        scenario.rx_region,
        scenario.min_distance,
        scenario.initial_layout,
    )


@functools.lru_cache(maxsize=16)
def _array_of(count: int, region: Any, min_distance: float, initial_layout: str) -> Scenario:
    return Scenario(
        num_antennas=count,
        tx_region=region,
        min_distance=min_distance,
        initial_layout=initial_layout,
    )


def has_default_link(scenario: Scenario) -> bool:
    """Whether it is the downlink to one antenna for each user, with no built-in aim but the rate.

    On a channel of paths, the fused kernels serve such a scenario.
    """
    is_simple = scenario.link == "downlink" and scenario.antennas_per_user == 1
    return is_simple and not controls_power(scenario)


def controls_power(scenario: Scenario) -> bool:
    """Whether the objective is one under which the powers make all served users' rates equal."""
    return isinstance(scenario.objective, str) and scenario.objective != "weighted_sum_rate"


def _check_user_antennas(scenario: Scenario) -> None:
    """Refuse users with more antennas than the limit, or than their region holds."""
    count = scenario.antennas_per_user
    if count == 1:
        return
    if scenario.num_rx_antennas > MAX_USERS:
        raise ValueError(
            f"num_users={scenario.num_users} with antennas_per_user={count} makes "
            f"{scenario.num_rx_antennas} antennas, past the limit of {MAX_USERS}; use fewer"
        )
    try:
        user_array(scenario)
    except ValueError as error:
        misfit = str(error).replace("tx_region", "rx_region")
        raise ValueError(f"with antennas_per_user={count}, {misfit}") from None


def _check_link(scenario: Scenario) -> None:
    """Refuse a link, beamformer and objective that do not go together."""
    beamforming, objective = scenario.beamforming, scenario.objective
    is_uplink = scenario.link == "uplink"
    if objective == "least_power" and scenario.target_rate is None:
        raise ValueError("objective='least_power' needs a target_rate, in bit/s/Hz; set one")
    if is_uplink and isinstance(beamforming, str) and beamforming not in _UPLINK_COMBINERS:
        raise ValueError(
            f"beamforming={beamforming!r} is for the downlink; with link='uplink', use 'wmmse' "
            "(the MMSE combiner), 'zf', 'mrt' or a function"
        )
    if is_uplink or controls_power(scenario):
        cause = "link='uplink'" if is_uplink else f"objective={objective!r}"
        if scenario.antennas_per_user > 1:
            raise ValueError(
                f"{cause} is built in for users with one antenna, not for antennas_per_user="
                f"{scenario.antennas_per_user}; change one of the two"
            )
        if beamforming == "zf" and scenario.num_users > scenario.num_antennas:
            raise ValueError(
                f"{cause} leaves no user out, and beamforming='zf' cannot separate "
                f"{scenario.num_users} users with {scenario.num_antennas} antennas; use 'wmmse'"
            )


def _refuse_assignment(scenario: Scenario, name: str, value: object) -> None:
    raise FrozenInstanceError(
        f"cannot set {name!r}: a Scenario is fixed; make another with "
        f"dataclasses.replace(scenario, {name}=...), or an environment with "
        f"gym.make(env_id, {name}=...)"
    )


# A frozen dataclass may not define this in its body, and its own message gives no way out.
Scenario.__setattr__ = _refuse_assignment  # type: ignore[assignment, method-assign]
# The docstring's list of attributes is written from the declarations.
Scenario.__doc__ = str(Scenario.__doc__).rstrip() + "".join(
    f"\n        {name}: {meaning} ({rule.words})."
    for name, _, meaning, rule in declarations(Scenario)
)
