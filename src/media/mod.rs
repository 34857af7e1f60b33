//! The audio path: each line's frame pipeline, each call's RTP leg, and the routes between them.
//!
//! Everything here runs in the real-time loop, so only constructors allocate.

mod codec;
mod display;
mod engine;
mod events;
mod jitter;
mod keypad;
mod leg;
mod meter;
mod pipeline;
mod receiver;
mod ringer;
mod rtcp;
mod sender;
mod settings;
mod signalling;
mod srtp;
mod timeline;
mod voice;

pub use display::{Display, Shown};
pub use engine::{Command, Engine, Event, Route, Spent};
pub use jitter::JitterBuffer;
pub use leg::{Channel, Leg, LegSettings, MediaSocket};
pub use meter::{Meter, Quality};
pub use pipeline::{LineCommand, LineEvent, Presentation};
pub use settings::{Cadence, CallerIdStandard, CallerIdTiming, LineSettings, Music, RingStyle, ToneSet};
pub use srtp::Srtp;

use arrayvec::ArrayVec;
use tipring_hal::{MAX_FRAME_SAMPLES, SampleRate};

/// Ten milliseconds of audio. Its length gives its rate.
type Frame = ArrayVec<i16, MAX_FRAME_SAMPLES>;

fn silence(rate: SampleRate) -> Frame {
    std::iter::repeat_n(0, rate.frame_samples()).collect()
}

fn rate_of_frame(frame: &[i16]) -> SampleRate {
    if frame.len() == SampleRate::Wide.frame_samples() { SampleRate::Wide } else { SampleRate::Narrow }
}

/// Samples at 8 kHz in one frame.
const FRAME_TICKS: u32 = 80;
