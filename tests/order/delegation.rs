//! Who runs whose section, and when.

use std::sync::Mutex;

use numalock_core::delegate::{Job, Pipeline};
use numalock_core::engines::T_S;
use numalock_core::machine::{SanlPolicy, Topology};
use numalock_core::platform::Platform;
use numalock_core::process::Settings;
use numalock_core::word::Kind;

use crate::scene::{Scene, strict};
use crate::stage::Temper::{Restless, Sleepy};
use crate::stage::{Stage, Temper, leak, world};

/// A section that has run: the CPU of its thread, and the CPU that ran it.
type Run = (usize, usize);
type Log = &'static Mutex<Vec<Run>>;

/// Two nodes of eight CPUs, on which SANL always delegates.
fn machine(policy: SanlPolicy) -> Settings {
    let mut settings = strict(Topology::uniform(2, 1, 8));
    settings.sanl.theta_l = Some(0.0);
    settings.sanl.policy = Some(policy);
    settings
}

fn node(cpu: usize) -> usize {
    cpu / 8
}

/// While the lock is held, a thread arrives on each of `cpus`, to make `rounds` requests.
fn runs_with(engine: &str, settings: Settings, temper: Temper, cpus: &[usize], rounds: usize) -> Vec<Run> {
    let scene = Scene::new(engine, Kind::Mutex, settings);
    let log: Log = leak(Mutex::default());
    assert!(scene.lock.try_acquire());
    for &cpu in cpus {
        let section = move || {
            log.lock().unwrap().push((cpu, Stage::cpu()));
            world().pause();
        };
        world()
            .spawn(cpu, temper, move || (0..rounds).for_each(|_| _ = scene.engine.run(scene.lock, section)));
    }
    scene.lock.release();
    world().finish();
    let runs = log.lock().unwrap().clone();
    assert_eq!(runs.len(), cpus.len() * rounds);
    runs
}

/// One request each, whether the clients spin or sleep.
fn runs(engine: &str, policy: SanlPolicy, cpus: &[usize]) -> Vec<Run> {
    let asleep = runs_with(engine, machine(policy), Sleepy, cpus, 1);
    assert_eq!(runs_with(engine, machine(policy), Restless, cpus, 1), asleep, "{engine}");
    asleep
}

/// Splits a log into terms of office, each of which ends with the server's own section.
fn terms(runs: &[Run]) -> Vec<&[Run]> {
    runs.split_inclusive(|(owner, runner)| owner == runner).collect()
}

const ARRIVALS: &[usize] = &[0, 8, 1, 9, 2];

#[test]
fn a_request_array_stops_growing_and_the_rest_run_their_own_sections() {
    const THREADS: usize = 100;
    for engine in ["sanl", "flat-combining", "h-sta"] {
        let mut settings = strict(Topology::uniform(1, 1, 2));
        settings.sanl.theta_l = Some(0.0);
        // The first thread becomes the server, and is the only one on its CPU.
        let cpus: Vec<_> = (0..THREADS).map(|thread| thread.min(1)).collect();
        let runs = runs_with(engine, settings, Sleepy, &cpus, 1);
        let served = runs.iter().filter(|&&run| run == (1, 0)).count();
        assert!((32..=64).contains(&served), "{engine} served {served}");
    }
}

#[test]
fn cc_synch_serves_in_order_of_arrival_and_its_own_section_last() {
    let runs = runs("cc-synch", SanlPolicy::NumaBlind, ARRIVALS);
    assert_eq!(runs, [(8, 0), (1, 0), (9, 0), (2, 0), (0, 0)]);
}

#[test]
fn flat_combining_walks_its_list_from_the_newest_record() {
    let runs = runs("flat-combining", SanlPolicy::NumaBlind, ARRIVALS);
    assert_eq!(runs, [(2, 0), (9, 0), (1, 0), (8, 0), (0, 0)]);
}

#[test]
fn each_node_has_its_own_server() {
    for engine in ["h-synch", "h-sta", "sanl"] {
        let runs = runs(engine, SanlPolicy::DistanceFirst, ARRIVALS);
        assert_eq!(runs, [(1, 0), (2, 0), (0, 0), (9, 8), (8, 8)], "{engine}");
    }
}

#[test]
fn sanl_serves_remote_clients_unless_the_second_vote_forbids_it() {
    for policy in [SanlPolicy::NumaBlind, SanlPolicy::ServingFirst] {
        assert_eq!(runs("sanl", policy, ARRIVALS), [(8, 0), (1, 0), (9, 0), (2, 0), (0, 0)]);
    }
    let is_remote = |&(owner, runner): &Run| node(owner) != node(runner);
    let late_remote_runs = |theta_f| {
        let mut settings = machine(SanlPolicy::ServingFirst);
        settings.sanl.theta_f = Some(theta_f);
        runs_with("sanl", settings, Sleepy, ARRIVALS, 400)[1000..].iter().filter(|run| is_remote(run)).count()
    };
    assert_eq!(late_remote_runs(0.3), 0);
    assert!(late_remote_runs(1.0) > 100);
}

#[test]
fn a_sanl_server_steps_down_within_t_s_passes() {
    let runs = runs_with("sanl", machine(SanlPolicy::NumaBlind), Restless, &[0, 1, 2], 1000);
    let longest = terms(&runs).iter().map(|term| term.len()).max().unwrap();
    // A pass serves each of the two clients once, and the server's own section follows.
    assert_eq!(longest, 2 * T_S as usize + 1);
}

#[test]
fn a_sanl_server_waits_behind_those_who_queued_in_place() {
    let scene = Scene::new("sanl", Kind::Mutex, machine(SanlPolicy::NumaBlind));
    assert!(scene.lock.try_acquire());
    (0..3).for_each(|name| world().spawn(name, Sleepy, move || scene.visit(name)));
    let log: Log = leak(Mutex::default());
    world().spawn(3, Restless, move || {
        scene.engine.run(scene.lock, || log.lock().unwrap().push((3, Stage::cpu())));
        assert_eq!(scene.log.take(), [0, 1, 2]);
    });
    scene.lock.release();
    world().finish();
    assert_eq!(*log.lock().unwrap(), [(3, 3)]);
}

#[test]
fn a_remote_client_gets_its_term_however_busy_the_other_node_is() {
    let runs = runs_with("sanl", machine(SanlPolicy::DistanceFirst), Sleepy, &[0, 1, 2, 8], 2000);
    let servers: Vec<_> = terms(&runs).iter().take(8).map(|term| node(term[0].1)).collect();
    // Node 0 was nominated first.
    assert_eq!(servers, [0, 0, 1, 0, 1, 0, 1, 0]);
}

#[test]
fn r_synch_keeps_its_servers_on_the_master_node_where_cc_synch_does_not() {
    let away = |engine| {
        let runs = runs_with(engine, machine(SanlPolicy::NumaBlind), Restless, &[0, 8, 9, 1, 10, 11, 2], 300);
        // Until the end nears, somebody on the master node is always waiting.
        runs[..1000].iter().filter(|&&(_, runner)| node(runner) != 0).count()
    };
    assert_eq!(away("r-synch"), 0);
    assert!(away("cc-synch") > 100);
}

#[test]
fn an_r_synch_server_that_backtracks_a_whole_batch_still_runs_its_own_section() {
    // A batch is 48 here. The second thread on the master node stands more than two batches back.
    let cpus: Vec<_> = [0].into_iter().chain([8; 100]).chain([1]).collect();
    let runs = runs("r-synch", SanlPolicy::NumaBlind, &cpus);
    let servers: Vec<_> = runs.chunk_by(|a, b| a.1 == b.1).map(|term| (term[0].1, term.len())).collect();
    assert_eq!(servers, [(0, 49), (1, 49), (8, 4)]);
}

struct WhereAndWhich(usize);

impl Job for WhereAndWhich {
    type Output = (usize, usize);

    fn run(self) -> (usize, usize) {
        (Stage::cpu(), self.0)
    }
}

#[test]
fn h_sta_runs_posted_requests_while_their_thread_works_on() {
    for (engine, runner) in [("h-sta", 0), ("h-synch", 1)] {
        let scene = Scene::new(engine, Kind::Mutex, machine(SanlPolicy::NumaBlind));
        assert!(scene.lock.try_acquire());
        world().spawn(0, Restless, move || _ = scene.engine.run(scene.lock, || ()));
        world().spawn(1, Restless, move || {
            // SAFETY: it is dropped.
            let mut pipeline = unsafe { Pipeline::new(scene.engine, scene.lock) };
            (0..3).for_each(|index| pipeline.post(WhereAndWhich(index)));
            world().work(1_000);
            let results: Vec<_> = std::iter::from_fn(|| pipeline.collect()).collect();
            assert_eq!(results, [(runner, 0), (runner, 1), (runner, 2)], "{engine}");
        });
        scene.lock.release();
        world().finish();
    }
}
