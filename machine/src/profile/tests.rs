use std::ffi::CString;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;

use super::super::test_tree::{Random, Tree};
use super::super::topology::tests::assert_consistent;
use super::super::{Latencies, Topology};
use super::*;

const FULL: &str = r#"{
  "version": 1,
  "nodes": [[0, 1], [2, 3]],
  "domains": [[0, 1], [2], [3]],
  "tsp_order": [0, 1, 3, 2],
  "sanl": {"theta_l": 0.17, "theta_f": 0.56, "l_s": [1, -0.5, 2e1], "policy": "distance-first"}
}"#;

fn parse(text: &str) -> Profile {
    Profile::parse(text.as_bytes()).unwrap()
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    Profile::parse(bytes.as_ref()).unwrap_err().to_string()
}

#[test]
fn reads_every_key() {
    let expected = Profile {
        version: 1,
        nodes: Some(vec![vec![0, 1], vec![2, 3]]),
        domains: Some(vec![vec![0, 1], vec![2], vec![3]]),
        tsp_order: Some(vec![0, 1, 3, 2]),
        sanl: Sanl {
            theta_l: Some(0.17),
            theta_f: Some(0.56),
            l_s: Some([1.0, -0.5, 20.0]),
            policy: Some(SanlPolicy::DistanceFirst),
        },
        ..Profile::default()
    };
    assert_eq!(parse(FULL), expected);
    assert_eq!(Profile::load(&Tree::new().write("box.json", FULL)), Ok(expected));
}

#[test]
fn only_the_version_is_required() {
    assert_eq!(parse(r#"{"version": 1}"#), Profile::default());
    assert_eq!(parse(r#"{"version": 1.0, "nodes": null, "sanl": {"theta_l": null}}"#), Profile::default());
}

#[test]
fn the_way_a_file_was_saved_makes_no_difference() {
    let saved = format!("\u{FEFF}\n{FULL}\n\n").replace('\n', "\r\n");
    let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(parse(&saved), parse(FULL));
    assert_eq!(Profile::parse(&utf16), Ok(parse(FULL)));
}

#[test]
fn unknown_keys_are_listed_however_deep_their_values() {
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    let profile = parse(&format!(r#"{{"version": 1, "node": {deep}, "sanl": {{"theta": 7}}}}"#));
    assert_eq!(profile.unknown_keys, ["node", "sanl.theta"]);
}

#[test]
fn a_bad_value_is_reported_with_its_place_and_cause() {
    for (keys, column, cause) in [
        (r#""nodes": [[0, 1], [1]]"#, 20, "nodes: CPU 1 is listed twice"),
        (r#""tsp_order": [0, 0]"#, 18, "tsp_order: CPU 0 is listed twice"),
        (r#""domains": [0]"#, 13, "domains: expected a list of CPU numbers, found 0"),
        (r#""tsp_order": [8192]"#, 15, "tsp_order: expected a CPU number from 0 to 8191, found 8192"),
        (r#""tsp_order": [-1]"#, 15, "tsp_order: expected a CPU number from 0 to 8191, found -1"),
        (r#""tsp_order": [0.5]"#, 15, "tsp_order: expected a CPU number from 0 to 8191, found 0.5"),
        (r#""sanl": {"theta_l": 17}"#, 21, "theta_l: expected a number from 0 to 1, found 17"),
        (r#""sanl": {"theta_f": -0.1}"#, 21, "theta_f: expected a number from 0 to 1, found -0.1"),
        (r#""sanl": {"l_s": [1, 2]}"#, 17, "l_s: expected a list of three numbers, found [1, 2]"),
        (r#""sanl": {"l_s": [1e999, 0, 0]}"#, 18, "l_s: expected a finite number, found 1e999"),
        ("\"sanl\": [\n]", 9, "sanl: expected an object, found [..."),
        (r#""tsp_order": [0, ]"#, 18, "invalid JSON: a comma before this closing bracket"),
        ("// mine", 1, "invalid JSON: it cannot hold comments"),
        (r#""θ": 1 "x": 2"#, 8, "invalid JSON: expected `,` or `}`"),
        (
            r#""sanl": {"policy": "x"}"#,
            20,
            r#"policy: expected one of ["serving-first", "distance-first", "numa-blind"], found "x""#,
        ),
    ] {
        let message = refusal(format!("{{\"version\": 1,\r\n{keys}}}"));
        assert_eq!(message, format!("line 2, column {column}: {cause}"));
    }
}

#[test]
fn the_version_is_checked_first() {
    assert_eq!(refusal("{}"), r#"line 1, column 1: no version: add "version": 1"#);
    assert_eq!(
        refusal(r#"{"version": "1"}"#),
        r#"line 1, column 13: version: expected the number 1, found "1""#
    );
    assert_eq!(
        refusal(r#"{"nodes": 7, "version": 2}"#),
        "line 1, column 25: version: 2 is newer than this numalock, which reads version 1"
    );
}

#[test]
fn every_truncation_is_called_one() {
    assert_eq!(refusal(" \n"), "line 1, column 1: the file is empty");
    for length in 1..FULL.len() {
        let message = refusal(&FULL[..length]);
        assert!(message.ends_with("is the file truncated?"), "{length}: {message}");
    }
}

#[test]
fn the_largest_machine_fits() {
    let cpus: Vec<usize> = (0..MAX_CPUS).rev().collect();
    let nodes: Vec<_> = cpus.chunks(64).collect();
    let profile = parse(&format!(r#"{{"version": 1, "nodes": {nodes:?}, "tsp_order": {cpus:?}}}"#));
    let topology = Topology::flat(2).with_profile(&profile);
    assert_consistent(&topology);
    assert_eq!((topology.nodes(), topology.stops(), topology.place(8191).stop), (128, MAX_CPUS, 0));
}

#[test]
fn the_size_limit_is_exact() {
    let mut text = FULL.to_string() + &" ".repeat(Profile::MAX_BYTES - FULL.len());
    assert_eq!(Profile::load(&Tree::new().write("padded", &text)), Ok(parse(FULL)));
    text.push(' ');
    assert_eq!(refusal(text), "larger than the limit of 4194304 bytes");
}

#[test]
fn only_small_regular_files_are_read() {
    let tree = Tree::new();
    let (fifo, huge) = (tree.root().join("fifo"), tree.root().join("huge"));
    let name = CString::new(fifo.as_os_str().as_bytes()).unwrap();
    // SAFETY: `name` is a NUL-terminated string that outlives the call.
    assert_eq!(unsafe { libc::mkfifo(name.as_ptr(), 0o600) }, 0);
    File::create(&huge).unwrap().set_len(Profile::MAX_BYTES as u64 + 1).unwrap();
    for (path, cause) in [
        (fifo.as_path(), "is a FIFO, not a regular file"),
        (Path::new("/dev/null"), "is a device, not a regular file"),
        (tree.root(), "is a directory, not a regular file"),
        (huge.as_path(), "larger than the limit of 4194304 bytes"),
    ] {
        let error = Profile::load(path).unwrap_err();
        assert_eq!(error.to_string(), format!("{}: {cause}", path.display()));
        assert!(!error.is_not_found());
    }
    assert!(Profile::load(&tree.root().join("absent")).unwrap_err().is_not_found());
}

#[test]
fn the_file_name_stays_on_one_line() {
    let message = Profile::load(&Tree::new().write("a\nb.json", "7")).unwrap_err().to_string();
    assert!(message.ends_with(r"/a\nb.json: line 1, column 1: expected an object, found 7"), "{message}");
}

#[test]
fn a_damaged_file_gives_a_usable_profile_or_one_line() {
    for seed in 0..5000 {
        let mut random = Random(seed);
        let mut bytes = FULL.as_bytes().to_vec();
        for _ in 0..=random.below(3) {
            let byte = [random.below(256) as u8, bytes[random.below(FULL.len())]][random.below(2)];
            bytes[random.below(FULL.len())] = byte;
        }
        match Profile::parse(&bytes).map_err(|error| error.to_string()) {
            Ok(profile) => assert_consistent(&Topology::flat(2).with_profile(&profile)),
            Err(message) => assert!(message.starts_with("line ") && !message.contains(char::is_control)),
        }
    }
}

/// A profile with every key, and latencies that need no rounding.
fn random_profile(random: &mut Random) -> Profile {
    let cpus: Vec<u16> =
        random.permutation(MAX_CPUS)[..2 + random.below(12)].iter().map(|&cpu| cpu as u16).collect();
    let [nodes, domains, cores] =
        [6, 3, 2].map(|size| Some(cpus.chunks(size).map(<[u16]>::to_vec).collect()));
    let mut number = || (1 + random.below(999)) as f64;
    let text = || "a \"θ\"\\\n".to_owned();
    Profile {
        description: Some(text()),
        cpu_model: Some(text()),
        origin: Origin { measured: vec![text()], published: vec![text(), text()], derived: vec![text()] },
        nodes,
        domains,
        cores,
        tsp_order: Some(cpus.clone()),
        sanl: Sanl {
            theta_l: Some(number() / 1000.0),
            theta_f: Some(number() / 1000.0),
            l_s: Some([number(), -number() / 7.0, number() * 1e-20]),
            policy: Some(SanlPolicy::NumaBlind),
        },
        no_crossover: NoCrossover { theta_l: Some(text()), theta_f: Some(text()) },
        latency: LatencyTable {
            node_matrix: Some(Latencies::from_fn((0..cpus.len().div_ceil(6) as u16).collect(), |_, _| {
                number()
            })),
            matrix: Some(Latencies::from_fn(cpus, |_, _| number())),
            ..LatencyTable::from_levels([(); 4].map(|()| Some(number())))
        },
        ..Profile::default()
    }
}

#[test]
fn what_is_written_is_read_back() {
    for seed in 0..200 {
        let profile = random_profile(&mut Random(seed));
        let text = profile.to_json();
        assert_eq!(parse(&text), profile, "seed {seed}");
        let for_engines = Profile::parse_in(text.as_bytes(), Detail::ForEngines);
        assert_eq!(for_engines, Ok(Profile { latency: LatencyTable::default(), ..profile }), "seed {seed}");
    }
}

#[test]
fn the_schema_names_the_keys_that_are_written() {
    fn assert_same_keys(schema: &serde_json::Value, value: &serde_json::Value) {
        let Some(members) = value.as_object() else { return };
        let properties = schema["properties"].as_object().unwrap();
        assert_eq!(properties.keys().collect::<Vec<_>>(), members.keys().collect::<Vec<_>>());
        members.iter().for_each(|(key, member)| assert_same_keys(&properties[key], member));
    }
    let json = |text: &str| serde_json::from_str(text).unwrap();
    assert_same_keys(&json(Profile::SCHEMA), &json(&random_profile(&mut Random(0)).to_json()));
}

#[test]
fn a_bad_latency_is_reported_with_its_place_and_cause() {
    for (keys, column, cause) in [
        (r#""same_core": -8"#, 14, "same_core: expected a latency in ns, above 0, found -8"),
        (r#""matrix": [""]"#, 11, r#"matrix: add "cpus", with the CPU of each row"#),
        (r#""cpus": [0, 1], "matrix": [""]"#, 27, "matrix: expected a row for each of 2 CPUs, found 1"),
        (r#""cpus": [0, 1], "matrix": ["", ""]"#, 32, "matrix: expected 1 latencies in this row, found 0"),
        (
            r#""cpus": [0, 1], "matrix": ["", "-4"]"#,
            32,
            "matrix: number 1 of this row, -4, is not a latency above 0",
        ),
    ] {
        let message = refusal(format!("{{\"version\": 1, \"latency_ns\": {{\n{keys}}}}}"));
        assert_eq!(message, format!("line 2, column {column}: {cause}"));
    }
}

#[test]
fn the_most_specific_latency_holds() {
    let profile = parse(
        r#"{"version": 1, "nodes": [[0, 1, 2, 3], [4], [5]], "domains": [[0, 1, 2], [3]], "cores": [[0, 1]],
            "latency_ns": {"same_core": 7, "same_domain": 30, "other_node": 1, "node_matrix": ["", "150", "160 170"],
                           "cpus": [5, 0], "matrix": ["", "199"]}}"#,
    );
    let from_first: Vec<_> = (1..6).map(|cpu| profile.latencies().between(0, cpu)).collect();
    assert_eq!(from_first, [7.0, 30.0, LatencyTable::TYPICAL[2], 150.0, 199.0]);
}
