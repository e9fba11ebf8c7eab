"""Showing an objective under its name, unit and sign, and the episodes that miss its target."""

from collections.abc import Mapping
from typing import Any

from ma_gym._experiments.records.journal import Record
from ma_gym._problem.objective import ObjectiveLabel

Episodes = Mapping[str, Mapping[int, Record]]  # by label and seed

LABEL_COLUMNS = ("objective_name", "objective_unit", "objective_minimized")  # in a CSV file
# The share of the episodes that a policy may miss and still have a mean power. Past it, the policy
# would be scored on its lucky episodes alone, and would take the rest from all the others.
MOST_MISSED = 0.1


def heading(objective: ObjectiveLabel) -> str:
    """Its name and any unit, as in "total power (dBm)"."""
    return f"{objective.name} ({objective.unit})" if objective.unit else objective.name


def direction(objective: ObjectiveLabel) -> str:
    """The sentence that says which way is better."""
    return f"For {objective.name}, {'lower' if objective.minimize else 'higher'} is better."


def label_cells(objective: ObjectiveLabel | None) -> dict[str, Any]:
    """The cells that say, in a row of data, what its objective is. A bare function has none."""
    return dict(zip(LABEL_COLUMNS, objective, strict=True)) if objective else {}


def missed_seeds(records: Mapping[int, Record]) -> set[int]:
    """The seeds on which a policy ended without the target rate, and so has no power."""
    return {seed for seed, record in records.items() if record.get("target_met") is False}


def seeds_left_out(episodes: Episodes) -> set[int]:
    """The seeds that no policy's mean power covers, because one of them missed the target there.

    A mean over each policy's own successes would flatter one that misses on the hard channels.
    A policy leaves out none if it missed more than `MOST_MISSED` of the seeds that any policy met,
    and none is left out if none would remain. A policy that still has a miss then has no mean.
    """
    missed = {label: missed_seeds(records) for label, records in episodes.items()}
    met = set().union(*(episodes[label].keys() - missed[label] for label in episodes))
    left_out: set[int] = set()
    for label, records in episodes.items():
        if len(missed[label] & met) <= MOST_MISSED * len(records.keys() & met):
            left_out |= missed[label]
    return left_out if met - left_out else set()
