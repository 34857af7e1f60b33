//! What a row of keys does, step by step, by the very matcher that a line uses.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Collector, Outcome, Plan, Rule, Step};
use crate::base::Key;

/// Of the rules that are still alive after a key, this many are named.
const MAX_NAMED: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Call,
    Service,
    Barred,
    Invalid,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Attempt {
    pub action: Verdict,
    /// What a call sends.
    pub number: Option<String>,
    /// From the last key that counted to the decision.
    pub wait_ms: u128,
    pub account: Option<String>,
    pub emergency: bool,
    pub withheld: bool,
    pub service: Option<String>,
    pub arguments: Vec<String>,
    /// The rule that won, with its place.
    pub rule: Option<String>,
    pub steps: Vec<KeyStep>,
    /// Keys that came after the decision.
    pub unused: String,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct KeyStep {
    pub key: char,
    pub alive: Vec<String>,
    /// Alive too, beyond those named.
    pub more: usize,
    /// The rule that would win if no key followed.
    pub winner: Option<String>,
    pub dial_tone: bool,
    /// None once it is decided.
    pub wait_ms: Option<u128>,
}

impl Attempt {
    pub fn new(plan: &Arc<Plan>, keys: &[Key]) -> Self {
        let mut collector = Collector::new(plan.clone());
        let (mut steps, mut last) = (Vec::new(), Step::Wait(plan.timers.first_key));
        for &key in keys {
            last = collector.press(key);
            steps.push(KeyStep::new(key, &collector, &last));
            if matches!(last, Step::Decided(_)) {
                break;
            }
        }
        let (outcome, wait) = match (last, plan.hotline.as_ref().filter(|_| keys.is_empty())) {
            (_, Some(hotline)) => (Collector::resolve_hotline(plan, &hotline.number), hotline.delay),
            (Step::Decided(outcome), None) => (outcome, Duration::ZERO),
            (Step::Wait(wait), None) => (collector.finish(), wait),
        };
        let (action, dialled, service, arguments) = match outcome {
            Outcome::Call(dialled) => (Verdict::Call, Some(dialled.clone()), dialled.service, Vec::new()),
            Outcome::Service { service, arguments, .. } => (Verdict::Service, None, Some(service), arguments),
            Outcome::Barred => (Verdict::Barred, None, None, Vec::new()),
            Outcome::Invalid => (Verdict::Invalid, None, None, Vec::new()),
        };
        Self {
            action,
            wait_ms: wait.as_millis(),
            emergency: dialled.as_ref().is_some_and(|dialled| dialled.emergency),
            withheld: dialled.as_ref().is_some_and(|dialled| dialled.withhold),
            account: dialled.as_ref().and_then(|dialled| dialled.account.clone()),
            number: dialled.map(|dialled| dialled.number),
            service: service.map(super::Service::name),
            arguments,
            rule: collector.winner().map(|rule| format!("\"{}\" ({})", rule.name, rule.origin)),
            unused: keys[steps.len()..].iter().map(|key| key.symbol()).collect(),
            steps,
        }
    }

    /// In one sentence.
    pub fn summary(&self) -> String {
        let when = if self.wait_ms == 0 {
            "at once".to_owned()
        } else {
            format!("after {} s", self.wait_ms as f64 / 1000.0)
        };
        let number = self.number.as_deref().unwrap_or_default();
        let service = self.service.as_deref().unwrap_or_default();
        let what = match self.action {
            Verdict::Call if self.emergency => format!("Emergency call to {number}"),
            Verdict::Call if self.service.is_some() => {
                format!("Sends {number} to the network, for {service}")
            }
            Verdict::Call => format!("Calls {number}"),
            Verdict::Service => {
                format!("Service {service} {}", self.arguments.join(" ")).trim_end().to_owned()
            }
            Verdict::Barred => "Barred".to_owned(),
            Verdict::Invalid => "No rule fits; refused".to_owned(),
        };
        let account =
            self.account.as_ref().map(|account| format!(" by the account \"{account}\"")).unwrap_or_default();
        format!("{what}{account}{}, {when}.", if self.withheld { " with the number withheld" } else { "" })
    }
}

impl KeyStep {
    fn new(key: Key, collector: &Collector, step: &Step) -> Self {
        let mut alive: Vec<_> = collector.alive().map(|rule: &Rule| rule.name.as_str()).collect();
        alive.dedup();
        Self {
            key: key.symbol(),
            more: alive.len().saturating_sub(MAX_NAMED),
            alive: alive.into_iter().take(MAX_NAMED).map(str::to_owned).collect(),
            winner: collector.winner().map(|rule| rule.name.clone()),
            dial_tone: collector.wants_dial_tone(),
            wait_ms: if let Step::Wait(wait) = step { Some(wait.as_millis()) } else { None },
        }
    }
}
