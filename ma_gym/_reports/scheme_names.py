"""What legends and notes call the schemes that policies were played under."""

from collections.abc import Iterable, Iterator, Mapping

from ma_gym._experiments.records.ledger import Entry, Point

# By setting and value: the words in a legend, and those that follow a policy's label in a note.
_WORDS = {
    ("movable", "both"): ("both ends move", "may move the antennas at both ends"),
    ("movable", "tx"): ("BS moves", "moves only the base station's antennas"),
    ("movable", "rx"): ("users move", "moves only the users' antennas"),
    ("movable", "none"): ("fixed antennas", "keeps every antenna at the initial layout"),
    ("movement", "general"): ("shared region", "lets the base station's antennas share the region"),
    ("movement", "planar"): ("planar", "keeps each of the base station's antennas in its own cell"),
    ("beamforming", "wmmse"): ("WMMSE", "uses WMMSE beamforming"),
    ("beamforming", "zf"): ("ZF", "uses zero forcing"),
    ("beamforming", "rzf"): ("RZF", "uses regularised zero forcing"),
    ("beamforming", "mrt"): ("MRT", "uses maximum-ratio transmission"),
}
# Where "wmmse" stands for other beams than the downlink's for the sum rate, and "mrt" combines.
_OPTIMAL_WORDS = {("beamforming", "wmmse"): ("optimal beams", "uses the objective's optimal beams")}
_UPLINK_WORDS = {
    ("beamforming", "wmmse"): ("MMSE", "uses MMSE combining"),
    ("beamforming", "mrt"): ("MRC", "uses maximum-ratio combining"),
}


def _words(point: Point, name: str, value: str) -> tuple[str, str]:
    table = _WORDS
    if point.settings["link"] == "uplink":
        table = _WORDS | _UPLINK_WORDS
    elif point.settings["objective"] in ("min_rate", "least_power"):
        table = _WORDS | _OPTIMAL_WORDS
    return table.get((name, value), (f"{name}={value}", f"played with {name}={value!r}"))


def _applied_scheme(entry: Entry) -> dict[str, str]:
    """An entry's scheme, without a `beamforming` in whose place the solver's own W was scored."""
    has_own_beams = any("own_beamformer" in record for record in entry.records.values())
    unused = ["beamforming"] if has_own_beams else []
    return {name: value for name, value in entry.scheme.items() if name not in unused}


def scheme_legends(points: Iterable[Point]) -> dict[str, dict[str, str]]:
    """By label and setting, what a legend calls the value in a policy's scheme, such as "ZF".

    A setting is left out unless the same words hold at all of the policy's points.
    """
    legends: dict[str, dict[str, str]] = {}
    for point in points:
        for label, entry in point.entries.items():
            scheme = _applied_scheme(entry)
            words = {name: _words(point, name, value)[0] for name, value in scheme.items()}
            legends[label] = dict(words.items() & legends.get(label, words).items())
    return legends


def legend_of(label: str, words: Mapping[str, str]) -> str:
    """A label with words in place of its scheme's options, as in "search (BS moves, ZF)"."""
    head, *options = label.split(",")
    names = [option.partition("=")[0].strip() for option in options]
    others = [option for option, name in zip(options, names, strict=True) if name not in words]
    named = [words[name] for name in names if name in words]
    return f"{','.join([head, *others])} ({', '.join(named)})" if named else label


def on_schemes(point: Point) -> Iterator[str]:
    """A note for each policy that was played under a scheme."""
    for label, entry in point.entries.items():
        applied = _applied_scheme(entry)
        if phrases := [_words(point, name, value)[1] for name, value in applied.items()]:
            yield f"{label} {', and '.join(phrases)}."
        if applied != entry.scheme:
            yield (
                f"{label} is not scored with beamforming={entry.scheme['beamforming']!r}, since it "
                "returns a beamformer; to score that scheme, give it own_beamformer=false."
            )
