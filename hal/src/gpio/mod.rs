//! A line on a Silvertel Ag1171 or a KS0835F: three pins, and a sound card.
//!
//! The pins have a thread of their own, since ringing needs finer timing than frames give and must
//! end even if the audio stalls.

mod controller;
mod pi;

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread::JoinHandle;
use std::time::Instant;

use ringbuf::traits::{Consumer, Observer, Split};
use ringbuf::{HeapCons, HeapRb};

pub use self::controller::{Controller, HookPin, Pins, RingFrequency};
pub use self::pi::{Wiring, make_safe, open};
use crate::sound::Audio;
use crate::{Capture, Drive, Line, LineError, LoopCurrent, SampleRate};

/// In milliseconds. The pins' clock and the card's drift apart.
const MAX_HOOK_LAG: usize = 50;

/// What the audio loop asks of the pins.
#[derive(Debug, Default)]
struct Wishes {
    ringing: AtomicBool,
    reversed: AtomicBool,
    feed_cut: AtomicBool,
    /// Counts up for as long as the audio loop lives.
    frames: AtomicU32,
    closing: AtomicBool,
}

pub struct GpioLine<A> {
    audio: A,
    wishes: Arc<Wishes>,
    /// One for each millisecond.
    hook: HeapCons<bool>,
    closed: bool,
    thread: Option<JoinHandle<()>>,
}

impl<A: Audio> GpioLine<A> {
    /// The caller runs the controller.
    pub fn new<P: Pins>(audio: A, pins: P, frequency: RingFrequency) -> (Self, Controller<P>) {
        let ((levels, hook), wishes) = (HeapRb::new(1024).split(), Arc::<Wishes>::default());
        (
            Self { audio, wishes: wishes.clone(), hook, closed: false, thread: None },
            Controller::new(pins, frequency, wishes, levels),
        )
    }

    pub fn spawn<P: Pins + Send + 'static>(
        audio: A,
        pins: P,
        frequency: RingFrequency,
    ) -> std::io::Result<Self> {
        let (mut line, mut controller) = Self::new(audio, pins, frequency);
        let wishes = line.wishes.clone();
        let run = move || {
            crate::realtime::raise_priority();
            let start = Instant::now();
            while !wishes.closing.load(Relaxed) {
                let Some(next) = controller.step(start.elapsed()) else { return };
                controller.await_edge(next.saturating_sub(start.elapsed()));
            }
        };
        line.thread = Some(std::thread::Builder::new().name("pins".to_owned()).spawn(run)?);
        Ok(line)
    }
}

impl<A: Audio> Line for GpioLine<A> {
    fn sample_rate(&self) -> SampleRate {
        self.audio.sample_rate()
    }

    fn readiness(&self) -> BorrowedFd<'_> {
        self.audio.readiness()
    }

    fn capture(&mut self, samples: &mut [i16]) -> Result<Capture, LineError> {
        if !self.hook.write_is_held() {
            return Err(LineError::new(
                "GPIO",
                std::io::Error::other("the pins can no longer be read or set"),
            ));
        }
        if !self.audio.read(samples)? {
            return Ok(Capture::Pending);
        }
        // Catching up shortens only a level that lasts, never a pulse.
        while self.hook.occupied_len() > MAX_HOOK_LAG
            && self.hook.iter().take(MAX_HOOK_LAG).all(|&level| level == self.closed)
        {
            self.hook.skip(1);
        }
        let bits = (0..10).fold(0, |bits, millisecond| {
            self.closed = self.hook.try_pop().unwrap_or(self.closed);
            bits | u16::from(self.closed) << millisecond
        });
        Ok(Capture::Frame(LoopCurrent::from_bits(bits)))
    }

    fn play(&mut self, drive: Drive, samples: &[i16]) -> Result<(), LineError> {
        self.wishes.ringing.store(drive.ringing, Relaxed);
        self.wishes.reversed.store(drive.reversed, Relaxed);
        self.wishes.feed_cut.store(drive.feed_cut, Relaxed);
        self.wishes.frames.fetch_add(1, Relaxed);
        self.audio.write(samples);
        Ok(())
    }
}

impl<A> Drop for GpioLine<A> {
    fn drop(&mut self) {
        self.wishes.closing.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
