"""Iterating on a batch, so that each row's result is what it would be alone."""

from collections.abc import Callable, Sequence

import numpy as np

# Takes the indices of some rows and their state; returns their new state, and which are finished.
Step = Callable[..., tuple[Sequence[np.ndarray], np.ndarray]]


def iterate(step: Step, state: Sequence[np.ndarray], limit: int) -> None:
    """Update the arrays of `state` in place by `step`, each row until it is finished.

    Every array has a leading axis of N. No row takes more than `limit` steps.
    """
    rows = np.arange(len(state[0]))
    for _ in range(limit):
        if not len(rows):
            return
        new_state, finished = step(rows, *(array[rows] for array in state))
        for array, new in zip(state, new_state, strict=True):
            array[rows] = new
        rows = rows[~finished]
