//! The telephone line as tipring sees it.
//!
//! A driver implements [`Line`]: it delivers loop current and audio in 10 ms frames, and applies
//! ringing, polarity and feed. It knows nothing of digits or calls; the [`HookDecoder`] turns the
//! timing of the loop current into hook, flash and rotary events.

#![warn(missing_docs)]

#[doc(hidden)]
pub mod dahdi;
mod decoder;
mod frame;
#[doc(hidden)]
pub mod gpio;
mod line;
#[doc(hidden)]
pub mod realtime;
#[doc(hidden)]
pub mod sound;
#[doc(hidden)]
pub mod virtual_line;

pub use decoder::{HookContext, HookDecoder, HookEvent, HookTiming};
pub use frame::{Drive, FRAME, LoopCurrent, MAX_FRAME_SAMPLES, SampleRate};
pub use line::{Capture, Line, LineError};
