"""What a paper calls each metric, setting and channel option."""

from typing import Any, NamedTuple

from ma_gym._problem.objective import ObjectiveLabel

_RATE = "bit/s/Hz"
_LENGTH = "wavelengths"


class Quantity(NamedTuple):
    """Something that an axis can show.

    Attributes:
        words: its name, as it stands within a sentence.
        symbol: a letter, followed by any subscript.
    """

    words: str
    unit: str = ""
    symbol: str = ""

    @property
    def phrase(self) -> str:
        """For a caption, as in "transmit power (dBm)"."""
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @property
    def label(self) -> str:
        """For an axis, as in "Transmit power, P (dBm)". A name such as "mAP" keeps its case."""
        words = self.words
        if words.partition(" ")[0].islower() and words[0].isascii():
            words = words[0].upper() + words[1:]
        if self.symbol:
            words += f", {self.symbol}"
        return Quantity(words, self.unit).phrase

    def with_value(self, value: Any) -> str:
        """For a legend, as in "P = 10 dBm" or "beamformer: zf"."""
        shown = f"{value:g}" if isinstance(value, float) else value
        name = f"{self.symbol} =" if self.symbol else f"{self.words}:"
        return f"{name} {shown} {self.unit}".rstrip()


_RESULTS = {
    "wsr": Quantity("weighted sum rate", _RATE),
    "final_wsr": Quantity("weighted sum rate", _RATE),
    "mean_wsr": Quantity("mean weighted sum rate", _RATE),
    "final_objective": Quantity("objective"),
    "return": Quantity("return", "sum of rewards"),
    "distance": Quantity("distance moved", _LENGTH),
    "seconds": Quantity("decision time per episode", "s"),
    "user_rate": Quantity("rate of a user", _RATE),
    "cdf": Quantity("cumulative probability"),
    "step": Quantity("step of the antennas’ travel"),
    "iteration": Quantity("iteration"),
}
SETTINGS = {
    "num_antennas": Quantity("number of base-station antennas", symbol="M"),
    "min_distance": Quantity("minimum antenna spacing", _LENGTH, "D"),
    "tx_region": Quantity("size of the base station’s region", _LENGTH),
    "noise_power_dbm": Quantity("noise power", "dBm"),
    "max_power_dbm": Quantity("transmit power", "dBm", "P"),
    "num_users": Quantity("number of users", symbol="K"),
    "num_tx_paths": Quantity("number of transmit paths", symbol="Lt"),
    "num_rx_paths": Quantity("number of receive paths", symbol="Lr"),
    "rx_region": Quantity("size of each user’s region", _LENGTH),
    "weights": Quantity("user priorities"),
    "movement": Quantity("mode of motion"),
    "movable": Quantity("side that moves"),
    "initial_layout": Quantity("starting layout"),
    "ports": Quantity("port grid"),
    "beamforming": Quantity("beamformer"),
    "objective": Quantity("design goal"),
    "target_rate": Quantity("required rate", _RATE),
    "link": Quantity("direction of transmission"),
    "antennas_per_user": Quantity("number of antennas of each user", symbol="R"),
    "fixed_users": Quantity("users whose antennas are fixed"),
    "max_step": Quantity("longest move", "wavelengths per step"),
    "observation": Quantity("what the policy sees"),
    "reward": Quantity("training signal"),
    "channels": Quantity("channel model"),
    "channel_options": Quantity("channel parameters"),
    "normalize_gains": Quantity("gains scaled to unit power"),
    "user_speed": Quantity("user speed", "wavelengths per step"),
    "fading_correlation": Quantity("fading correlation per step"),
    "movement_cost": Quantity("cost of motion", "per wavelength"),
    "csi_error": Quantity("normalized variance of the CSI error"),
    "pilot_snr_db": Quantity("pilot SNR", "dB"),
    "action": Quantity("kind of control"),
    "csi_period": Quantity("interval between channel estimates", "steps"),
    "angle_error": Quantity("width of the error in direction cosines"),
    "position_error": Quantity("deviation of antenna positions", _LENGTH),
    "max_episode_steps": Quantity("episode length", "steps"),
}
CHANNEL_OPTIONS = {
    "angles": Quantity("model of the path directions"),
    "path_loss_exponent": Quantity("path-loss exponent"),
    "reference_gain_db": Quantity("channel gain at 1 m", "dB"),
    "carrier_ghz": Quantity("carrier frequency", "GHz"),
    "nearest": Quantity("least user distance", "m"),
    "farthest": Quantity("greatest user distance", "m"),
    "rician_factor": Quantity("Rician factor", symbol="κ"),
    "first_path_share": Quantity("share of power in the first path"),
    "plane": Quantity("orientation of the regions"),
    "normalize_gains": SETTINGS["normalize_gains"],
    "max_paths": Quantity("number of paths kept"),
    "split": Quantity("part of the data"),
    "carrier_frequency": Quantity("carrier frequency", "Hz"),
    "transmitter": Quantity("base station"),
    "time_step": Quantity("snapshot"),
    "receiver_set": Quantity("group of users"),
    "encoding": Quantity("character set of the file"),
    "has_carrier_phase": Quantity("gains include the carrier’s phase"),
    "sheet": Quantity("worksheet"),
    "variables": Quantity("arrays read from the file"),
    "rx_angles": Quantity("model of the users’ path directions"),
}
# Settings that are one quantity where a sweep gives them the same values.
JOINT_SETTINGS = {
    frozenset(["num_tx_paths", "num_rx_paths"]): Quantity("number of paths", symbol="L"),
    frozenset(["tx_region", "rx_region"]): Quantity("region size", _LENGTH),
}


def quantity_of(name: str, objective: ObjectiveLabel | None = None) -> Quantity:
    """The quantity of a metric under this objective, or of a swept setting or option."""
    if objective and name == "final_objective":
        return Quantity(objective.name, objective.unit)
    owner, _, option = name.rpartition(".")
    words = option.replace("_", " ")
    if owner == "channel_options":
        return CHANNEL_OPTIONS.get(option, Quantity(words))
    if owner:  # a policy
        return Quantity(f"{words} of {owner}")
    return _RESULTS.get(name) or SETTINGS.get(name, Quantity(words))


def metric_phrase(metric: str, objective: ObjectiveLabel | None) -> str:
    """What a caption calls a metric, as in "final total power (dBm)"."""
    phrase = quantity_of(metric, objective).phrase
    return f"final {phrase}" if metric.startswith("final_") else phrase
