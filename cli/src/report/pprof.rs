//! The samples as a gzipped `profile.proto`, which pprof, Pyroscope and speedscope read. Only the fields that we fill
//! are declared.

use std::collections::HashMap;
use std::hash::Hash;
use std::io::Write;

use anyhow::Result;
use flate2::Compression;
use flate2::write::GzEncoder;
use prost::Message;

use super::model::Report;
use super::samples::Measure;

#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_type: Vec<Pair>,
    #[prost(message, repeated, tag = "2")]
    sample: Vec<Sample>,
    #[prost(message, repeated, tag = "4")]
    location: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    function: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    string_table: Vec<String>,
    #[prost(uint64, tag = "10")]
    duration_nanos: u64,
    #[prost(uint64, tag = "14")]
    default_sample_type: u64,
}

/// A `ValueType`, a `Label` or a `Line`: each begins with two numbers.
#[derive(Message)]
struct Pair(#[prost(uint64, tag = "1")] u64, #[prost(uint64, tag = "2")] u64);

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    location_id: Vec<u64>,
    #[prost(uint64, repeated, tag = "2")]
    value: Vec<u64>,
    #[prost(message, repeated, tag = "3")]
    label: Vec<Pair>,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(message, repeated, tag = "4")]
    line: Vec<Pair>,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    name: u64,
    #[prost(uint64, tag = "4")]
    filename: u64,
}

/// Numbers things from one, in the order in which they first come.
struct Numbering<T>(HashMap<T, u64>);

impl<T: Hash + Eq> Numbering<T> {
    fn of(&mut self, thing: impl Into<T>) -> u64 {
        let next = self.0.len() as u64 + 1;
        *self.0.entry(thing.into()).or_insert(next)
    }

    fn in_order(self) -> impl Iterator<Item = (T, u64)> {
        let mut things: Vec<_> = self.0.into_iter().collect();
        things.sort_by_key(|(_, number)| *number);
        things.into_iter()
    }
}

pub fn profile(report: &Report) -> Result<Vec<u8>> {
    let mut strings = Numbering::<String>(HashMap::new());
    let (mut functions, mut lines) =
        (Numbering::<(u64, u64)>(HashMap::new()), Numbering::<(u64, u64)>(HashMap::new()));
    let mut sample_type = vec![Pair(strings.of("contentions"), strings.of("count"))];
    sample_type
        .extend(Measure::ALL.map(|measure| Pair(strings.of(measure.name()), strings.of("nanoseconds"))));
    let mut sample = Vec::new();
    for each in report.processes.iter().flat_map(|process| &process.samples) {
        let locations = each.stack.iter().map(|frame| {
            let file = frame.file.as_deref().map_or(0, |file| strings.of(file));
            lines.of((functions.of((strings.of(frame.name()), file)), u64::from(frame.line.unwrap_or(0))))
        });
        let times = Measure::ALL.map(|measure| if measure == each.measure { each.nanos } else { 0 });
        let waits = if each.measure == Measure::Waited { each.waits } else { 0 };
        sample.push(Sample {
            location_id: locations.collect(),
            value: [waits].into_iter().chain(times).collect(),
            label: vec![Pair(strings.of("lock"), strings.of(&*each.lock))],
        });
    }
    // Older statistics name no holders.
    let has_holders = sample.iter().any(|sample| sample.value[1] != 0);
    let profile = Profile {
        default_sample_type: strings.of(if has_holders { Measure::Caused } else { Measure::Waited }.name()),
        sample_type,
        sample,
        location: lines
            .in_order()
            .map(|((function, line), id)| Location { id, line: vec![Pair(function, line)] })
            .collect(),
        function: functions
            .in_order()
            .map(|((name, filename), id)| Function { id, name, filename })
            .collect(),
        string_table: [String::new()].into_iter().chain(strings.in_order().map(|(text, _)| text)).collect(),
        duration_nanos: report.processes.iter().map(|process| process.elapsed_ns).max().unwrap_or_default(),
    };
    let mut file = GzEncoder::new(Vec::new(), Compression::default());
    file.write_all(&profile.encode_to_vec())?;
    Ok(file.finish()?)
}
