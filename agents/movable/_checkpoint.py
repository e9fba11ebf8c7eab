"""Saving a training run so that it can resume. The file holds tensors and numbers only."""

import pickle
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from ma_gym._files import atomic_path, check_version

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint.pt"
_MOMENTS = ("mean", "var", "count")


@dataclass
class Standing:
    """What validation has shown so far."""

    metric: str
    yardsticks: dict[str, float]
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
        name, oracle = self.metric.replace("final_wsr", "final rate"), self.yardsticks["oracle"]
        share = f" ({100 * row['mean'] / oracle:.1f}% of the oracle)" if oracle > 0 else ""
        return f"{name} {row['mean']:.2f}{share}"


def save_checkpoint(
    folder: Path, model: BaseAlgorithm, envs: VecNormalize, standing: Standing
) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "parameters": model.get_parameters(),
        "entropy": getattr(model, "log_ent_coef", None),
        "steps": model.num_timesteps,
        "returns": {name: float(getattr(envs.ret_rms, name)) for name in _MOMENTS},
        "standing": asdict(standing),
    }
    with atomic_path(folder / CHECKPOINT) as temporary:
        torch.save(content, temporary)


def load_checkpoint(folder: Path, model: Any, envs: VecNormalize) -> Standing | None:
    """Restore the model and the reward scale, if there is a checkpoint."""
    path = folder / CHECKPOINT
    if not path.exists():
        return None
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError):
        raise ValueError(f"{path} is damaged; delete it to train from the start") from None
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    model.set_parameters(content["parameters"])
    if content["entropy"] is not None:
        model.log_ent_coef.data.copy_(content["entropy"])
    model.num_timesteps = content["steps"]
    for name in _MOMENTS:
        setattr(envs.ret_rms, name, content["returns"][name])
    return Standing(**content["standing"])
