"""Playing an episode again, to learn whether the code at hand is the code that played it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ma_gym._envs.support.under_test import PolicyError
from ma_gym._experiments.records.journal import Record
from ma_gym._experiments.records.outcomes import HISTORY_FIELDS, STATE_FIELDS
from ma_gym._policies.user_code import describe_error

Task = Callable[..., Record]  # plays one episode

_FIGURE_RTOL = 2e-5  # twice the rounding of a record's curve
# The relative gap within which two machines have the same result: far above the rounding by which
# they differ, even in single precision.
MACHINE_RTOL = 1e-3
_FIGURE_ATOL = 1e-12  # below it a figure is rounding alone, as is the rate of a user who is off
_REPEATS = 2  # of a replay that differs; a random policy seldom does the same three times
# Fields that tell how an episode was run, and not what it gave.
_CIRCUMSTANCES = ("seconds", "advice", "changed", "files", "unrepeatable")
# Layouts and histories may differ between machines where the figures agree, as at a flat optimum.
_NOT_COMPARED = (*_CIRCUMSTANCES, *STATE_FIELDS, *HISTORY_FIELDS)


@dataclass(frozen=True)
class UsersTask:
    """A task that runs a user's own code. Tasks that run the same code have the same `code`."""

    play: Task
    code: Hashable

    def __call__(self, **options: Any) -> Record:
        return self.play(**options)


class Replay(NamedTuple):
    """How an episode came out when it was played again.

    Attributes:
        record: its new record.
        gap: the largest relative difference from the stored record, in any figure but time.
        figure: the name of the first figure that differs, if any does.
        is_repeatable: False if it differs each time, so that the gap tells nothing.
    """

    record: Record
    gap: float
    figure: str | None
    is_repeatable: bool


def attempt(task: Task, **options: Any) -> Record:
    """A task's record, or {"error": text} if it raises."""
    try:
        return task(**options)
    except PolicyError:
        raise  # a refusal, which holds for every episode
    except (Exception, SystemExit) as error:
        return {"error": describe_error(error)}


def replay(task: Task, stored: Record, was_seeded: bool = True) -> Replay:
    """Play a task, and compare with its stored record.

    Args:
        task: the episode.
        stored: what it gave before.
        was_seeded: whether the global generators were seeded then, as they are now.
    """
    record = attempt(task)
    gaps = figure_gaps(stored, record)
    if not gaps:
        return Replay(record, 0.0, None, True)
    # Another salt shows whether the episode depends on generators that were not seeded then.
    repeats = (attempt(task, salt=0 if was_seeded else n + 1) for n in range(_REPEATS))
    is_repeatable = not any(figure_gaps(record, repeat) for repeat in repeats)
    return Replay(record, max(gaps.values()), next(iter(gaps)), is_repeatable)


def figure_gaps(first: Record, second: Record) -> dict[str, float]:
    """The relative difference of each figure that two records share, if it is past rounding."""
    if "error" in first or "error" in second:
        return {} if "error" in first and "error" in second else {"error": math.inf}
    names = [name for name in first if name in second and name not in _NOT_COMPARED]
    gaps = {name: _gap(first[name], second[name]) for name in names}
    return {name: gap for name, gap in gaps.items() if gap > _FIGURE_RTOL}


def _gap(first: Any, second: Any) -> float:
    """The largest difference of two floats or lists, over their largest size.

    Other values, and lists of different lengths, are equal or infinitely far apart.
    """
    if first == second:
        return 0.0
    if not isinstance(first, float | list) or np.shape(first) != np.shape(second):
        return math.inf
    difference = np.abs(np.subtract(first, second)).max()
    return float(max(difference - _FIGURE_ATOL, 0) / np.abs([first, second]).max())
