use super::*;
use crate::Random;
use crate::test_tree::Tree;

const CLEAN: &str = ",,,\n8.5,,,\n40,41.25,,\n42,43,9,\n";

fn parse(text: &str) -> Latencies {
    Latencies::parse_csv(text.as_bytes()).unwrap_or_else(|error| panic!("{error} in:\n{text}"))
}

fn refusal(text: &str) -> String {
    Latencies::parse_csv(text.as_bytes()).unwrap_err().to_string()
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

fn random_matrix(random: &mut Random) -> Latencies {
    let cpus = (0..2 + random.below(9) as u16).collect();
    let steps_per_ns = pick(random, &[1, 4]);
    Latencies::from_fn(cpus, |_, _| 4.0 + random.below(300 * steps_per_ns) as f64 / steps_per_ns as f64)
}

/// The matrix as somebody might have saved it.
fn random_text(matrix: &Latencies, random: &mut Random) -> String {
    let count = matrix.cpus().len();
    let shape = pick(random, &[Shape::Lower, Shape::Upper, Shape::Full]);
    let (delimiter, point) = pick(random, &[(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]);
    let (diagonal, quote) = (pick(random, &["", "0", "-"]), pick(random, &["", "\""]));
    let prefix = pick(random, &[None, None, Some(""), Some("cpu"), Some("CPU ")]);
    let has_row_labels = prefix.is_some() && random.below(2) == 0;
    let cell = |a: usize, b: usize| match shape {
        _ if a == b => diagonal.to_owned(),
        Shape::Lower if b > a => String::new(),
        Shape::Upper if b < a => String::new(),
        _ => format!("{quote}{}{quote}", matrix.between(a, b)).replace('.', point),
    };
    let label = |cpu: usize| format!("{}{cpu}", prefix.unwrap_or_default());
    let line = |label: String, cells: Vec<String>| {
        has_row_labels.then_some(label).into_iter().chain(cells).collect::<Vec<_>>().join(delimiter)
    };
    let mut lines = vec![pick(random, &["", "Latency in ns", "# box 7, second run"]).to_owned()];
    lines.extend(prefix.map(|_| line(String::new(), (0..count).map(label).collect())));
    lines.extend((0..count).map(|a| line(label(a), (0..count).map(|b| cell(a, b)).collect())));
    lines.join(pick(random, &["\n", "\r\n", "\n\n"])) + pick(random, &["", "\n", "\n \n\n"])
}

#[test]
fn reads_the_tools_own_output() {
    let matrix = parse(CLEAN);
    assert_eq!(matrix.cpus(), [0, 1, 2, 3]);
    assert_eq!(matrix.nanos, [8.5, 40.0, 41.25, 42.0, 43.0, 9.0]);
    assert_eq!(Latencies::load_csv(&Tree::new().write("box.csv", CLEAN)), Ok(matrix));
}

#[test]
fn the_way_a_matrix_was_saved_makes_no_difference() {
    for seed in 0..2000 {
        let mut random = Random(seed);
        let matrix = random_matrix(&mut random);
        let text = random_text(&matrix, &mut random);
        let marked = format!("\u{FEFF}{text}");
        let bytes = match random.below(4) {
            0 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            2 => marked.into_bytes(),
            _ => text.clone().into_bytes(),
        };
        assert_eq!(Latencies::parse_csv(&bytes), Ok(matrix), "seed {seed}:\n{text}");
    }
}

#[test]
fn a_header_numbers_the_cpus_and_two_directions_are_averaged() {
    let matrix = parse("cpu,4,6\n4,0,30\n6,50,0\n");
    assert_eq!((matrix.cpus(), matrix.between(0, 1)), (&[4, 6][..], 40.0));
}

#[test]
fn a_bad_matrix_is_reported_with_its_place_and_cause() {
    for (text, message) in [
        (",,\n5,,\n6,-7,\n", "line 3, column 2: the latency -7 is negative"),
        (",,\n5,,\n,7,\n", "line 3, column 1: the latency between CPUs 2 and 0 is missing or zero"),
        (",,\n5,,\n6,,\n", "line 3, column 2: the latency between CPUs 2 and 1 is missing or zero"),
        (",,\n5,,\n6,inf,\n", "line 3, column 2: expected a latency in ns, found \"inf\""),
        ("cpu0,cpu1,cpu1\n", "line 1, column 3: CPU 1 is listed twice"),
        ("cpu0,cpu8192\n", "line 1, column 2: CPU 8192 is past the limit of 8192 CPUs"),
        (",0,1,2\n0,,,\n1,5,,\n1,6,7,\n", "line 4: expected the row of CPU 2, found CPU 1"),
        ("Latency\n", "line 1: no latencies found: expected a row of numbers for each CPU"),
        (&",".repeat(MAX_CPUS), "line 1: more CPUs than the limit of 8192"),
    ] {
        assert_eq!(refusal(text), message);
    }
}

#[test]
fn a_truncated_matrix_is_never_taken_for_a_smaller_one() {
    for length in 0..CLEAN.len() - 1 {
        assert!(refusal(&CLEAN[..length]).starts_with("line "));
    }
    assert!(refusal(",,,\n8.5,,,\n40,41.25,,\n").contains("is the file truncated"));
}

#[test]
fn a_damaged_file_gives_a_whole_matrix_or_one_line() {
    for seed in 0..4000 {
        let mut random = Random(seed);
        let mut bytes = random_text(&random_matrix(&mut random), &mut random).into_bytes();
        for _ in 0..=random.below(3) {
            let (at, stray) =
                (random.below(bytes.len()), [random.below(256) as u8, pick(&mut random, &bytes)]);
            match random.below(3) {
                0 => bytes[at] = pick(&mut random, &stray),
                1 => bytes.insert(at, pick(&mut random, &stray)),
                _ => bytes.truncate(at + 1),
            }
        }
        match Latencies::parse_csv(&bytes).map_err(|error| error.to_string()) {
            Ok(matrix) => assert!(matrix.cpus.len() > 1 && matrix.nanos.iter().all(|&nanos| nanos > 0.0)),
            Err(message) => assert!(message.starts_with("line ") && !message.contains(char::is_control)),
        }
    }
}

const DRAWN: &str = "CPU: Example @ 2.80GHz\nNum cores: 4\n\n1) CAS latency on a single shared cache line\n
           0       1       2       3\n      0\n      1    8±0 \n      2   40±1    41±0 \n      3   42±0    43±0     9±0 \n
    Min  latency: 8.5ns ±0.0 cores: (1,0)\n    Mean latency: 30.6ns\n";

#[test]
fn reads_the_table_that_the_tool_draws_and_prefers_its_csv() {
    for text in [DRAWN.into(), DRAWN.replace(" 40±1", " \x1b[1;31m40\x1b[0m±1"), DRAWN.replace('\n', "\r\n")]
    {
        assert_eq!(parse(&text).nanos, [8.0, 40.0, 41.0, 42.0, 43.0, 9.0]);
        assert_eq!(parse(&(text + CLEAN)), parse(CLEAN));
    }
    assert!(refusal(&DRAWN[..DRAWN.find("      3   42").unwrap()]).contains("truncated"));
    assert!(refusal(&DRAWN.replace("43±0", "-4±0")).starts_with("line 10, column 3"));
}

#[test]
fn rows_may_end_in_a_comma() {
    assert_eq!(parse(&CLEAN.replace('\n', ",\n")), parse(CLEAN));
    assert_eq!(parse("8.5,\n40,41.25,\n42,43,9,\n"), parse(CLEAN));
    assert_eq!(parse("0,8.5,40,42,\n8.5,0,41.25,43,\n40,41.25,0,9,\n42,43,9,0,\n"), parse(CLEAN));
}

#[test]
fn a_table_of_nodes_is_no_machine() {
    for text in [
        "available: 2 nodes (0-1)\nnode 0 cpus: 0 1\nnode distances:\nnode   0   1 \n  0:  10  21 \n  1:  21  10 \n",
        "\t\tNuma node\nNuma node\t     0\t     1\t\n       0\t  91.4\t 150.3\t\n       1\t 150.9\t  92.0\t\n",
    ] {
        assert!(refusal(text).contains("a table of NUMA nodes"), "{text}");
    }
}
