"""What a folder of the first release needs, which recorded less and drew from a set differently."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from ma_gym._experiments.contents import different_run
from ma_gym._experiments.folders import read_manifest
from ma_gym._experiments.journal import Record
from ma_gym._experiments.plan import Plan
from ma_gym._experiments.setup import Setup
from ma_gym._formats.files import PathLike

# Far above the rounding by which machines differ, even through a network in single precision.
AGREEMENT = 1e-3
_PREFACE = "This folder is from a release that did not record all inputs, so a change to"
_AGREEING = "cannot be ruled out; the first and last stored episodes still agree"
_RANDOM = "cannot be known, and their randomness keeps a replay from telling"


def deals_in(out: PathLike | None) -> bool:
    """A folder of the first release goes on drawing from a set with replacement, as it began."""
    manifest = read_manifest(out)
    return not manifest or (manifest["format_version"] > 1 and manifest["run"].get("deals", True))


def as_begun(setup: Setup, out: PathLike | None) -> Setup:
    return setup if deals_in(out) else dataclasses.replace(setup, deals=False)


def spot_check(
    folder: Path, series: Iterable[tuple[Plan, str, Mapping[int, Record]]]
) -> dict[str, str]:
    """Play the first and last stored episodes of each again, and compare.

    Returns:
        For each label, a sentence on what remains unknown.
    """
    verdicts: dict[str, str] = {}
    for plan, label, records in series:
        for seed in sorted({min(records), max(records)}):
            task, stored = plan.task(label, seed), records[seed]
            replayed = task()
            if _agree(replayed, stored):
                verdicts.setdefault(label, _AGREEING)
            elif task(salt=1)["final_wsr"] != replayed["final_wsr"]:
                verdicts[label] = _RANDOM
            else:
                raise different_run(
                    folder,
                    f"{label} scored {stored['final_wsr']:.4g} on seed {seed} there, and "
                    f"{replayed['final_wsr']:.4g} here",
                )
    alike = {own: sorted(k for k in verdicts if verdicts[k] == own) for own in verdicts.values()}
    return {
        label: f"{_PREFACE} those of {', '.join(alike[verdict])} {verdict}."
        for label, verdict in verdicts.items()
    }


def _agree(replayed: Record, stored: Record) -> bool:
    rates = [name for name in ("final_wsr", "mean_wsr") if name in stored]
    return all(math.isclose(replayed[n], stored[n], rel_tol=AGREEMENT) for n in rates)
