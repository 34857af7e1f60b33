//! Keys as RFC 4733 telephone events.

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

use super::FRAME_TICKS;
use crate::base::Key;
use crate::dsp::oscillator::Chord;
use crate::dsp::{Dbm0, dtmf};

const VOLUME_DB: u8 = 10;
const END_BIT: u8 = 0x80;

/// In timestamp units: the shortest tone and pause that we play, and how long a tone outlasts its
/// last report if the end is lost.
const MIN_TONE: u32 = 6 * FRAME_TICKS;
const MIN_PAUSE: u32 = 5 * FRAME_TICKS;
const LOST_END: u32 = 20 * FRAME_TICKS;

/// Whether a frame of audio is a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keying {
    None,
    /// It may be the start of one. A peer that gets events must not also hear this.
    Suspected,
    Down(Key),
}

/// The payload of one event packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Report {
    pub key: Key,
    pub ended: bool,
    pub duration: u16,
}

impl Report {
    /// Events other than keys are ignored.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let &[code, flags, high, low] = payload.first_chunk()?;
        Some(Self {
            key: Key::from_code(code)?,
            ended: flags & END_BIT != 0,
            duration: u16::from_be_bytes([high, low]),
        })
    }

    pub fn to_bytes(self) -> [u8; 4] {
        let [high, low] = self.duration.to_be_bytes();
        [self.key.code(), VOLUME_DB | if self.ended { END_BIT } else { 0 }, high, low]
    }
}

#[derive(Debug, Clone, Copy)]
struct Received {
    timestamp: u32,
    report: Report,
    chord: Chord,
    played: u32,
}

/// Turns received events back into tones, each exactly once.
#[derive(Debug, Default)]
pub struct EventPlayer {
    queue: ArrayVec<Received, 32>,
    /// The timestamps of the latest events. Their packets may still come, late or repeated.
    seen: ArrayVec<u32, 8>,
    pause_left: u32,
}

impl EventPlayer {
    pub fn receive(&mut self, timestamp: u32, report: Report) {
        if let Some(known) = self.queue.iter_mut().find(|event| event.timestamp == timestamp) {
            known.report.ended |= report.ended;
            known.report.duration = known.report.duration.max(report.duration);
        } else if !self.seen.contains(&timestamp) {
            if self.seen.is_full() {
                self.seen.remove(0);
            }
            self.seen.push(timestamp);
            let chord = dtmf::chord(report.key, Dbm0(-f32::from(VOLUME_DB)), SampleRate::Narrow);
            let _ = self.queue.try_push(Received { timestamp, report, chord, played: 0 });
        }
    }

    /// A new source may reuse the timestamps of the old one.
    pub fn forget_source(&mut self) {
        self.seen.clear();
    }

    /// Overwrites a frame at 8 kHz while a key sounds, and returns that key.
    pub fn play(&mut self, samples: &mut [i16]) -> Option<Key> {
        if self.pause_left > 0 {
            self.pause_left = self.pause_left.saturating_sub(FRAME_TICKS);
            return None;
        }
        let superseded = self.queue.len() > 1;
        let event = self.queue.first_mut()?;
        event.chord.fill(samples);
        event.played += FRAME_TICKS;
        let grace = if event.report.ended || superseded { 0 } else { LOST_END };
        let key = event.report.key;
        if event.played >= (u32::from(event.report.duration) + grace).max(MIN_TONE) {
            self.queue.remove(0);
            self.pause_left = MIN_PAUSE;
        }
        Some(key)
    }
}
