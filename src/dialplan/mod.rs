//! Dial plans: what a sequence of keys means, and when it is complete.

mod collector;
mod numbering;
mod pattern;
mod plan;
mod service;
mod template;

pub use collector::{Collector, Dialled, Outcome, Step};
pub use numbering::Numbering;
pub use pattern::{Pattern, SyntaxError};
pub use plan::{Action, Hotline, Origin, Plan, Rule, Timers};
pub use service::{Feature, Provider, Service, Switch};
pub use template::Template;
