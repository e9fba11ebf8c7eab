"""What a paper should say of its results: settings, seeds, versions, notes and commands."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ma_gym._experiments.records.description import hashable
from ma_gym._experiments.records.ledger import Entry, Ledger, point_name, seed_ranges
from ma_gym._reports.objectives import direction, heading
from ma_gym._reports.paper.commands import WithPlaceholder
from ma_gym._reports.paper.learning import Training
from ma_gym._reports.paper.markup import latex, markdown
from ma_gym._reports.paper.naming import Name
from ma_gym._reports.paper.scores import PointResults

_MOST_LISTED = 12  # values of an axis, or ranges of seeds
_BREAK = re.compile(r"(?<=[=,/.:+])(?=\w)")  # where a long word of a command may be broken


@dataclass(frozen=True)
class Statement:
    """The text of `statement.md` and `statement.tex`."""

    paragraphs: Mapping[str, str]  # by heading
    notes: Sequence[str]
    commands: Sequence[str]

    def as_markdown(self) -> str:
        parts = [f"**{title}.** {markdown(text)}" for title, text in self.paragraphs.items()]
        if self.notes:
            parts += ["**Notes.**", "\n".join(f"- {markdown(note)}" for note in self.notes)]
        code = "\n".join(self.commands)
        fence = "`" * max(3, *(len(run) + 1 for run in re.findall("`*", code)))
        parts += [f"**{self._commands_heading}**", f"{fence}sh\n{code}\n{fence}\n"]
        return "\n\n".join(parts)

    def as_latex(self) -> str:
        paragraphs = {**self.paragraphs, **({"Notes": " ".join(self.notes)} if self.notes else {})}
        lines = [rf"\textit{{{head}:}} {_breakable(text)}\par" for head, text in paragraphs.items()]
        commands = [rf"{_breakable(command)}\par\smallskip" for command in self.commands]
        lines += [rf"\textit{{{self._commands_heading}}}\par", r"\ttfamily\footnotesize", *commands]
        return "\n".join([r"\begingroup\raggedright\parskip=3pt", *lines, r"\endgroup", ""])

    @property
    def _commands_heading(self) -> str:
        if any(isinstance(command, WithPlaceholder) for command in self.commands):
            return "To repeat, with your own object or file for each name in angle brackets:"
        return "To repeat:"


def _breakable(text: str) -> str:
    """Text as LaTeX, with places at which a long word may be broken."""
    return r"\allowbreak{}".join(map(latex, _BREAK.split(text)))


def _listed(items: Iterable[object]) -> str:
    """The different items with commas between, and "…" for the middle of a long list."""
    texts = list(dict.fromkeys(map(str, items)))
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED - 2 : -1] = ["…"]
    return ", ".join(texts)


def on_runs(
    runs: Mapping[str, Ledger], all_results: list[PointResults], groups: Mapping[Name, list[str]]
) -> dict[str, str]:
    """The paragraphs on settings, policies, seeds and versions, by their headings."""
    points = [results.point for results in all_results]
    shared = {
        name: value
        for name, value in points[0].settings.items()
        if name not in points[0].values and all(p.settings[name] == value for p in points)
    }
    source = points[0].given.get("channels")
    if "channels" in shared and source not in (None, shared["channels"]):
        shared["channels"] = f"{source} ({shared['channels']})"
        shared["channel_options"] = points[0].given.get("channel_options", {})
    settings = f"{_listed(ledger.env for ledger in runs.values())}, with {point_name(shared)}."
    for name in points[0].values:
        settings += f" {name} takes the values {_listed(point.values[name] for point in points)}."
    for objective in dict.fromkeys(point.objective for point in points if point.objective):
        settings += f" The objective is shown as {heading(objective)}. {direction(objective)}"
    entries = {label: entry for point in points for label, entry in point.entries.items()}
    policies = "; ".join(_policy(name, labels, entries) for name, labels in groups.items())
    return {
        "Settings": f"{settings} Lengths are in wavelengths.",
        "Policies": f"{policies}.",
        "Seeds": _on_seeds(all_results),
        "Versions": _on_versions(runs),
    }


def _policy(name: Name, labels: Sequence[str], entries: Mapping[str, Entry]) -> str:
    """What a row's name stands for. A label chosen in Python is followed by its source."""
    texts = []
    for label in labels:
        entry = entries.get(label)
        source = entry and (entry.text or entry.source)
        texts.append(f"{label} ({source})" if source and source not in label else label)
    if name.is_pooled:
        return f"{name} pools {', '.join(texts)}"
    return texts[0] if [*labels] == [str(name)] else f"{name} is {' or '.join(texts)}"


def _on_seeds(all_results: Sequence[PointResults]) -> str:
    places: dict[str, list[str]] = {}  # by their seeds
    for results in all_results:
        spans = seed_ranges(results.point.seeds)
        seeds = _listed(f"{s[0]} to {s[-1]}" if len(s) > 1 else s[0] for s in spans)
        places.setdefault(seeds, []).append(point_name(results.point.values))
    where = [f"{seeds} at {'; '.join(names)}" for seeds, names in places.items()]
    listed = ", and ".join(where if len(where) > 1 else places)
    text = (
        f"Every policy played the episodes of seeds {listed}. "
        "± is the half-width of a 95% Student's t interval over the channels."
    )
    if any(scores.runs > 1 for results in all_results for scores in results.scores.values()):
        text += " That of pooled runs covers their training seeds too, by a bootstrap."
    return text


def _on_versions(runs: Mapping[str, Ledger]) -> str:
    """Each distinct set of the libraries' versions, and the runs that recorded none."""
    distinct = {hashable(table): table for ledger in runs.values() for table in ledger.versions}
    lists = [", ".join(f"{name} {v}" for name, v in table.items()) for table in distinct.values()]
    text = f"{'; and for some episodes '.join(lists)}." if lists else ""
    if unknown := [run for run, ledger in runs.items() if not ledger.versions]:
        text += f" Those of {', '.join(unknown)} were not recorded."
    return text.strip()


def on_trainings(trainings: Mapping[str, Training], names: Mapping[str, Name]) -> dict[str, str]:
    """The paragraph on the training runs' seeds, by its heading; none if there are no such runs."""
    seeds: dict[Name, list[int]] = {}
    for run, training in trainings.items():
        seeds.setdefault(names[run], []).append(training.run["recipe"]["seed"])
    parts = [f"{name}: {', '.join(map(str, numbers))}" for name, numbers in seeds.items()]
    return {"Training seeds": "; ".join(parts) + "."} if parts else {}
