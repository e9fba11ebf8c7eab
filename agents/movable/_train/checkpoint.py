"""Saving a training run so that it can resume. The file holds tensors and numbers only."""

import json
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from agents.movable._learn.learners import Learner
from ma_gym._formats.base.files import atomic_path, check_version
from ma_gym._problem.objective import ObjectiveLabel

FORMAT_VERSION = 2
_CHECKPOINT_FILE = "checkpoint.pt"


@dataclass
class ValidationHistory:
    """A run's validation scores so far, and best weights. The fields are a checkpoint's keys.

    A greater score is better, so that of an objective that is minimised is its negative.
    """

    metric: str  # the figure that is compared, such as "final_wsr"
    yardsticks: dict[str, float]  # the scores of the policies to compare with, by label
    # For each round: "steps", "seconds", and the fields of `Validation.score`
    curve: list[dict[str, Any]]
    weights: dict[str, torch.Tensor]  # of the best round
    objective: ObjectiveLabel | None = None  # if the metric is a named objective; it is not stored

    @property
    def best(self) -> dict[str, Any]:
        """The curve's first row with the highest mean."""
        return max(self.curve, key=lambda row: row["mean"])

    def record(self, row: dict[str, Any], weights: dict[str, torch.Tensor]) -> None:
        """Add a round's row to the curve, and keep a copy of its weights if it is the best."""
        self.curve.append(row)
        if self.best is row:
            self.weights = {name: value.detach().cpu().clone() for name, value in weights.items()}

    def headline(self, row: dict[str, Any]) -> str:
        """A row's mean, with its percentage of the first yardstick if that is positive.

        A named objective is given in its own unit and sign, in which a percentage may mean nothing.
        """
        if "missed" in row:
            return f"the target rate is missed in {row['missed']} of the episodes"
        if objective := self.objective:
            mean = -row["mean"] if objective.minimize else row["mean"]
            return f"{objective.name} {mean:.4g} {objective.unit}".rstrip()
        name = self.metric.replace("_wsr", " rate").replace("_", " ")
        label, level = next(iter(self.yardsticks.items()))
        yardstick = "the oracle" if label == "oracle" else label
        share = f" ({100 * row['mean'] / level:.1f}% of {yardstick})" if level > 0 else ""
        return f"{name} {row['mean']:.2f}{share}"


def save_checkpoint(folder: Path, learner: Learner, history: ValidationHistory) -> None:
    """Write the learner's state and the history into the run's folder, atomically."""
    standing = asdict(history)
    del standing["objective"]
    content = {"format_version": FORMAT_VERSION, **learner.state(), "standing": standing}
    with atomic_path(folder / _CHECKPOINT_FILE) as temporary:
        torch.save(content, temporary)


def load_checkpoint(folder: Path, learner: Learner) -> ValidationHistory | None:
    """Restore the learner and return the history; None if the folder has no checkpoint."""
    path = folder / _CHECKPOINT_FILE
    if not path.exists():
        return None
    damaged = ValueError(f"{path} is damaged; delete it to train from the start")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
        version = content["format_version"]
    except Exception:  # a file that is cut or altered can raise anything
        raise damaged from None
    check_version(path, version, FORMAT_VERSION)
    try:
        learner.restore(content)
        history = ValidationHistory(**content["standing"])
    except (LookupError, TypeError, RuntimeError):
        raise damaged from None
    _drop_narrow_intervals(folder, history)
    return history


def _drop_narrow_intervals(folder: Path, history: ValidationHistory) -> None:
    """Of a run across scenarios, clear the intervals that count episodes and not scenarios.

    An earlier release stored such, and not the scores from which to compute them again.
    """
    run = json.loads((folder / "run.json").read_bytes())["run"]
    if not run.get("vary"):
        return
    narrow = [row for row in history.curve if "scenarios" not in row and row["ci95"] is not None]
    for row in narrow:
        row["ci95"] = None
    if narrow:
        warnings.warn(
            f"{folder}: the curve has no band up to step {narrow[-1]['steps']}. An earlier release "
            "counted the episodes of one scenario as independent there, which made it too narrow",
            stacklevel=2,
        )
