//! A plan's parts.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Pattern, Provider, Service, Template};

#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    /// When several match, the first wins.
    pub rules: Vec<Rule>,
    pub timers: Timers,
    pub hotline: Option<Hotline>,
    /// Whether a `#` that no rule can take ends the number.
    pub send_key: bool,
    /// They go at once, whatever the rules say.
    pub emergency: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Rule {
    pub name: String,
    pub pattern: Pattern,
    pub action: Action,
    /// Replaces the usual wait while this rule is the winner.
    pub wait: Option<Duration>,
    pub origin: Origin,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    Call {
        send: Option<Template>,
        account: Option<String>,
    },
    Bar,
    /// Stands for other keys, which are then looked up in turn.
    Alias(Template),
    Service(Service, Provider),
}

/// Where a rule was written.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct Origin {
    pub file: Arc<str>,
    pub line: usize,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timers {
    pub first_key: Duration,
    /// While no rule matches yet.
    pub incomplete: Duration,
    /// While a rule matches, but the number could go on.
    pub complete: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            first_key: Duration::from_secs(20),
            incomplete: Duration::from_secs(10),
            complete: Duration::from_secs(4),
        }
    }
}

/// A number that is called when nothing is dialled. With a delay, it is a warm line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hotline {
    pub number: String,
    pub delay: Duration,
}
