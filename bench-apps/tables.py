"""The results as Markdown. Each function in `BLOCKS` fills the part of the page that is marked with its name."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from micro import ENGINE_CELLS, GRIDS
from programs import WORKLOADS
from ratios import Ratio, gain, mean_of
from results import Results

Cell = dict[str, Any]
# The words in front of a row's figures, and their source.
Row = tuple[Sequence[str], Cell]

COSTS = {"seconds": "speed", "cpu_seconds": "per CPU second"}
CONDITION_WORDS = {"1x": "One thread for each CPU", "4x": "Four threads for each CPU", "hog": "Beside busy processes",
                   "quota": "Under a CPU quota"}
# More contenders than this do not fit across a page, and get a further table.
SIDE_BY_SIDE = 3
# The cells of lockbench in which a lock can starve a thread.
CROWDED = ("4x hot", "32x hot", "spin 4x", "rw 4x", "queue 4x")
NOTHING = "Not measured."


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A heading that starts with `>` has its column set right."""
    lines = [[heading.lstrip(">") for heading in headings],
             ["---:" if heading.startswith(">") else "---" for heading in headings], *rows]
    if len(lines) == 2:
        return NOTHING
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def cell_of(results: Results, name: str, condition: str) -> Cell:
    return dict(results.programs.get(name, {}).get(condition, {}))


def ratio_of(cell: Cell, engine: str, cost: str) -> Ratio | None:
    own = cell.get("engines", {}).get(engine, {})
    return gain(own[cost], cell["engines"]["glibc"][cost]) if cost in own else None


def failure_of(cell: Cell, engine: str) -> str | None:
    failure: str | None = cell.get("failure") or cell.get("engines", {}).get(engine, {}).get("failure")
    return failure


def marked(ratio: Ratio) -> str:
    """Bold if the interval, as it is printed, leaves 1 out."""
    estimate, interval = str(ratio).split()
    return f"**{estimate}** {interval}" if round(ratio.low, 2) > 1 or round(ratio.high, 2) < 1 else str(ratio)


def shown(cell: Cell, engine: str, cost: str) -> str:
    if ratio := ratio_of(cell, engine, cost):
        return marked(ratio)
    if failure := failure_of(cell, engine):
        return f"**failed**: {failure.splitlines()[-1]}"
    return "skipped" if "skipped" in cell else ""


def mean_ratio(cells: Sequence[Cell], engine: str, cost: str) -> Ratio | None:
    """Where a peer was not run, it leaves glibc's code in place, which counts as 1."""
    if any(failure_of(cell, engine) for cell in cells):
        return None
    return mean_of([ratio_of(cell, engine, cost) or Ratio(1, 1, 1) for cell in cells])


def shown_mean(cells: Sequence[Cell], engine: str, cost: str) -> str:
    return marked(ratio) if (ratio := mean_ratio(cells, engine, cost)) else ""


def contenders_in(cells: Iterable[Cell]) -> list[str]:
    return list({name: None for cell in cells for name in cell.get("engines", ()) if name != "glibc"})


def comparison(headings: Sequence[str], rows: Sequence[Row], with_mean: bool = False) -> str:
    """Two columns for each contender that any row has."""
    cells = [cell for _, cell in rows]
    names, parts = contenders_in(cells) or ["auto"], []
    for start in range(0, len(names), SIDE_BY_SIDE):
        columns = [(name, cost) for name in names[start:start + SIDE_BY_SIDE] for cost in COSTS]
        lines = [[*words, *(shown(cell, *column) for column in columns)] for words, cell in rows]
        if with_mean and rows:
            lines.append(["Geometric mean", *[""] * (len(headings) - 1), *(shown_mean(cells, *each) for each in columns)])
        parts.append(table([*headings, *(f">`{name}`: {COSTS[cost]}" for name, cost in columns)], lines))
    reasons = {f"- Skipped: {cell['skipped']}.": None for cell in cells if "skipped" in cell}
    return "\n\n".join(filter(None, [*parts, "\n".join(reasons)]))


def count(number: float) -> str:
    return f"{number / 1e6:.1f}M" if number >= 1e6 else f"{number / 1e3:.0f}k" if number >= 1e3 else f"{number:.0f}"


def acquisitions(cell: Cell) -> str:
    return count(sum(number for kind, number in cell["locks"].items() if kind != "contended")) if "locks" in cell else ""


def programs(results: Results, with_peers: bool) -> str:
    cells = {name: cell_of(results, name, workload.main_condition)
             for name, workload in WORKLOADS.items() if workload.with_peers == with_peers}
    return comparison(["Program", ">Locks"], [([name, acquisitions(cell)], cell) for name, cell in cells.items() if cell])


def pressure(results: Results) -> str:
    return comparison(["Program", "Condition"], [
        ([name, words], cell) for name, workload in WORKLOADS.items() for condition, words in CONDITION_WORDS.items()
        if condition != workload.main_condition and (cell := cell_of(results, name, condition))])


def machine(results: Results) -> str:
    rounds = sorted(len(cell["engines"]["glibc"]["seconds"]) for row in (*results.programs.values(), *results.grids.values())
                    for cell in row.values() if "engines" in cell)
    if not rounds:
        return f"Measured on {results.machine}."
    span = f"{rounds[0]} to {rounds[-1]}" if rounds[0] < rounds[-1] else rounds[0]
    return f"Measured on {results.machine}, with {span} rounds for each row."


def checks(_: Results) -> str:
    groups: dict[tuple[str, str], list[str]] = {}
    for name, workload in WORKLOADS.items():
        groups.setdefault((workload.about, workload.checked), []).append(name)
    return table(["Program", "What it does", "Check of every run"],
                 ([names[0] if len(names) == 1 else names[0].split()[0], *words] for words, names in groups.items()))


def grid_rows(results: Results, grid: str, names: Iterable[str]) -> list[Row]:
    saved = results.grids.get(grid, {})
    return [([GRIDS[grid][name].description, str(saved[name]["threads"])], saved[name]) for name in names if name in saved]


def grid_table(results: Results, grid: str) -> str:
    rows = grid_rows(results, grid, GRIDS[grid])
    return comparison(["What the threads use", ">Threads"], rows, with_mean=len(rows) == len(GRIDS[grid]))


def fairness(results: Results) -> str:
    def median(cell: Cell, name: str, key: str, form: str) -> str:
        figures = cell.get("engines", {}).get(name, {}).get(key)
        return form.format(statistics.median(figures)) if figures else ""

    columns = [(name, key, form, words) for key, form, words in (
        ("fairness", "{:.0%}", "busier half"), ("stall_ms", "{:.0f} ms", "longest stall")) for name in ("glibc", "auto")]
    return table(["What the threads use", ">Threads", *(f">`{name}`: {words}" for name, _, _, words in columns)],
                 ([*words, *(median(cell, name, key, form) for name, key, form, _ in columns)]
                  for words, cell in grid_rows(results, "lockbench", CROWDED)))


def engines(results: Results) -> str:
    cells = [cell for name in ENGINE_CELLS if (cell := results.grids.get("engines", {}).get(name))]
    return table(["Engine", *(f">{cell['threads']} threads: {words}" for cell in cells for words in COSTS.values())],
                 ([f"`{name}`", *(shown(cell, name, cost) for cell in cells for cost in COSTS)]
                  for name in contenders_in(cells)))


def headlines(results: Results) -> dict[str, Ratio | None]:
    """The speed of `auto` in the first table of programs, and its mean on each micro-benchmark that is complete."""
    found = {name: ratio_of(cell_of(results, name, workload.main_condition), "auto", "seconds")
             for name, workload in WORKLOADS.items() if workload.with_peers}
    for grid in ("lockbench", "shapes"):
        cells = [cell for _, cell in grid_rows(results, grid, GRIDS[grid])]
        is_whole = len(cells) == len(GRIDS[grid]) and all("auto" in cell.get("engines", ()) for cell in cells)
        found[f"{grid}, geometric mean"] = mean_ratio(cells, "auto", "seconds") if is_whole else None
    return found


def hosts(results: Results) -> str:
    others = {name: headlines(other) for name, other in results.other_hosts().items()}
    rows = []
    for name, own in headlines(results).items():
        theirs = [other[name] for other in others.values()]
        if len(estimates := [ratio.estimate for ratio in (own, *theirs) if ratio]) > 1:
            span = f"{min(estimates):.2f} to {max(estimates):.2f}"
            rows.append([name, *(marked(ratio) if ratio else "" for ratio in theirs), span])
    return table(["Program", *(f">`{name}`" for name in others), ">Range over all hosts"], rows)


BLOCKS: dict[str, Callable[[Results], str]] = {
    "machine": machine,
    "programs": lambda results: programs(results, with_peers=True),
    "more_programs": lambda results: programs(results, with_peers=False),
    "pressure": pressure,
    "lockbench": lambda results: grid_table(results, "lockbench"),
    "fairness": fairness,
    "shapes": lambda results: grid_table(results, "shapes"),
    "engines": engines,
    "hosts": hosts,
    "checks": checks,
}
