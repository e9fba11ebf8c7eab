"""The arrays in an episode's record: its final layout and user rates, and a solver's history.

Positions and histories are stored as the Base64 text of their bytes. That keeps positions exactly,
in half the room of their digits. Records of earlier releases, and those of a bound, have none.
"""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ma_gym._experiments.records.journal import Record
from ma_gym._problem.objective import label_of, meets_target
from ma_gym._problem.scenario import Scenario

STATE_FIELDS = ("tx_positions", "rx_positions", "user_rates")
HISTORY_FIELDS = ("history", "iterations")
_POSITION_TYPE = "<f8"
_HISTORY_TYPE = "<f4"  # finer than a figure can show, and a history then takes a kilobyte
# Stored runs rely on these two, through `kept_iterations`.
_HISTORY_POINTS = 200
_FIRST_POINTS = 100  # kept without a gap, since a solver gains most in its first iterations
_MOST_ITERATIONS = 2**53  # up to which a float counts exactly


@dataclass(frozen=True, eq=False)
class FinalStates:
    """How N episodes of one policy ended.

    Attributes:
        seeds: [N], in rising order.
        tx_positions: [N,M,2] in wavelengths, as commanded, so without any `position_error`.
        rx_positions: [N,K·R,2], likewise.
        user_rates: [N,K] in bit/s/Hz, at the last step.
    """

    seeds: np.ndarray
    tx_positions: np.ndarray
    rx_positions: np.ndarray
    user_rates: np.ndarray


class History(NamedTuple):
    """The objective as a solver saw it, at up to 200 of its iterations.

    Attributes:
        iterations: [n], rising from 0, which is the start, to the last.
        values: [n] in the objective's own sign, as "final_objective" is. NaN where there is no
            finite value, as when the target rate is missed.
    """

    iterations: np.ndarray
    values: np.ndarray


def state_fields(tx: np.ndarray, rx: np.ndarray, user_rates: np.ndarray) -> Record:
    """The `STATE_FIELDS`, for positions [M,2] and [K·R,2] and rates [K]."""
    return {
        "tx_positions": _as_text(tx, _POSITION_TYPE),
        "rx_positions": _as_text(rx, _POSITION_TYPE),
        "user_rates": [float(rate) for rate in user_rates],
    }


def history_fields(values: np.ndarray, scenario: Scenario) -> Record:
    """The `HISTORY_FIELDS`, for a solver's `Score.value` at its start and after each iteration."""
    iterations = len(values) - 1
    kept = values[kept_iterations(iterations)]
    has_value = np.abs(kept) <= np.finfo(_HISTORY_TYPE).max
    if scenario.objective == "least_power":
        has_value &= meets_target(kept)
    label = label_of(scenario.objective)
    if label is not None and label.minimize:
        kept = -kept
    text = _as_text(np.where(has_value, kept, np.nan), _HISTORY_TYPE)
    return {"history": text, "iterations": iterations}


def final_states_of(records: Mapping[int, Record]) -> FinalStates | None:
    """Those of the records, by seed, that have a final state; None if none has."""
    seeds = sorted(seed for seed, record in records.items() if "user_rates" in record)
    if not seeds:
        return None
    return FinalStates(
        seeds=np.array(seeds),
        tx_positions=np.array([_positions(records[seed]["tx_positions"]) for seed in seeds]),
        rx_positions=np.array([_positions(records[seed]["rx_positions"]) for seed in seeds]),
        user_rates=np.array([records[seed]["user_rates"] for seed in seeds], float),
    )


def history_of(record: Record) -> History | None:
    """The history of an episode's first plan; None if the record has none."""
    if "history" not in record:
        return None
    values = _from_text(record["history"], _HISTORY_TYPE)
    return History(kept_iterations(record["iterations"]), values.astype(float))


def has_sound_arrays(record: Record, settings: Mapping[str, Any]) -> bool:
    """Whether a stored record's arrays, if it has any, can be read and fit its point's settings."""
    try:
        if any(name in record for name in STATE_FIELDS) and not _is_sound_state(record, settings):
            return False
        return "history" not in record or _is_sound_history(record)
    except (ValueError, TypeError, KeyError, OverflowError):
        return False


def _is_sound_state(record: Record, settings: Mapping[str, Any]) -> bool:
    tx = _positions(record["tx_positions"])
    rx = _positions(record["rx_positions"])
    rates = record["user_rates"]
    users = settings["num_users"]
    expected = settings["num_antennas"], users * settings["antennas_per_user"], users
    if not isinstance(rates, list) or (len(tx), len(rx), len(rates)) != expected:
        return False
    return bool(np.isfinite(tx).all() and np.isfinite(rx).all()) and math.isfinite(sum(rates))


def _is_sound_history(record: Record) -> bool:
    iterations = record["iterations"]
    if not isinstance(iterations, int) or not 0 <= iterations < _MOST_ITERATIONS:
        return False
    values = _from_text(record["history"], _HISTORY_TYPE)
    return len(values) == min(iterations + 1, _HISTORY_POINTS) and not np.isinf(values).any()


def kept_iterations(last: int) -> np.ndarray:
    """The iterations from 0 to `last` that a record keeps: all, or the first and ever fewer."""
    kept = np.arange(min(last + 1, _HISTORY_POINTS))
    left_out = last + 1 - len(kept)
    if left_out:
        growth = np.geomspace(1, left_out + 1, _HISTORY_POINTS - _FIRST_POINTS)
        kept[_FIRST_POINTS:] += growth.round().astype(int) - 1
    return kept


def _positions(text: str) -> np.ndarray:
    return _from_text(text, _POSITION_TYPE).reshape(-1, 2)


def _as_text(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode("ascii")


def _from_text(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)
