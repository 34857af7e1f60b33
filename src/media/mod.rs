//! The audio path: each line's frame pipeline, each call's RTP leg, and the routes between them.
//!
//! Everything here runs in the real-time loop, so only constructors allocate.

mod display;
mod engine;
mod events;
mod jitter;
mod keypad;
mod leg;
mod pipeline;
mod receiver;
mod ringer;
mod rtcp;
mod sender;
mod settings;
mod signalling;

pub use display::{Display, Shown};
pub use engine::{Command, Engine, Event, Route};
pub use leg::{Channel, Leg, LegSeed, MediaSocket};
pub use pipeline::{LineCommand, LineEvent, Presentation};
pub use settings::{Cadence, CallerIdStandard, CallerIdTiming, LineSettings, Music, RingStyle, ToneSet};

use arrayvec::ArrayVec;
use tipring_hal::{MAX_FRAME_SAMPLES, SampleRate};

/// Ten milliseconds of audio. Its length gives its rate.
type Frame = ArrayVec<i16, MAX_FRAME_SAMPLES>;

fn silence(rate: SampleRate) -> Frame {
    std::iter::repeat_n(0, rate.frame_samples()).collect()
}

/// RTP timestamp units in one frame.
const FRAME_TICKS: u32 = 80;
