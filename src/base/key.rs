//! The sixteen keys of a DTMF keypad.

use std::fmt;

/// In the order of the RFC 4733 event codes.
const SYMBOLS: &[u8; 16] = b"0123456789*#ABCD";

/// A key, whether it was pressed or dialled with pulses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key(u8);

impl Key {
    pub const STAR: Self = Self(10);
    pub const HASH: Self = Self(11);
    pub const A: Self = Self(12);
    pub const D: Self = Self(15);

    /// From an RFC 4733 event code. Codes 0 to 9 are the digits.
    pub fn from_code(code: u8) -> Option<Self> {
        (code < 16).then_some(Self(code))
    }

    pub fn from_symbol(symbol: char) -> Option<Self> {
        (0..16).map(Self).find(|key| key.symbol() == symbol.to_ascii_uppercase())
    }

    pub fn code(self) -> u8 {
        self.0
    }

    pub fn symbol(self) -> char {
        char::from(SYMBOLS[usize::from(self.0)])
    }

    pub fn is_digit(self) -> bool {
        self.0 < 10
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.symbol().fmt(f)
    }
}
