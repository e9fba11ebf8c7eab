"""The policies' default options. `scripts/tune_baselines.py` finds them on training seeds."""

from typing import Any

import gymnasium

from baselines._search import RESTARTS
from ma_gym import Policy
from ma_gym._settings import Settings

_STATIC: dict[str, dict[str, Any]] = {
    "oracle": {"period": 0, "horizon": 40.0, "min_move": 0.0, "tolerance": None},
    "search": {"period": 0, "horizon": 40.0, "restarts": RESTARTS},
    "gradient": {
        "tx_gain": 0.3, "rx_gain": 0.3, "momentum": 0.5, "boost": 2.0, "cooling": 0.9,
        "dead_zone": 0.02, "follow": 0.0,
    },
}  # fmt: skip
_DRIFTING: dict[str, dict[str, Any]] = {
    "oracle": {"period": 10, "horizon": 20.0, "min_move": 0.02, "tolerance": 1e-6},
    "search": {"period": 5, "horizon": 20.0, "restarts": 4},
    "gradient": {
        "tx_gain": 0.3, "rx_gain": 0.3, "momentum": 0.3, "boost": 1.0, "cooling": 0.9,
        "dead_zone": 0.05, "follow": 0.5,
    },
}  # fmt: skip


def tuned(policy: str, env: gymnasium.Env, **given: Any) -> dict[str, Any]:
    """The given options, with each `None` replaced by the default for this environment."""
    drifting = Settings.from_keywords(Policy(env).env.settings).channel_changes
    defaults = (_DRIFTING if drifting else _STATIC)[policy]
    return {name: defaults[name] if value is None else value for name, value in given.items()}
