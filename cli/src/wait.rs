//! The flags that say how an engine waits, for every command that runs or simulates one.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use numalock_core::platform::WaitPolicy;

fn parser() -> impl TypedValueParser<Value = WaitPolicy> {
    let with_alias = |policy: &WaitPolicy| match policy {
        // As LiTL spells it.
        WaitPolicy::SpinThenPark => PossibleValue::new(policy.name()).alias("spin_then_park"),
        _ => PossibleValue::new(policy.name()),
    };
    PossibleValuesParser::new(WaitPolicy::ALL.iter().map(with_alias))
        .try_map(|name| name.parse::<WaitPolicy>())
}

#[derive(Clone, clap::Args)]
pub struct Waiting {
    /// How a named engine waits. All but adaptive keep its paper's exact order; auto ignores this
    #[arg(long, value_name = "POLICY", ignore_case = true, value_parser = parser())]
    wait: Option<WaitPolicy>,
    /// The same as --wait spin-then-park
    #[arg(long, conflicts_with = "wait")]
    pub strict: bool,
}

impl Waiting {
    /// The policy that the flags ask for.
    pub fn policy(&self) -> Option<WaitPolicy> {
        self.wait.or(self.strict.then_some(WaitPolicy::SpinThenPark))
    }
}
