//! Dial plans: what a sequence of keys means, and when it is complete.

mod attempt;
mod checker;
mod collector;
pub mod import;
mod numbering;
mod pattern;
mod plan;
mod screening;
mod service;
mod template;

pub use attempt::{Attempt, KeyStep, Verdict};
pub use checker::{Finding, FindingKind, Severity, check};
pub use collector::{Collector, Dialled, Outcome, Step};
pub use numbering::Numbering;
pub use pattern::{Pattern, SyntaxError};
pub use plan::{Action, Hotline, Origin, Plan, Rule, Timers};
pub use screening::admits;
pub use service::{Feature, Provider, Service, Switch};
pub use template::Template;
