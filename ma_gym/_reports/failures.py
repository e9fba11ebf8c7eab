"""Counts of failed episodes, and how a row or curve shows them."""

from collections.abc import Iterable
from typing import NamedTuple


class FailureCount(NamedTuple):
    """How many episodes raised, how many finished, and how many of those missed the target."""

    failed: int = 0
    finished: int = 0
    missed: int = 0

    @classmethod
    def total(cls, counts: Iterable["FailureCount"]) -> "FailureCount":
        """The sum of the counts, field by field."""
        return cls(*map(sum, zip(*counts, strict=True)))

    def mark(self, text: str) -> str:
        """A label or a cell, followed by the counts if any episode failed or missed the target."""
        if self.failed:
            text += f" ({self.failed} of {self.failed + self.finished} failed)"
        if self.missed:
            text += f" ({self.missed} of {self.finished} missed)"
        return text
