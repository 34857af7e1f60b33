//! What crosses the line interface in one frame.

use std::time::Duration;

/// The length of a frame.
pub const FRAME: Duration = Duration::from_millis(10);

/// The samples in a frame at the highest [`SampleRate`].
pub const MAX_FRAME_SAMPLES: usize = SampleRate::Wide.frame_samples();

/// The rate of a line's audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum SampleRate {
    /// 8 kHz.
    #[default]
    Narrow,
    /// 16 kHz.
    Wide,
}

impl SampleRate {
    /// The rate with this many samples a second, if a line can run at it.
    pub fn from_hz(hz: u32) -> Option<Self> {
        [Self::Narrow, Self::Wide].into_iter().find(|rate| rate.hz() == hz)
    }

    /// Samples a second.
    pub const fn hz(self) -> u32 {
        match self {
            Self::Narrow => 8000,
            Self::Wide => 16_000,
        }
    }

    /// Samples in one [`FRAME`].
    pub const fn frame_samples(self) -> usize {
        self.hz() as usize / 100
    }

    /// Whole samples in `duration`.
    pub const fn samples_in(self, duration: Duration) -> usize {
        (duration.as_micros() * self.hz() as u128 / 1_000_000) as usize
    }
}

/// Whether loop current flowed, for each millisecond of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LoopCurrent(u16);

impl LoopCurrent {
    /// No current throughout: on hook.
    pub const OPEN: Self = Self(0);
    /// Current throughout: off hook.
    pub const CLOSED: Self = Self(0x03FF);

    /// Bit *i* stands for millisecond *i*. Bits above the tenth are ignored.
    pub const fn from_bits(bits: u16) -> Self {
        Self(bits & Self::CLOSED.0)
    }

    /// The inverse of [`from_bits`](Self::from_bits).
    pub const fn bits(self) -> u16 {
        self.0
    }

    /// The ten milliseconds in order; true while current flows.
    pub fn milliseconds(self) -> impl Iterator<Item = bool> {
        (0..10).map(move |millisecond| self.0 >> millisecond & 1 == 1)
    }
}

/// What the gateway applies to the line during a frame. The default is a line at rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Drive {
    /// Ringing voltage is on: during a burst, not in the pause.
    pub ringing: bool,
    /// The polarity is reversed.
    pub reversed: bool,
    /// The feed is cut.
    pub feed_cut: bool,
    /// A message waits. For hardware that can light a lamp by itself.
    pub lamp: bool,
}
