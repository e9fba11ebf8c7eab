"""The policies' default options for a static and a drifting channel, tuned on training seeds.

Each policy's docstring says what its options mean. `scripts/tune_baselines.py` tunes them.
"""

from typing import Any

import gymnasium

from ma_gym import Policy
from ma_gym._problem.settings import Settings

RESTARTS = 24  # of `solve_search`; 400 add only a thousandth of the rate
# Each option's value for a static channel, and for one that drifts.
_DEFAULTS: dict[str, dict[str, tuple[Any, Any]]] = {
    "oracle": {
        "period": (0, 1), "horizon": (40.0, 6.0), "min_move": (0.0, 0.03),
        "tolerance": (None, 2.5e-6),
    },
    "search": {"period": (0, 1), "horizon": (40.0, 24.0), "restarts": (RESTARTS, 4)},
    "gradient": {
        "tx_gain": (0.1, 0.036), "rx_gain": (0.2, 0.2), "momentum": (0.88, 0.0),
        "boost": (0.5, 0.36), "cooling": (0.65, 0.71), "dead_zone": (0.02, 0.11),
        "follow": (0.0, 0.36),
    },
    "climb": {
        "opening": (5, 1), "tx_steps": (5, 2), "rx_steps": (6, 4), "tx_radius": (0.36, 0.15),
        "rx_radius": (0.35, 0.1), "tx_cooling": (0.84, 0.96), "rx_cooling": (0.88, 0.997),
        "turn": (4.0, 4.0), "veer": (0.3, 0.43), "period": (0, 4),
    },
    "estimate": {
        "scatter": (1, 2), "wander": (4, 4), "turn": (1.0, 1.0), "toll": (1.4, 0.35),
        "horizon": (50.0, 20.0), "restarts": (8, 1),
    },
}  # fmt: skip


def tuned(policy: str, env: gymnasium.Env, **given: Any) -> dict[str, Any]:
    """A policy's default options in this environment, overridden by those given as not `None`."""
    settings = Settings.from_keywords(Policy(env).env.settings)
    drifting = settings.channel_changes
    defaults = {name: pair[1 if drifting else 0] for name, pair in _DEFAULTS[policy].items()}
    if drifting and policy in ("oracle", "search"):  # they plan for each new estimate
        defaults["period"] = settings.csi_period
    return defaults | {name: value for name, value in given.items() if value is not None}
