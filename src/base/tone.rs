//! The tones that a line can play. A country file gives each its sound.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Dial,
    /// After R, and while all calls are forwarded.
    SpecialDial,
    /// The dial tone while a message waits.
    StutterDial,
    Ringback,
    Busy,
    Congestion,
    SpecialInformation,
    CallWaiting,
    Positive,
    Negative,
}

impl Tone {
    /// In the order of their discriminants.
    pub const ALL: [Self; 10] = [
        Self::Dial,
        Self::SpecialDial,
        Self::StutterDial,
        Self::Ringback,
        Self::Busy,
        Self::Congestion,
        Self::SpecialInformation,
        Self::CallWaiting,
        Self::Positive,
        Self::Negative,
    ];
}

impl fmt::Display for Tone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Dial => "dial tone",
            Self::SpecialDial => "special dial tone",
            Self::StutterDial => "stutter dial tone",
            Self::Ringback => "ringback tone",
            Self::Busy => "busy tone",
            Self::Congestion => "congestion tone",
            Self::SpecialInformation => "special information tone",
            Self::CallWaiting => "call waiting tone",
            Self::Positive => "positive acknowledgement",
            Self::Negative => "negative acknowledgement",
        })
    }
}
