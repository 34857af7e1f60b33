//! Text that must not go everywhere as it is.

use std::fmt;

/// A password. It prints as dots.
#[derive(Clone, PartialEq, Eq, Default)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Foreign text, cut to `max_chars` and without the characters that steer a terminal, break a line
/// or reverse the writing direction.
pub fn printable(text: &str, max_chars: usize) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().take(max_chars).map(|c| if steers(c) { ' ' } else { c }).collect()
}
