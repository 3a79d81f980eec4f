"""Tests of the harness itself: that wrong output is caught, and that the figures and the page are right."""

from __future__ import annotations

import itertools
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Mapping
from pathlib import Path

import contenders
import page
import series
import tables
from main import TARGET
from process import Failure, plain, time_limit
from programs import WORKLOADS, mariadb
from ratios import Ratio, gain, mean_of, students_t
from results import Results
from workload import HERE, Absent, Job, Places


class Case(unittest.TestCase):
    def setUp(self) -> None:
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = Path(scratch.name)

    def script(self, name: str, body: str) -> Path:
        path = self.folder / name
        path.write_text(f"#!/usr/bin/env bash\n{body}\n")
        path.chmod(0o755)
        return path

    def job(self, *files: Path) -> Job:
        job = Job(2, 0.01, self.folder, files)
        job.seed.mkdir(exist_ok=True)
        return job

    def real_job(self, name: str) -> Job:
        try:
            job = self.job(*WORKLOADS[name].locate(Places(self.folder)))
        except Absent as absent:
            self.skipTest(str(absent))
        WORKLOADS[name].prepare(job)
        return job


class Checks(Case):
    def test_a_program_that_does_nothing_passes_nowhere(self) -> None:
        idler = self.script("idler", "")
        for name, workload in WORKLOADS.items():
            with self.subTest(name), self.assertRaisesRegex(Failure, "wrong output|ended before it listened"):
                workload.attempt(self.job(idler, idler, idler), None)

    def test_an_answer_must_be_glibcs(self) -> None:
        job = self.job(self.script("matrix_multiply", "echo total sum is 7"))
        WORKLOADS["phoenix matrix_multiply"].attempt(job, "7")
        with self.assertRaisesRegex(Failure, "'7', where plain glibc gave '8'"):
            WORKLOADS["phoenix matrix_multiply"].attempt(job, "8")

    def test_a_crash_and_a_hang_are_named(self) -> None:
        with self.assertRaisesRegex(Failure, "crashed"):
            plain(["sh", "-c", "kill -KILL $$"], self.folder)
        with self.assertRaisesRegex(Failure, "hung"), time_limit(0.05):
            plain(["sleep", 60], self.folder)

    def test_leveldb_notices_lost_and_stale_keys(self) -> None:
        job = self.real_job("leveldb overwrite")
        keys = job.total(20_000)
        plain([job.program, "overwrite", "db", keys, 2, keys - 1], job.seed)
        with self.assertRaisesRegex(Failure, "has the wrong value"):
            plain([job.program, "verify-second", "db", keys, 1, 1], job.seed)
        plain([job.program, "fillrandom", "short", 100, 2, 99], job.seed)
        for mode in ("verify-first", "readrandom"):
            with self.assertRaisesRegex(Failure, "is missing"):
                plain([job.program, mode, "short", 100, 2, 2000], job.seed)

    def test_berkeleydb_notices_wrong_rows(self) -> None:
        job = self.real_job("berkeleydb stock-level private")
        for old, new in (("district", "spare"), ("order", "district"), ("spare", "order")):
            (job.seed / f"{old}.db").rename(job.seed / f"{new}.db")
        with self.assertRaisesRegex(Failure, "is wrong"):
            WORKLOADS["berkeleydb stock-level private"].attempt(job, None)

    def test_a_wrong_digest_and_a_wrong_sum_are_noticed(self) -> None:
        for name, output in (("openssl sha256", f"$2 operations\\n{'0' * 64}"), ("cpython queue", "sum 1")):
            with self.subTest(name), self.assertRaisesRegex(Failure, "wrong output"):
                WORKLOADS[name].attempt(self.job(self.script("liar", f'echo -e "{output}"')), None)

    def test_mariadb_notices_a_row_too_many(self) -> None:
        job = self.real_job("mariadb read-write")
        with mariadb.serving(job, job.seed) as server:
            self.assertEqual(mariadb.query(job, job.seed, "SELECT @@skip_networking").output, "1\n")
            mariadb.query(job, job.seed, "INSERT INTO sbtest.sbtest1 () VALUES ()")
            server.finish(signal.SIGTERM)
        with self.assertRaisesRegex(Failure, f"(?s){mariadb.ROWS + 1}.*wrong output"):
            WORKLOADS["mariadb read-write"].attempt(job, None)

    def test_a_library_that_does_not_load_is_not_measured(self) -> None:
        job = self.job(self.script("kccachetest", "echo ok"))._replace(preload={"LD_PRELOAD": __file__})
        with self.assertRaisesRegex(Failure, "could not be loaded"):
            WORKLOADS["kccachetest order"].attempt(job, None)


class Peers(Case):
    def test_each_shim_takes_effect_and_keeps_posixs_promises(self) -> None:
        places = Places(self.folder)
        job = self.job(places.build("peers/test.c", "pthread.h", "dl", "libc6-dev"))
        for name, variables in contenders.peers(contenders.SHIMS, [], places).items():
            with self.subTest(name), time_limit(60):
                job._replace(preload=variables).run(self.folder, name)


class Rounds(unittest.TestCase):
    def made_up(self, *costs: float) -> series.Series:
        """glibc always costs 1, and the others go through `costs`, of which 0 is a failure."""
        turns = {name: itertools.cycle(costs) for name in ("auto", "peer")}

        def run(variables: Mapping[str, str]) -> dict[str, float]:
            if not (cost := next(turns[variables["name"]]) if variables else 1):
                raise Failure("crashed")
            return dict.fromkeys(series.COSTS, cost)

        made = series.Series("", {}, {"auto": {"name": "auto"}}, {"peer": {"name": "peer"}},
                             lambda entrants, rounds: series.play(entrants, rounds, run))
        made.extend(series.FIRST_ROUNDS)
        made.round_seconds = 1
        return made

    def test_wide_intervals_near_one_come_first(self) -> None:
        wide, far, narrow = self.made_up(0.8, 1.25), self.made_up(0.2, 0.3125), self.made_up(0.99, 1.01)
        self.assertGreater(wide.worth(), far.worth())
        self.assertGreater(far.worth(), narrow.worth())

    def test_rounds_end_at_the_deadline_or_the_limit_and_peers_leave_early(self) -> None:
        made = self.made_up(0.8, 1.25)
        series.refine([made], 0, lambda: None)
        self.assertEqual(made.rounds, series.FIRST_ROUNDS)
        series.refine([made], math.inf, lambda: None)
        for name, limit in (("glibc", series.MOST_ROUNDS), ("auto", series.MOST_ROUNDS), ("peer", series.PEER_ROUNDS)):
            self.assertIn(len(made.cell["engines"][name]["seconds"]), range(limit, limit + series.BATCH))

    def test_a_late_failure_replaces_the_figures(self) -> None:
        made = self.made_up(*range(series.FIRST_ROUNDS + 1, -1, -1))
        series.refine([made], math.inf, lambda: None)
        self.assertEqual(made.cell["engines"]["auto"], {"failure": "crashed"})


class Figures(unittest.TestCase):
    def test_students_t_matches_the_tables(self) -> None:
        for freedom, quantile in ((1, 12.706), (2, 4.303), (19, 2.093), (120, 1.980)):
            self.assertAlmostEqual(students_t(freedom), quantile, places=2)

    def test_a_gain_pairs_the_rounds(self) -> None:
        ratio = gain([1, 10, 100], [math.e, 10 * math.e**2, 100 * math.e**3])
        for found, expected in zip(ratio, (2, 2 - 4.303 / math.sqrt(3), 2 + 4.303 / math.sqrt(3))):
            self.assertAlmostEqual(math.log(found), expected, places=2)

    def test_a_mean_is_surer_than_its_parts(self) -> None:
        self.assertEqual(str(mean_of([Ratio(1, 0.25, 4), Ratio(4, 1, 16)] * 2)), "2.00 (1.00–4.00)")

    def test_only_a_measurable_difference_is_bold(self) -> None:
        ratios = (Ratio(1.2, 1.1, 1.3), Ratio(0.8, 0.7, 0.9), Ratio(1.2, 0.9, 1.6), Ratio(1.1, 1.001, 1.2))
        self.assertEqual(["**" in tables.marked(ratio) for ratio in ratios], [True, True, False, False])

    def test_the_manual_shows_its_results(self) -> None:
        docs = page.MANUAL.parent
        for name, text in page.render(Results(docs / "performance/results.json")).items():
            self.assertEqual((docs / name).read_text(), text, "run: bench-apps/run page --out docs")

    def test_the_readmes_ranges_are_the_manuals(self) -> None:
        ranges = re.findall(r"\d\.\d\d to \d\.\d\d", (HERE.parent / "README.md").read_text())
        self.assertTrue(ranges)
        for span in ranges:
            self.assertIn(f"| {span} |", page.MANUAL.read_text())


class Hosts(Case):
    def measured(self, file: str, speeds: Mapping[str, float]) -> Results:
        results = Results(self.folder / file)
        for name, speed in speeds.items():
            engines = {"glibc": {"seconds": [speed, speed]}, "auto": {"seconds": [1, 1]}}
            results.programs[name] = {"4x": {"engines": engines}}
        results.save()
        return results

    def test_a_range_covers_every_host_and_needs_two(self) -> None:
        own = self.measured("results.json", {"sqlite insert": 3, "sysbench mutex": 2})
        self.assertEqual(tables.hosts(own), tables.NOTHING)
        self.measured("hosts/a.json", {"sqlite insert": 0.5})
        self.measured("hosts/b.json", {"sqlite insert": 2})
        self.assertEqual(tables.hosts(own).splitlines()[2:],
                         ["| sqlite insert | **0.50** (0.50–0.50) | **2.00** (2.00–2.00) | 0.50 to 3.00 |"])


class WholeCommand(Case):
    def bench(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [sys.executable, HERE / "main.py", "programs", "--conditions=1x", "--runs=2", "--scale=0.01",
             "--build", TARGET / "release", "--out", self.folder, *arguments],
            env={**os.environ, "PATH": f"{self.folder}:{os.environ['PATH']}"},
            capture_output=True, text=True, timeout=120, check=False)

    def test_a_failure_under_one_engine_and_an_absence_reach_the_page(self) -> None:
        self.script("kccachetest", "[[ $NUMALOCK == mcs ]] && echo error || echo ok")
        done = self.bench("--only=wicked,volrend", "--lock=auto,mcs")
        self.assertEqual(done.returncode, 1, done.stdout + done.stderr)
        engines = Results(self.folder / "performance/results.json").programs["kccachetest wicked"]["1x"]["engines"]
        self.assertEqual([len(engines[name]["cpu_seconds"]) for name in ("glibc", "auto")], [2, 2])
        text = (self.folder / "performance.md").read_text()
        self.assertRegex(text, r"kccachetest wicked \|.* \*\*failed\*\*: wrong output")
        self.assertIn("Skipped: VOLREND was not found", text)

    def test_mistakes_are_refused_and_results_kept(self) -> None:
        for mistake in ("--lock=msc", "--only=mysql", "--runs=1", "--scale=nan", "--suite=/no/such", "--conditions=2x"):
            self.assertEqual(self.bench(mistake).returncode, 2, mistake)
        results = Results(self.folder / "performance/results.json")
        results.machine = "another machine"
        results.save()
        before = results.path.read_text()
        self.assertIn("is from another machine", self.bench().stderr)
        self.assertEqual(results.path.read_text(), before)
