//! Each paper's micro-benchmark on its own machine, with threads pinned node by node, and waiting as in that paper.

use anyhow::{Context, Result};
use numalock_core::engines::GLIBC;
use numalock_core::machine::{Detail, Profile, SanlPolicy};
use numalock_core::platform::{MICROSECOND, MILLISECOND, Nanos, WaitPolicy};
use numalock_sim::{Group, Machine, Placement, Report, Section, Setup, Workload};
use rayon::prelude::*;

use crate::page::{row, table};

/// What is compared, what the paper found, and what the simulator does.
type Claim = (String, &'static str, String);

fn shipped(name: &str) -> Result<Profile> {
    Ok(Profile::open(name.as_ref(), Detail::Full)?.0)
}

/// All five papers' waiters spin, unless threads outnumber CPUs.
fn machine(name: &str) -> Result<Setup> {
    Ok(Setup::new(Machine::from_profile(&shipped(name)?)?).waiting(WaitPolicy::Spin))
}

fn pinned(threads: usize, section: Section, think: Nanos) -> Workload {
    Workload { placement: Placement::Packed, ..Workload::new(threads, section, think) }
}

fn run(setup: &Setup, lock: &str, workload: &Workload) -> Result<Report> {
    Ok(setup.run(lock, workload).with_context(|| lock.to_owned())?.remove(0))
}

fn times(a: &Report, b: &Report) -> String {
    format!("{:.2}×", a.ops_per_s / b.ops_per_s)
}

fn ron() -> Result<Vec<Claim>> {
    let setup = machine("threadripper-2990wx")?;
    let workload = |threads| pinned(threads, Section::Update(2), 10 * MICROSECOND);
    let of = |lock, threads| run(&setup, lock, &workload(threads));
    // Section 6.2.3 has RON-plock spin, against the blocking forms of its rivals.
    let blocking = setup.waiting(WaitPolicy::SpinThenPark);
    let (ron, crowded) = (of("ron", 64)?, of("ron-plock", 256)?);
    let mut claims = Vec::new();
    for rival in ["mcs", "ticket", "c-bo-mcs", "shfl"] {
        claims.push((format!("`ron` over `{rival}`"), "Ahead", times(&ron, &of(rival, 64)?)));
    }
    claims.push((
        "Variation of `ron`'s per-thread counts".into(),
        "About 1%",
        format!("{:.1}%", ron.variation * 100.0),
    ));
    claims.push((
        "`ron-plock`, 256 threads over 64".into(),
        "Holds up",
        times(&crowded, &of("ron-plock", 64)?),
    ));
    for rival in ["c-bo-mcs", "shfl"] {
        claims.push((
            format!("`ron-plock` over `{rival}` with `spin-then-park`, 256 threads"),
            "Ahead",
            times(&crowded, &run(&blocking, rival, &workload(256))?),
        ));
    }
    let adaptive = |threads| run(&setup.waiting(WaitPolicy::Adaptive), "ron-plock", &workload(threads));
    claims.push((
        "`ron-plock` with `adaptive`, 256 threads over 64".into(),
        "Not run",
        times(&adaptive(256)?, &adaptive(64)?),
    ));
    Ok(claims)
}

fn sanl() -> Result<Vec<Claim>> {
    let setup = machine("xeon-e7-4850")?;
    // The machine runs at 2 GHz.
    let every = |cycles: u64| pinned(39, Section::Update(1), cycles / 2);
    let of = |lock, cycles| run(&setup, lock, &every(cycles));
    let policies = |cycles| -> Result<String> {
        let mut other = setup.clone();
        other.sanl.policy = Some(SanlPolicy::DistanceFirst);
        Ok(times(&of("sanl", cycles)?, &run(&other, "sanl", &every(cycles))?))
    };
    let hot = of("sanl", 100)?;
    let idle = of("sanl", 200_000)?.wait_mean_ns / of("mcs", 200_000)?.wait_mean_ns;
    let found = setup.calibrate(|_| ())?.sanl;
    let threshold = |theta: Option<f64>| theta.map_or("none".into(), |theta| format!("{theta:.2}"));
    Ok(vec![
        ("`sanl` over `mcs`, pause of 100 cycles".into(), "4.6×", times(&hot, &of("mcs", 100)?)),
        ("`sanl` over the POSIX mutex, the same".into(), "17×", times(&hot, &of(GLIBC, 100)?)),
        ("`sanl`'s wait over `mcs`'s, 200,000 cycles".into(), "Near: 2.0×", format!("{idle:.2}×")),
        ("Serving-first over distance-first, 100 cycles".into(), "Equal", policies(100)?),
        ("The same, 10,000 cycles".into(), "Ahead", policies(10_000)?),
        ("The same, 25,000 cycles".into(), "Ahead", policies(25_000)?),
        (
            "Calibrated θ_l, θ_f".into(),
            "0.17, 0.56",
            [found.theta_l, found.theta_f].map(threshold).join(", "),
        ),
    ])
}

fn cst() -> Result<Vec<Claim>> {
    // The paper's cohort lock only spins, and CST spins and then parks.
    let spinning = machine("xeon-e7-8870-v2")?;
    let [parking, adaptive] =
        [WaitPolicy::SpinThenPark, WaitPolicy::Adaptive].map(|policy| spinning.waiting(policy));
    let of = |setup, lock, threads| run(setup, lock, &pinned(threads, Section::Update(1), 0));
    let mut claims = Vec::new();
    for threads in [30, 120] {
        let ratio = times(&of(&parking, "cst", threads)?, &of(&spinning, "c-bo-mcs", threads)?);
        claims.push((
            format!("`cst` with `spin-then-park` over `c-bo-mcs`, {threads} threads"),
            "On a par",
            ratio,
        ));
    }
    let mutex = of(&spinning, GLIBC, 600)?;
    for (setup, policy, published) in
        [(&parking, "spin-then-park", "1.7×"), (&adaptive, "adaptive", "Not run")]
    {
        let ratio = times(&of(setup, "cst", 600)?, &mutex);
        claims.push((
            format!("`cst` with `{policy}` over the blocking mutex, 600 threads"),
            published,
            ratio,
        ));
    }
    let ratio = times(&of(&spinning, "c-bo-mcs", 600)?, &of(&spinning, "c-bo-mcs", 120)?);
    claims.push(("`c-bo-mcs`, 600 threads over 120".into(), "Collapses", ratio));
    Ok(claims)
}

fn combining() -> Result<Vec<Claim>> {
    // The paper runs a thread to a core, and so reaches the second socket with its ninth.
    let mut profile = shipped("xeon-e5-2670")?;
    let first_threads: Vec<u16> = profile.cores.take().iter().flatten().map(|core| core[0]).collect();
    let groups = [&mut profile.nodes, &mut profile.domains].into_iter().flatten().flatten();
    groups.chain(&mut profile.tsp_order).for_each(|cpus| cpus.retain(|cpu| first_threads.contains(cpu)));
    let setup = Setup::new(Machine::from_profile(&profile)?).waiting(WaitPolicy::Spin);
    // The paper gives the highest ratio among the thread counts that span both sockets.
    let up_to = |(lock, batch), (rival, rivals_batch), section| -> Result<String> {
        let mut most = 0.0_f64;
        for threads in [10, 12, 14, 16] {
            let rate = |lock, batch| run(&setup, lock, &Workload { batch, ..pinned(threads, section, 100) });
            most = most.max(rate(lock, batch)?.ops_per_s / rate(rival, rivals_batch)?.ops_per_s);
        }
        Ok(format!("Up to {most:.2}×"))
    };
    let (vector, multiply) = (Section::Scatter { lines: 16, of: 1024 }, Section::Update(1));
    let multiplying = |ours, theirs| up_to(("h-sta", ours), ("h-synch", theirs), multiply);
    Ok(vec![
        (
            "`r-synch` over `cc-synch`, scattered vector".into(),
            "Up to 1.38×",
            up_to(("r-synch", 1), ("cc-synch", 1), vector)?,
        ),
        (
            "`h-sta` in batches of 8 over `h-synch`, fetch-and-multiply".into(),
            "Up to 1.98×",
            multiplying(8, 1)?,
        ),
        ("The same, both in batches".into(), "Not run", multiplying(8, 8)?),
        ("The same, neither in batches".into(), "Not run", multiplying(1, 1)?),
    ])
}

fn throttling() -> Result<Vec<Claim>> {
    let setup = Setup { transactions: true, ..machine("xeon-e5-2699-v3")? };
    let updates = Section::Tree { keys: 2048, updates: 100 };
    let of = |lock, threads| run(&setup, lock, &pinned(threads, updates, 0));
    // The throttle profiles for 90 ms, and then shares the lock out in periods of 100.
    let settled = |millis| Workload {
        warm_up: Some(100 * MILLISECOND),
        window: Some(millis * MILLISECOND),
        ..pinned(72, updates, 0)
    };
    let one_socket = of("tle", 36)?;
    let mut claims = vec![
        ("`tle`, 37 threads over 36 (one socket)".into(), "0.5×", times(&of("tle", 37)?, &one_socket)),
        ("`tle`, 72 threads over 36".into(), "Drops further", times(&of("tle", 72)?, &one_socket)),
    ];
    for (lock, millis) in [("tle-starve", 10), ("tle-share", 100)] {
        let ratio = times(&run(&setup, lock, &settled(millis))?, &one_socket);
        claims.push((format!("`{lock}` at 72 threads over `tle` at 36"), "Holds", ratio));
    }
    let searches = Section::Tree { keys: 131_072, updates: 0 };
    let groups =
        [(updates, 0), (searches, MICROSECOND)].map(|(section, think)| Group { threads: 36, section, think });
    let reports = setup.run("tle-starve", &Workload { groups: groups.into(), ..settled(10) })?;
    // With one socket shut out, half of the threads do all the work.
    let mode = |report: &Report| if report.fairness > 0.95 { "one socket" } else { "both" };
    let modes = format!("Updates: {}; searches: {}", mode(&reports[0]), mode(&reports[1]));
    claims.push((
        "Modes of two locks under `tle-starve`".into(),
        "Updates: one socket; searches: both",
        modes,
    ));
    Ok(claims)
}

pub fn compare() -> Result<String> {
    let papers = ["RON", "SANL", "CST", "R-Synch, H-STA", "Throttling"];
    let claims: Vec<_> = [ron, sanl, cst, combining, throttling].par_iter().map(|paper| paper()).collect();
    let mut text = table(["Paper", "Comparison", "Published", "Simulated"]);
    for (paper, claims) in papers.into_iter().zip(claims) {
        for (index, (what, published, simulated)) in claims.context(paper)?.into_iter().enumerate() {
            text += &row([if index == 0 { paper } else { "" }, &what, published, &simulated]);
        }
    }
    Ok(text)
}
