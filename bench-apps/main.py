"""Runs unmodified programs with and without numalock, checks their output, and writes the performance page.

  all        programs and yardstick (the default)
  programs   measure the programs that are installed
  yardstick  measure the two micro-benchmarks
  page       only write the page again from the saved results
  check      run every program briefly, for its output alone
"""

from __future__ import annotations

import argparse
import math
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path

import check
import contenders
import measure
import micro
import page
from bench import Bench
from conditions import CONDITIONS
from process import Failure
from programs import WORKLOADS
from results import Results
from series import FIRST_ROUNDS
from workload import HERE, Places

TARGET = Path(os.environ.get("CARGO_TARGET_DIR") or HERE.parent / "target")
# The time for everything, and the rounds of a quick look at a few programs.
MINUTES, QUICK_ROUNDS = 14, 10


def at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)
    return number


def factor(text: str) -> float:
    if not 0.01 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number of 0.01 or more")
    return float(text)


def existing(kind: str, test: Callable[[Path], bool]) -> Callable[[str], Path]:
    def path(text: str) -> Path:
        if not test(Path(text)):
            raise argparse.ArgumentTypeError(f"{text} is not a {kind}")
        return Path(text).absolute()
    return path


def words(text: str) -> list[str]:
    return list(dict.fromkeys(word.strip().lower() for word in text.split(",") if word.strip()))


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bench-apps/run", description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add, file = parser.add_argument, existing("file", Path.is_file)
    add("command", nargs="?", default="all", choices=["all", "programs", "yardstick", "page", "check"], metavar="COMMAND")
    add("--lock", type=words, metavar="A,B", help="engines, or 'all' (default: auto, and the rest in two cells of the yardstick)")
    add("--only", type=words, metavar="A,B", help="the programs whose names contain one of these")
    add("--conditions", type=words, metavar="A,B", help=f"of {', '.join(CONDITIONS)} (default: those on the page)")
    length = parser.add_mutually_exclusive_group().add_argument
    length("--runs", type=at_least(2), metavar="N", help=f"rounds for every row (default with --only: {QUICK_ROUNDS})")
    length("--minutes", type=factor, metavar="X",
           help=f"after {FIRST_ROUNDS} rounds for every row, narrow the widest intervals until then (default: {MINUTES})")
    add("--scale", type=factor, metavar="X", help="multiplies the work of a run")
    add("--suite", type=existing("folder", Path.is_dir), action="append", default=[], metavar="FOLDER",
        help="where you built Phoenix 2 or SPLASH; may be repeated")
    add("--leveldb-bench", type=file, metavar="FILE", help="LevelDB's own db_bench, to use instead of our driver")
    add("--peer", type=file, action="append", default=[], metavar="FILE",
        help="another lock library to measure beside the two built in; may be repeated")
    add("--no-peers", action="store_true", help="leave out glibc's adaptive mutex and nsync")
    add("--fresh", action="store_true", help="discard the saved results first")
    add("--build", type=Path, default=TARGET / "release", metavar="FOLDER", help="where the tool and the library are")
    add("--out", type=Path, default=TARGET / "bench-apps", metavar="FOLDER",
        help="for the page and the results, which add up over runs (default: target/bench-apps)")
    return parser


def main() -> bool:
    began = time.monotonic()
    parser = make_parser()
    options = parser.parse_args()

    def require_known(what: str, given: Collection[str], known: Collection[str]) -> None:
        for name in (name for name in given if name not in known):
            parser.error(f"there is no {what} {name!r}; there are: {', '.join(known)}")

    for word in options.only or ():
        if not any(word in name for name in WORKLOADS):
            require_known("program", [word], WORKLOADS)
    require_known("condition", options.conditions or (), CONDITIONS)
    workloads = [each for name, each in WORKLOADS.items() if any(word in name for word in options.only or [""])]
    saved = options.out / "performance/results.json"
    if options.command == "page":
        if not saved.exists():
            parser.error(f"{saved} does not exist; measure first, or name its folder with --out")
        page.write(Results(saved), options.out)
        return True

    build = options.build.absolute()
    with tempfile.TemporaryDirectory(prefix="numalock-drivers-") as drivers:
        places = Places(Path(drivers), tuple(options.suite), options.leveldb_bench)
        bench = Bench(build / "numalock", places, options.scale or (check.SCALE if options.command == "check" else 1))
        known = bench.engines()
        engines = known if options.lock == ["all"] else [name.replace("_", "-") for name in options.lock or ()]
        require_known("engine", engines, known)
        peers = contenders.peers(() if options.no_peers else contenders.SHIMS, options.peer, places)
        for name in peers.keys() & {"glibc", *known}:
            parser.error(f"a peer cannot be called {name}, as an engine is; rename its file")
        if options.command == "check":
            return check.check(bench, workloads, engines, peers)

        results = Results(saved, options.fresh)
        results.require_this_machine()
        results.save()
        every = contenders.engines(known, build / "libnumalock.so", places)
        chosen = {name: every[name] for name in engines or ["auto"]}
        others = {} if engines else {name: every[name] for name in known if name != "auto"}
        rounds = options.runs or (QUICK_ROUNDS if options.only and not options.minutes else None)
        session = measure.Session(results)
        with ExitStack() as stack:
            stack.callback(page.write, results, options.out)
            if options.command != "yardstick":
                session.start(session.programs(bench, workloads, options.conditions, chosen, peers, stack),
                              rounds or FIRST_ROUNDS)
            if options.command == "yardstick" or (options.command == "all" and not options.only):
                session.start(micro.series(bench, results, chosen, peers, others), rounds or FIRST_ROUNDS)
            if not rounds:
                session.refine(began + 60 * (options.minutes or MINUTES))
        return session.is_sound()


if __name__ == "__main__":
    # So that hogs, groups and scratch folders are cleared away as they are after Ctrl-C.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(0 if main() else 1)
    except (Failure, OSError) as error:
        sys.exit(f"bench-apps: {error}")
    except KeyboardInterrupt:
        sys.exit("bench-apps: interrupted; the measurements that were complete are saved")
