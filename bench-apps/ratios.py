"""Ratios to glibc with confidence intervals, by the method of `numalock compare`, which gives one for time alone."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

CONFIDENCE = 0.95


class Ratio(NamedTuple):
    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.2f} ({self.low:.2f}–{self.high:.2f})"


@functools.cache
def students_t(freedom: int) -> float:
    """The two-sided quantile at `CONFIDENCE`.

    With t = √freedom · tan θ, the density of θ on (0, π/2) is proportional to cos θ to the power freedom - 1.
    """
    steps = 20_000
    width = math.pi / 2 / steps
    slices = [math.cos((step + 0.5) * width) ** (freedom - 1) for step in range(steps)]
    left, step = CONFIDENCE * sum(slices), 0
    while left > slices[step]:
        left -= slices[step]
        step += 1
    return math.sqrt(freedom) * math.tan((step + left / slices[step]) * width)


def gain(ours: Sequence[float], glibc: Sequence[float]) -> Ratio:
    """How many times less of a cost `ours` have than `glibc` in the same rounds: above 1 is better."""
    logs = [math.log(theirs / mine) for mine, theirs in zip(ours, glibc)]
    mean = statistics.fmean(logs)
    margin = students_t(len(logs) - 1) * statistics.stdev(logs) / math.sqrt(len(logs))
    return Ratio(math.exp(mean), math.exp(mean - margin), math.exp(mean + margin))


def mean_of(ratios: Sequence[Ratio]) -> Ratio:
    """The geometric mean of ratios that were measured apart, so that their errors add in squares."""
    mean = statistics.fmean(math.log(ratio.estimate) for ratio in ratios)
    margin = math.hypot(*(math.log(ratio.high / ratio.estimate) for ratio in ratios)) / len(ratios)
    return Ratio(math.exp(mean), math.exp(mean - margin), math.exp(mean + margin))
