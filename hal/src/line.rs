//! The interface that every driver implements.

use std::io;
use std::os::fd::BorrowedFd;

use crate::{Drive, LoopCurrent, SampleRate};

/// One telephone port, and the clock of its audio.
///
/// The real-time loop waits for [`readiness`](Self::readiness), calls [`capture`](Self::capture),
/// and answers every [`Capture::Frame`] with exactly one [`play`](Self::play). Neither call may
/// block, nor allocate, lock or log while frames flow.
pub trait Line: Send {
    /// The rate of the audio in both directions. It never changes.
    fn sample_rate(&self) -> SampleRate;

    /// A descriptor that is readable while `capture` has work to do. It never changes.
    fn readiness(&self) -> BorrowedFd<'_>;

    /// Takes the next frame from the line. `samples` holds one frame.
    fn capture(&mut self, samples: &mut [i16]) -> Result<Capture, LineError>;

    /// Puts one frame on the line.
    fn play(&mut self, drive: Drive, samples: &[i16]) -> Result<(), LineError>;
}

/// The result of [`Line::capture`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capture {
    /// A frame has arrived, and its audio is in the caller's buffer.
    Frame(LoopCurrent),
    /// No whole frame yet.
    Pending,
    /// Frames have stopped until further notice, and the line counts as on hook.
    Detached,
}

/// A fault that takes a line out of service.
#[derive(Debug, thiserror::Error)]
#[error("{device}: {source}")]
pub struct LineError {
    device: String,
    source: io::Error,
}

impl LineError {
    /// `device` is what a technician should look at, such as a path.
    pub fn new(device: impl ToString, source: impl Into<io::Error>) -> Self {
        Self { device: device.to_string(), source: source.into() }
    }
}
