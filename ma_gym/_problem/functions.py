"""A user's own beamformer and objective: calling them on a batch, and checking their answers."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from ma_gym._checks import check_array, check_flag
from ma_gym._problem import rules
from ma_gym._problem.rates import check_power
from ma_gym._problem.scenario import POSITION_KEYWORDS, Scenario

FUNCTION_SETTINGS = ("beamforming", "objective")  # those that may be a user's function
_LONGEST_LABEL = 60  # characters of an objective's name or unit, which must fit a figure's axis


@dataclass(frozen=True, eq=False)
class States:
    """A batch of N scored states, as an objective function gets them. It returns N numbers.

    Attributes:
        user_rates: [N,K] in bit/s/Hz.
        weighted_sum_rate: [N] in bit/s/Hz.
        channel_matrix: the true H [N,M,K·R].
        beamformer: W [N,M,K·R], whose squared norm is the transmit power in watts.
        tx_positions: [N,M,2] in wavelengths, with any `position_error`.
        rx_positions: [N,K·R,2] in wavelengths.
        scenario: the powers and weights.
        channels: the true channel of each state, as a sequence of N. These are not copies.
    """

    user_rates: np.ndarray
    weighted_sum_rate: np.ndarray
    channel_matrix: np.ndarray = field(repr=False)
    beamformer: np.ndarray = field(repr=False)
    tx_positions: np.ndarray = field(repr=False)
    rx_positions: np.ndarray = field(repr=False)
    scenario: Scenario = field(repr=False)
    channels: Sequence[Any] = field(default=(), repr=False)


@dataclass(frozen=True)
class Objective:
    """An objective function, with the name, unit and direction under which it is shown.

    Args:
        function: takes `States`, and returns N numbers in its own unit.
        name: for tables and figures; by default the function's.
        unit: such as "dB".
        minimize: whether less is better. The reward and `Score.value` are then its negative.
    """

    function: Callable[[States], Any]
    _: KW_ONLY
    name: str = ""
    unit: str = ""
    minimize: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function) or isinstance(self.function, Objective):
            raise TypeError(f"an Objective takes a function of (states), not {self.function!r}")
        rules.check_parameters("an Objective's function", self.function, ("states",))
        for label, text in ("name", self.name), ("unit", self.unit):
            if not isinstance(text, str) or not text.isprintable() or len(text) > _LONGEST_LABEL:
                raise ValueError(
                    f"an Objective's {label}={text!r} must be one line of text, of at most "
                    f"{_LONGEST_LABEL} characters"
                )
        object.__setattr__(self, "name", self.name.strip() or name_of(self.function))
        object.__setattr__(self, "minimize", check_flag("minimize", self.minimize))

    def __call__(self, states: States) -> Any:
        """The function's own numbers, whatever `minimize` says."""
        return self.function(states)


@dataclass(frozen=True)
class FunctionPlaceholder:
    """Stands in for a user's function of which a file kept only the name. Calling it is an error.

    Reading a file never imports a function.
    """

    name: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ValueError(
            f"the file that this scenario came from keeps only the name of the function "
            f"{self.name}; put the function back with dataclasses.replace(scenario, ...)"
        )


def name_of(choice: Any) -> str:
    """The name of a beamformer, objective or solver, given as a string or as any callable."""
    while isinstance(choice, functools.partial):
        choice = choice.func
    if isinstance(choice, Objective):
        return name_of(choice.function)
    if isinstance(choice, str | FunctionPlaceholder):
        return getattr(choice, "name", str(choice))  # a member of a string enum has a name too
    return getattr(choice, "__name__", type(choice).__name__)


@functools.lru_cache(maxsize=16)
def _position_keywords(function: Callable[..., Any]) -> list[str]:
    """Those that a plain function takes. Reading its signature takes as long as a step."""
    return rules.offered_keywords(function, POSITION_KEYWORDS)


def call_beamformer(
    function: Callable[..., Any],
    scenario: Scenario,
    matrices: np.ndarray,
    tx_positions: np.ndarray,
    rx_positions: np.ndarray,
) -> Any:
    """A beamformer function's unchecked answer for copies of H [N,M,K·R] and of the positions."""
    positions = dict(zip(POSITION_KEYWORDS, (tx_positions, rx_positions), strict=True))
    if inspect.isfunction(function):
        names = _position_keywords(function)
    else:  # it may have no hash
        names = rules.offered_keywords(function, POSITION_KEYWORDS)
    wanted = {name: positions[name].copy() for name in names}
    return function(matrices.copy(), scenario, **wanted)


def custom_beamformers(
    scenario: Scenario, matrices: np.ndarray, tx_positions: np.ndarray, rx_positions: np.ndarray
) -> np.ndarray:
    """Call the user's `scenario.beamforming` on H [N,M,K·R], and return its checked W."""
    function: Any = scenario.beamforming
    subject = f"the W of beamforming={name_of(function)}"
    answer = call_beamformer(function, scenario, matrices, tx_positions, rx_positions)
    beamformers = check_array(subject, _not_none(subject, answer), matrices.shape, complex)
    check_power(subject, beamformers, scenario)
    return beamformers


def custom_objective_values(states: States) -> np.ndarray:
    """Call the scenario's objective function on copies of the states' arrays.

    Returns its checked values [N], with their sign such that greater is better.
    """
    function: Any = states.scenario.objective
    subject = f"the value of objective={name_of(function)}"
    fields = vars(states).items()
    copies: Any = {name: item.copy() for name, item in fields if isinstance(item, np.ndarray)}
    answer = _not_none(subject, function(replace(states, **copies)))
    values = check_array(subject, answer, states.user_rates.shape[:1])
    return -values if isinstance(function, Objective) and function.minimize else values


def _not_none(subject: str, answer: Any) -> Any:
    """Refuse a function's answer of None. `subject` starts the message."""
    if answer is None:
        raise ValueError(f"{subject} is None; return an array with an entry for each of the batch")
    return answer


OnlyNamed = FunctionPlaceholder  # its name in released pickles
