"""The file of measurements, which is saved after each one so that an interruption loses no other."""

from __future__ import annotations

import json
import os
import platform
import re
from pathlib import Path
from typing import Any

from process import Failure
from workload import CPUS

VERSION = 1


def this_machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    nodes = len(list(Path("/sys/devices/system/node").glob("node[0-9]*"))) or 1
    kernel = ".".join(platform.release().split(".")[:2])
    return (f"{CPUS} CPUs of an {model[1] if model else platform.machine()} in {nodes} NUMA node{'s' * (nodes > 1)}, "
            f"Linux {kernel}, {os.confstr('CS_GNU_LIBC_VERSION')}")


class Results:
    """
    `programs[WORKLOAD][CONDITION]` has `skipped` or `failure`, or else the `scale`, in the main condition the `locks`
    that one run took, and `engines`: for glibc, each engine and each peer, a `failure` or the `seconds` and
    `cpu_seconds` of each round. A peer may have taken part in the first rounds only.

    `grids[TABLE][CELL]` has `threads`, and `engines` likewise. The costs are those of a million operations, and
    `fairness` and `stall_ms` come with them.
    """

    def __init__(self, path: Path, afresh: bool = False) -> None:
        self.path = path
        try:
            saved: Any = json.loads(path.read_text()) if path.exists() and not afresh else {
                "version": VERSION, "machine": this_machine(), "programs": {}}
            if saved["version"] != VERSION:
                raise ValueError(f"its version is {saved['version']}")
            self.machine: str = saved["machine"]
            self.programs: dict[str, dict[str, Any]] = saved["programs"]
            self.grids: dict[str, dict[str, Any]] = saved.get("grids", {})
        except (ValueError, KeyError, TypeError) as error:
            raise Failure(f"{path} is not a file of results: {error!r}") from None

    def other_hosts(self) -> dict[str, Results]:
        """The files of results that were copied into the folder `hosts` beside this one, by their names."""
        return {path.stem: Results(path) for path in sorted(self.path.with_name("hosts").glob("*.json"))}

    def require_this_machine(self) -> None:
        if self.machine != this_machine():
            raise Failure(f"{self.path} is from {self.machine}, and this is {this_machine()}; "
                          "replace it with --fresh, or name another folder with --out")

    def save(self) -> None:
        whole = {"version": VERSION, "machine": self.machine, "programs": self.programs, "grids": self.grids}
        # The innermost lists and objects take one line each.
        text = re.sub(r"[\[{][^\[\]{}]*[\]}]", lambda match: re.sub(r"\n *", " ", match[0]), json.dumps(whole, indent=1))
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".part")
        draft.write_text(text + "\n")
        draft.replace(self.path)
