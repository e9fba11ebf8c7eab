"""Saving a training run so that it can resume. The file holds tensors and numbers only."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from agents.movable._learners import Learner
from ma_gym._experiments.toolkit import atomic_path, check_version

FORMAT_VERSION = 2
CHECKPOINT = "checkpoint.pt"


@dataclass
class Standing:
    """What validation has shown so far."""

    metric: str
    yardsticks: dict[str, float]  # by label; the headline compares with the first
    curve: list[dict[str, Any]]  # for each round: "steps", "seconds", "mean" and "ci95"
    weights: dict[str, torch.Tensor]  # of the best round

    @property
    def best(self) -> dict[str, Any]:
        return max(self.curve, key=lambda row: row["mean"])

    def record(self, row: dict[str, Any], weights: dict[str, torch.Tensor]) -> None:
        self.curve.append(row)
        if self.best is row:
            self.weights = {name: value.detach().cpu().clone() for name, value in weights.items()}

    def headline(self, row: dict[str, Any]) -> str:
        name = self.metric.replace("_wsr", " rate").replace("_", " ")
        label, level = next(iter(self.yardsticks.items()))
        whom = "the oracle" if label == "oracle" else label
        share = f" ({100 * row['mean'] / level:.1f}% of {whom})" if level > 0 else ""
        return f"{name} {row['mean']:.2f}{share}"


def save_checkpoint(folder: Path, learner: Learner, standing: Standing) -> None:
    content = {"format_version": FORMAT_VERSION, **learner.state(), "standing": asdict(standing)}
    with atomic_path(folder / CHECKPOINT) as temporary:
        torch.save(content, temporary)


def load_checkpoint(folder: Path, learner: Learner) -> Standing | None:
    """Restore the learner, if there is a checkpoint."""
    path = folder / CHECKPOINT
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
        return Standing(**content["standing"])
    except (LookupError, TypeError, RuntimeError):
        raise damaged from None
