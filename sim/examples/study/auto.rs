//! `auto` against every engine that does not delegate, on a fixed grid and at points drawn at random.

use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use numalock_core::engines::GLIBC;
use numalock_core::platform::Nanos;
use numalock_sim::{Kind, Operation, Placement, Point, Section, Setup, Sweep};

use crate::page::{accuracy, plot, row, table};
use crate::published::machine;

/// One socket with one cache or with many, and two sockets.
pub const MACHINES: [&str; 5] =
    ["graviton3", "threadripper-3960x", "xeon-6242-2s", "xeon-8375c-2s", "epyc-7742-2s"];
/// The grid's think times, and the lines in its sections.
const THINKS: [Nanos; 4] = [0, 250, 2_000, 10_000];
const LINES: usize = 4;
/// How many points are drawn for each machine.
const DRAWS: usize = 8;
/// A point is listed if `auto` has less than these shares of the best fair engine's throughput or of the glibc
/// model's, or is less fair than this.
const OF_BEST: f64 = 0.9;
const OF_GLIBC: f64 = 0.95;
const FAIR: f64 = 0.65;
/// The locks that are plotted.
const PLOTTED: [&str; 6] = ["auto", "ron", "hmcs", GLIBC, "mcs", "ttas"];

/// `auto` at one point.
struct Score {
    auto: Point,
    lines: usize,
    hold: Nanos,
    best: String,
    of_best: f64,
    of_glibc: f64,
}

impl Score {
    fn of(points: &[Point], lines: usize, hold: Nanos) -> Result<Self> {
        let named = |lock| points.iter().find(|point| point.lock == lock).context("the sweep lacks a lock");
        let (auto, glibc) = (named("auto")?, named(GLIBC)?);
        let fair = points.iter().filter(|point| point.lock != "auto" && point.report.fairness <= FAIR);
        let best = fair.max_by(|a, b| a.report.ops_per_s.total_cmp(&b.report.ops_per_s)).unwrap_or(auto);
        let [of_best, of_glibc] = [best, glibc].map(|other| auto.report.ops_per_s / other.report.ops_per_s);
        Ok(Self { auto: auto.clone(), lines, hold, best: best.lock.clone(), of_best, of_glibc })
    }

    fn is_miss(&self) -> bool {
        self.of_best < OF_BEST || self.of_glibc < OF_GLIBC || self.auto.report.fairness > FAIR
    }
}

fn run(sweep: &Sweep, setup: &Setup, hold: Nanos) -> Result<Vec<Point>> {
    let points = sweep.run_as(setup, Operation::new(Kind::Mutex, hold), || ());
    points.map_err(|(run, fault)| anyhow::Error::new(fault).context(run))
}

/// A point that is on no grid: each figure is log-uniform, and half of the sections compute.
fn draw(grid: &Sweep, setup: &Setup, random: &mut Rng) -> Result<Score> {
    let computes = random.bool();
    let mut between = |least: f64, most: f64| (least * (most / least).powf(random.f64())).round();
    let threads = between(3.0, 4.0 * setup.machine.cpus() as f64) as usize;
    let (think, lines) = (between(20.0, 20_000.0) as Nanos, between(1.0, 16.0) as usize);
    let hold = if computes { between(20.0, 2_000.0) as Nanos } else { 0 };
    let sweep = Sweep {
        threads: vec![threads],
        thinks: vec![think],
        section: Section::Update(lines),
        ..grid.clone()
    };
    Score::of(&run(&sweep, setup, hold)?, lines, hold)
}

pub fn rate(folder: &Path, machines: &[&str]) -> Result<String> {
    let mut summary = table([
        "Simulated machine",
        "CPUs",
        "Close on the grid",
        "Close at random points",
        "Least share of the best",
        "Least share of glibc",
        "Worst fairness",
        "× glibc, a thread a CPU, think 0 and 250 ns",
    ]);
    let mut misses = String::new();
    for &name in machines {
        eprintln!("Simulating {name}");
        let setup = machine(folder, name)?;
        let cpus = setup.machine.cpus();
        let grid = Sweep {
            // Without transactions, the throttled forms of `tle` are `tle`.
            locks: crate::locks(|engine| !engine.delegates && (!engine.elides || engine.name == "tle")),
            threads: vec![2, 8, cpus, 4 * cpus],
            thinks: THINKS.into(),
            section: Section::Update(LINES),
            placement: Placement::Scheduled,
            window: None,
        };
        let points = run(&grid, &setup, 0)?;
        let cells = points.chunks(grid.locks.len()).map(|cell| Score::of(cell, LINES, 0));
        let mut random = Rng::with_seed(name.bytes().map(u64::from).sum());
        let drawn = (0..DRAWS).map(|_| draw(&grid, &setup, &mut random));
        let scores: Vec<_> = cells.chain(drawn).collect::<Result<_>>()?;
        summary += &row([name.to_string(), cpus.to_string()].into_iter().chain(digest(&scores, cpus)));
        for Score { auto, lines, hold, best, of_best, of_glibc } in
            scores.iter().filter(|score| score.is_miss())
        {
            let Point { threads, think_ns, report, .. } = auto;
            let figures = format!("{of_best:.2} of `{best}` | {of_glibc:.2} | {:.2}", report.fairness);
            misses += &format!("| {name} | {threads} | {think_ns} | {lines} | {hold} | {figures} |\n");
        }
        if setup.machine.topology().nodes() > 1 {
            let title = format!("{name}, {LINES} lines, median error {:.0}%", accuracy()?.median * 100.0);
            plot(name, &Sweep { locks: PLOTTED.into(), ..grid }.chart(title, &points))?;
        }
    }
    if !misses.is_empty() {
        summary += "\nThese are the points where it is not close:\n\n";
        summary += &table([
            "Simulated machine",
            "Threads",
            "Think, ns",
            "Lines",
            "Hold, ns",
            "Share of the best",
            "Of glibc",
            "Fairness",
        ]);
    }
    Ok(summary + &misses)
}

fn digest(scores: &[Score], cpus: usize) -> [String; 6] {
    let least = |figure: fn(&Score) -> f64| scores.iter().map(figure).fold(f64::MAX, f64::min);
    let met = |scores: &[Score]| {
        format!("{} of {}", scores.iter().filter(|score| !score.is_miss()).count(), scores.len())
    };
    let (grid, drawn) = scores.split_at(scores.len() - DRAWS);
    let is_full = |score: &&Score| score.auto.threads == cpus && score.auto.think_ns <= THINKS[1];
    let full: Vec<_> = grid.iter().filter(is_full).map(|score| format!("{:.1}", score.of_glibc)).collect();
    [
        met(grid),
        met(drawn),
        format!("{:.2}", least(|score| score.of_best)),
        format!("{:.2}", least(|score| score.of_glibc)),
        format!("{:.2}", -least(|score| -score.auto.report.fairness)),
        full.join(", "),
    ]
}
