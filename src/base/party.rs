//! Who is calling, and what can be said to them.

use std::fmt;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Identity {
    Known { number: Option<String>, name: Option<String> },
    Withheld,
}

impl Identity {
    pub fn of_number(number: &str) -> Self {
        Self::Known { number: Some(number.to_owned()), name: None }
    }

    pub fn number(&self) -> Option<&str> {
        match self {
            Self::Known { number, .. } => number.as_deref(),
            Self::Withheld => None,
        }
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Known { name, .. } => name.as_deref(),
            Self::Withheld => None,
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.number(), self.name()) {
            (Some(number), Some(name)) => write!(f, "{name} ({number})"),
            (Some(only), None) | (None, Some(only)) => f.write_str(only),
            (None, None) if *self == Self::Withheld => f.write_str("withheld"),
            (None, None) => f.write_str("unavailable"),
        }
    }
}

/// The origin of an incoming call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller {
    pub identity: Identity,
    /// How the call got here, the latest step first.
    pub diversions: Vec<Diversion>,
    /// The network's wish for a kind of ringing, in lower case.
    pub alert: Option<String>,
}

/// One step of forwarding.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diversion {
    /// The number that forwarded the call.
    pub from: String,
    pub kind: ForwardKind,
    /// The number must not be shown.
    pub private: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ForwardKind {
    Always,
    Busy,
    NoReply,
}

/// Why a call does not come about, in either direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Busy,
    Declined,
    NoAnswer,
    Anonymous,
    UnknownNumber,
    /// The network, or the gateway, cannot carry the call.
    Congestion,
}
