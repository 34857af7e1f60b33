//! Handles.

use std::fmt;

/// An account. It keeps its id when the configuration is reloaded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountId(pub usize);

/// A line's position in the configuration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LineId(pub usize);

/// One call with one far party. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId {
    /// Whoever starts a call names it, so each origin counts on its own: 0 is the SIP side, and
    /// the lines follow.
    origin: usize,
    serial: u64,
}

impl CallId {
    /// The start of the series for calls that arrive.
    pub const FIRST_INCOMING: Self = Self { origin: 0, serial: 1 };

    /// The start of the series for calls that `line` places.
    pub fn first_of(line: LineId) -> Self {
        Self { origin: line.0 + 1, serial: 1 }
    }

    pub fn is_incoming(self) -> bool {
        self.origin == Self::FIRST_INCOMING.origin
    }

    /// Returns this id, and steps to the next of its series.
    pub fn advance(&mut self) -> Self {
        let current = *self;
        self.serial += 1;
        current
    }
}

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.origin, self.serial)
    }
}
