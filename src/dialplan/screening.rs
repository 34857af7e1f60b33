//! Judges a number that nobody is dialling: the target of a REFER, a 3xx or a forwarding.

use std::sync::Arc;

use super::{Collector, Numbering, Outcome, Plan};
use crate::base::Key;

/// A shorter number that the plan does not know is taken for an extension of the far side.
const PUBLIC_LENGTH: usize = 7;

/// False if the plan bars the number in any of the forms in which it could be dialled. Emergency
/// numbers and service codes are nobody else's to call either.
pub fn admits(plan: &Arc<Plan>, numbering: &Numbering, number: &str) -> bool {
    let keys: String =
        number.chars().filter(|symbol| symbol.is_ascii_digit() || "+*#".contains(*symbol)).collect();
    if keys.is_empty() {
        return true;
    }
    let forms = numbering.forms(&keys);
    let behind_prefix =
        outside_prefixes(plan).flat_map(|prefix| forms.iter().map(move |form| format!("{prefix}{form}")));
    let outcomes: Vec<_> =
        forms.iter().cloned().chain(behind_prefix).map(|form| Collector::resolve(plan, &form)).collect();
    let is_forbidden = |outcome: &Outcome| match outcome {
        Outcome::Call(dialled) => dialled.emergency || dialled.service.is_some(),
        Outcome::Barred | Outcome::Service { .. } => true,
        Outcome::Invalid => false,
    };
    let is_unknown = outcomes.iter().all(|outcome| *outcome == Outcome::Invalid);
    let is_public = keys.len() >= PUBLIC_LENGTH && !number.starts_with(char::is_alphabetic);
    !(outcomes.iter().any(is_forbidden) || (is_unknown && is_public))
}

/// The digits after which the plan gives a second dial tone.
fn outside_prefixes(plan: &Arc<Plan>) -> impl Iterator<Item = Key> {
    (0..10).filter_map(Key::from_code).filter(|&digit| {
        let mut collector = Collector::new(plan.clone());
        collector.press(digit);
        collector.wants_dial_tone()
    })
}
