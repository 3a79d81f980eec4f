"""Rounds in which glibc and its contenders each run once, and the choice of where to spend more of them."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from contenders import Contenders
from process import Failure
from ratios import gain

COSTS = ("seconds", "cpu_seconds")
# Rounds that every series gets under a time budget. With fewer, its spread is too uncertain to steer by.
FIRST_ROUNDS = 5
# Rounds that are added at a time, so that starting a hog or a quota is a small part of the cost.
BATCH = 4
# Peers are there for scale, and leave a series after this many rounds.
PEER_ROUNDS = 12
# Beyond this many rounds, the difference between two hosts is far larger than the interval.
MOST_ROUNDS = 60
# As a logarithm. A ratio this far from 1 may have an interval twice as wide as one that is near 1.
CLEAR_DIFFERENCE = 0.3

# For each contender, a list with a number for each round under each of `COSTS`, or else a `failure`.
Figures = dict[str, dict[str, Any]]


def play(contenders: Contenders, rounds: int, run: Callable[[Mapping[str, str]], Mapping[str, float]]) -> Figures:
    """The order is shuffled, so that neither a drift of the machine nor the run before favours anyone."""
    figures: Figures = {name: {} for name in contenders}
    for _ in range(rounds):
        for name in random.sample(list(contenders), len(contenders)):
            if "failure" not in figures[name]:
                try:
                    for key, value in run(contenders[name]).items():
                        figures[name].setdefault(key, []).append(float(f"{value:.4g}"))
                except Failure as failure:
                    figures[name] = {"failure": str(failure)}
    return figures


class Series:
    """Fills `cell`, which is a part of the results. `weight` says how much a narrow interval matters there."""

    def __init__(self, title: str, cell: dict[str, Any], engines: Contenders, peers: Contenders,
                 batch: Callable[[Contenders, int], Figures], weight: float = 1) -> None:
        self.title, self.cell, self.batch, self.weight = title, cell, batch, weight
        self.engines, self.peers = engines, peers
        self.rounds, self.round_seconds = 0, 0.0
        self.figures: Figures = {name: {} for name in ("glibc", *engines, *peers)}

    def extend(self, rounds: int) -> None:
        entrants: Contenders = {"glibc": {}, **self.engines, **(self.peers if self.rounds < PEER_ROUNDS else {})}
        began = time.monotonic()
        batch = self.batch({name: entrants[name] for name in self.sound(entrants)}, rounds)
        self.rounds, self.round_seconds = self.rounds + rounds, (time.monotonic() - began) / rounds
        for name, new in batch.items():
            old = self.figures[name]
            self.figures[name] = new if "failure" in new else {key: old.get(key, []) + new[key] for key in new}
        if failure := self.figures["glibc"].get("failure"):
            self.cell.pop("engines", None)
            self.cell["failure"] = f"{failure}, on plain glibc"
        else:
            self.cell["engines"] = self.figures

    def sound(self, names: Collection[str]) -> list[str]:
        return [name for name in names if "failure" not in self.figures[name]]

    def worth(self) -> float:
        """How much doubt one more second of rounds would remove.

        It does not ask whether an interval holds 1: to stop just when one no longer does would make false gains.
        """
        if "failure" in self.cell or self.rounds >= MOST_ROUNDS:
            return 0
        ratios = [gain(self.figures[name][cost], self.figures["glibc"][cost])
                  for name in self.sound(self.engines) for cost in COSTS]
        doubt = sum((math.log(ratio.high / ratio.low) / (CLEAR_DIFFERENCE + abs(math.log(ratio.estimate)))) ** 2
                    for ratio in ratios)
        return self.weight * doubt / (self.rounds * self.round_seconds)


def refine(all_series: Sequence[Series], deadline: float, save: Callable[[], None]) -> None:
    """Adds rounds where they are worth most, for as long as they fit before `deadline` on the monotonic clock."""
    worths = {series: series.worth() for series in all_series}
    while fitting := [series for series, worth in worths.items()
                      if worth and time.monotonic() + BATCH * series.round_seconds < deadline]:
        best = max(fitting, key=worths.__getitem__)
        best.extend(BATCH)
        worths[best] = best.worth()
        save()
