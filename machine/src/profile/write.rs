//! Writing a profile as JSON that people can read: a list of CPUs to a line, and the matrix last.

use serde_json::Value;

use super::super::Latencies;
use super::{LatencyTable, Profile};

/// Significant digits of a latency. Two measurements of one pair differ by more than this drops.
const LATENCY_DIGITS: usize = 3;

impl Profile {
    /// The text of the profile's file. Latencies are rounded, and unknown keys are gone.
    pub fn to_json(&self) -> String {
        let groups = |groups: &Option<Vec<Vec<u16>>>| {
            groups.as_ref().and_then(|groups| list(1, groups.iter().map(|cpus| format!("{cpus:?}"))))
        };
        let sentences = |sentences: &[String]| list(2, sentences.iter().map(|text| string(text)));
        let origin = [
            ("measured", sentences(&self.origin.measured)),
            ("published", sentences(&self.origin.published)),
            ("derived", sentences(&self.origin.derived)),
        ];
        let members = [
            ("version", Some(self.version.to_string())),
            ("description", self.description.as_deref().map(string)),
            ("cpu_model", self.cpu_model.as_deref().map(string)),
            ("origin", object(1, origin)),
            ("nodes", groups(&self.nodes)),
            ("domains", groups(&self.domains)),
            ("cores", self.cores.as_ref().map(|cores| format!("{cores:?}"))),
            ("tsp_order", self.tsp_order.as_ref().map(|tour| format!("{tour:?}"))),
            ("sanl", self.sanl_json()),
            ("latency_ns", latency_json(&self.latency)),
        ];
        object(0, members).unwrap_or_default() + "\n"
    }

    fn sanl_json(&self) -> Option<String> {
        let reasons = [
            ("theta_l", self.no_crossover.theta_l.as_deref().map(string)),
            ("theta_f", self.no_crossover.theta_f.as_deref().map(string)),
        ];
        let members = [
            ("theta_l", self.sanl.theta_l.map(|theta| theta.to_string())),
            ("theta_f", self.sanl.theta_f.map(|theta| theta.to_string())),
            ("l_s", self.sanl.l_s.map(|coefficients| format!("{coefficients:?}"))),
            ("policy", self.sanl.policy.map(|policy| string(policy.name()))),
            ("no_crossover", object(2, reasons)),
        ];
        object(1, members)
    }
}

fn latency_json(table: &LatencyTable) -> Option<String> {
    let levels = LatencyTable::LEVEL_KEYS.into_iter().zip(table.levels().map(|level| level.map(rounded)));
    let matrices = [
        ("node_matrix", table.node_matrix.as_ref().and_then(triangle)),
        ("cpus", table.matrix.as_ref().map(|matrix| format!("{:?}", matrix.cpus()))),
        ("matrix", table.matrix.as_ref().and_then(triangle)),
    ];
    object(1, levels.chain(matrices))
}

fn triangle(matrix: &Latencies) -> Option<String> {
    let row = |a| (0..a).map(|b| rounded(matrix.between(a, b))).collect::<Vec<_>>().join(" ");
    list(2, (0..matrix.cpus().len()).map(|a| string(&row(a))))
}

fn rounded(nanos: f64) -> String {
    format!("{nanos:.*e}", LATENCY_DIGITS - 1).parse().unwrap_or(nanos).to_string()
}

fn string(text: &str) -> String {
    Value::from(text).to_string()
}

/// An object of the members that are present, if any is.
fn object(depth: usize, members: impl IntoIterator<Item = (&'static str, Option<String>)>) -> Option<String> {
    let members = members.into_iter().filter_map(|(key, value)| Some(format!("\"{key}\": {}", value?)));
    Some(format!("{{{}}}", lines(depth, members)?))
}

fn list(depth: usize, items: impl Iterator<Item = String>) -> Option<String> {
    Some(format!("[{}]", lines(depth, items)?))
}

/// The inside of a bracket at `depth`, an item to a line, if there is an item.
fn lines(depth: usize, items: impl Iterator<Item = String>) -> Option<String> {
    let indent = "  ".repeat(depth);
    let items: Vec<String> = items.map(|item| format!("\n{indent}  {item}")).collect();
    (!items.is_empty()).then(|| format!("{}\n{indent}", items.join(",")))
}
