"""What a solver returns, and the rules that it must keep."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ma_gym._checks import check_array
from ma_gym._problem.geometry import POSITION_TOLERANCE, check_rx_positions, check_tx_positions
from ma_gym._problem.rates import check_power
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.solution import Solution

_FORMS = "tx_positions, (tx_positions, rx_positions), those with a beamformer, or a Solution"


class Plan(NamedTuple):
    """Where a solver wants the antennas and the users to go, and with which beamformer."""

    tx_positions: np.ndarray  # [M,2], in wavelengths
    rx_positions: np.ndarray  # [K·R,2], in wavelengths
    beamformer: np.ndarray | None  # W [M,K·R]; None leaves it to the environment


def read_plan(
    answer: Any, scenario: Scenario, start: Sequence[np.ndarray], own_beamformer: bool | None
) -> Plan:
    """A solver's answer as a plan. A side that it leaves out stays at `start`, which is (tx, rx).

    `own_beamformer` says whether the plan has the answer's W. With None it has a tuple's, and not
    a `Solution`'s. A `ValueError` names the rule that the answer breaks. Nothing is repaired.
    """
    tx, rx, beamformer = _split_answer(answer)
    if own_beamformer and beamformer is None:
        raise ValueError("it has no beamformer for own_beamformer=true; return (tx, rx, W)")
    if own_beamformer is None:
        own_beamformer = beamformer is not None and not isinstance(answer, Solution)
    plan = Plan(
        start[0] if tx is None else check_tx_positions(tx, scenario),
        start[1] if rx is None else check_rx_positions(rx, scenario),
        _checked_beamformer(beamformer, scenario) if own_beamformer else None,
    )
    sides = ("tx_positions", scenario.moves_tx), ("rx_positions", scenario.moves_rx)
    for (name, moves), planned, present in zip(sides, plan[:2], start, strict=True):
        if not moves and np.abs(planned - present).max() > POSITION_TOLERANCE:
            raise ValueError(
                f"{name} differ from where that side stands, and movable={scenario.movable!r} "
                f"keeps it there; return None for them, or the solver's own argument {name}"
            )
    _check_fixed_users(plan.rx_positions, start[1], scenario)
    return plan


def _check_fixed_users(planned: np.ndarray, present: np.ndarray, scenario: Scenario) -> None:
    """Refuse positions [K·R,2] that move an antenna of one of the `fixed_users`."""
    is_moved = np.abs(planned - present).max(axis=1) > POSITION_TOLERANCE
    is_wrong = is_moved & ~scenario.rx_movable
    if is_wrong.any():
        row = is_wrong.argmax()
        raise ValueError(
            f"rx_positions[{row}] moves user {row // scenario.antennas_per_user}, and "
            f"fixed_users={scenario.fixed_users} keeps it at {present[row].tolist()}; where "
            "scenario.rx_movable is false, return the rows of the solver's argument rx_positions"
        )


def _split_answer(answer: Any) -> tuple[Any, Any, Any]:
    """The (tx, rx, W) of an answer in any of its forms, unchecked; None for what it lacks."""
    if isinstance(answer, Solution):
        return answer.tx_positions, answer.rx_positions, answer.beamformer
    is_sequence = isinstance(answer, Sequence) and not isinstance(answer, str)
    if is_sequence and len(answer) in (2, 3) and not _is_point(answer[0]):
        return answer[0], answer[1], answer[2] if len(answer) == 3 else None
    if not is_sequence and not hasattr(answer, "__array__"):
        raise ValueError(f"it is {type(answer).__name__}; return {_FORMS}")
    return answer, None, None


def _is_point(value: Any) -> bool:
    """Whether `value` is one (x, y), so that what holds it is a layout and not (tx, rx)."""
    if isinstance(value, Sequence):
        return len(value) == 2 and np.isscalar(value[0])
    return getattr(value, "shape", None) == (2,)


def _checked_beamformer(value: Any, scenario: Scenario) -> np.ndarray:
    """`value` as a complex W [M,K·R] that keeps the link's power rule, or else a `ValueError`."""
    shape = scenario.num_antennas, scenario.num_rx_antennas
    beamformer = check_array("the beamformer", value, shape, complex)
    check_power("the beamformer", beamformer, scenario)
    return beamformer
