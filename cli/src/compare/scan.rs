//! A comparison for each value of a parameter, such as the number of threads.

use anyhow::Result;
use serde::Serialize;

use super::analysis::Comparison;
use super::{Options, output};
use crate::refusal::refusal;

/// Values of a parameter at most. More is a slip: each takes dozens of runs.
const MOST_VALUES: usize = 1000;

/// The flags, which are hyperfine's.
#[derive(Clone, clap::Args)]
pub struct Parameter {
    /// Compare once for each whole number from MIN to MAX, which replaces {NAME} in PROGRAM and in the commands
    #[arg(short = 'P', long, num_args = 3, value_names = ["NAME", "MIN", "MAX"], action = clap::ArgAction::Set)]
    parameter_scan: Vec<String>,
    /// Go from MIN to MAX in steps of N [default: 1]
    #[arg(short = 'D', long, value_name = "N", requires = "parameter_scan", value_parser = clap::value_parser!(u32).range(1..))]
    parameter_step_size: Option<u32>,
    /// Like --parameter-scan, for values with commas between them
    #[arg(short = 'L', long, num_args = 2, value_names = ["NAME", "VALUES"], action = clap::ArgAction::Set, conflicts_with = "parameter_scan")]
    parameter_list: Vec<String>,
}

impl Parameter {
    /// Its name and values, if there is one.
    pub fn values(&self) -> Result<Option<(&str, Vec<String>)>> {
        let whole = |text: &String| {
            text.parse::<u64>()
                .map_err(|_| refusal(format!("--parameter-scan: {text:?} is not a whole number")))
        };
        let (name, values): (_, Vec<String>) = match (&self.parameter_scan[..], &self.parameter_list[..]) {
            ([name, least, most], _) => {
                let numbers =
                    (whole(least)?..=whole(most)?).step_by(self.parameter_step_size.unwrap_or(1) as usize);
                (name, numbers.take(MOST_VALUES + 1).map(|number| number.to_string()).collect())
            }
            (_, [name, list]) => {
                (name, list.split(',').filter(|value| !value.is_empty()).map(Into::into).collect())
            }
            _ => return Ok(None),
        };
        match values.len() {
            0 => Err(refusal(format!(
                "the parameter {name} has no values: is MIN above MAX, or the list empty?"
            ))),
            1..=MOST_VALUES => Ok(Some((name, values))),
            _ => Err(refusal(format!("the parameter {name} has more than {MOST_VALUES} values"))),
        }
    }
}

impl Options {
    /// The same with `value` in place of `{name}`.
    pub(super) fn with(&self, name: &str, value: &str) -> Result<Self> {
        let (mark, mut options, mut is_used) = (format!("{{{name}}}"), self.clone(), false);
        let mut fill = |text: &str| {
            is_used |= text.contains(&mark);
            text.replace(&mark, value)
        };
        options.program.rewrite(&mut fill);
        for command in [&mut options.client, &mut options.ready, &mut options.prepare].into_iter().flatten() {
            *command = fill(command);
        }
        if is_used {
            Ok(options)
        } else {
            Err(refusal(format!("{mark} is in neither the program nor a command")))
        }
    }
}

#[derive(Serialize)]
pub struct Scan {
    pub parameter: String,
    pub comparisons: Vec<Point>,
}

#[derive(Serialize)]
pub struct Point {
    pub value: String,
    #[serde(flatten)]
    pub comparison: Comparison,
}

impl Scan {
    fn sections(&self, section: impl Fn(String, &Comparison) -> String) -> String {
        let each =
            |point: &Point| section(format!("{} = {}", self.parameter, point.value), &point.comparison);
        self.comparisons.iter().map(each).collect::<Vec<_>>().join("\n")
    }

    pub fn text(&self) -> String {
        self.sections(|title, comparison| {
            format!("{}\n{}", console::style(title).bold(), output::text(comparison))
        })
    }

    pub fn markdown(&self) -> String {
        self.sections(|title, comparison| format!("## {title}\n\n{}", output::markdown(comparison)))
    }
}
