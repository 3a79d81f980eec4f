"""Writing the page: the text of docs/performance.md, with its marked parts and its chart made from the results."""

from __future__ import annotations

import re
from pathlib import Path

from chart import chart
from programs import WORKLOADS
from results import Results
from tables import BLOCKS, COSTS, cell_of, ratio_of
from workload import HERE

MANUAL = HERE.parent / "docs/performance.md"
MARKED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def render(results: Results) -> dict[str, str]:
    """The text of each file, by its path under the output folder."""
    programs = {name: [ratio_of(cell_of(results, name, workload.main_condition), "auto", cost) for cost in COSTS]
                for name, workload in WORKLOADS.items()}
    return {
        MANUAL.name: MARKED.sub(lambda part: f"{part[1]}\n{BLOCKS[part[2]](results)}\n\n{part[3]}", MANUAL.read_text()),
        "performance/programs.svg": chart(
            "Unmodified programs on numalock's default engine, measured",
            "Ratio to glibc, with 95% intervals; further right is better", ["speed", "work per CPU second"],
            {name: row for name, row in programs.items() if any(row)}),
    }


def write(results: Results, out: Path) -> None:
    for name, text in render(results).items():
        (out / name).write_text(text)
    print(f"Wrote {out / MANUAL.name}")
