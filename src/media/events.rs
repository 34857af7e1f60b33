//! Keys as RFC 4733 telephone events, and the fax and modem tones of RFC 4734.

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

use super::{FRAME_TICKS, rate_of_frame};
use crate::base::Key;
use crate::dsp::oscillator::Chord;
use crate::dsp::{Dbm0, dtmf};

const VOLUME_DB: u8 = 10;
const END_BIT: u8 = 0x80;

/// In samples at 8 kHz: the shortest tone and pause that we play, and how long a tone outlasts its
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Key(Key),
    AnswerTone { reversed: bool },
    CallingTone,
}

/// The payload of one event packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Report {
    pub signal: Signal,
    pub ended: bool,
    pub duration: u16,
}

impl Report {
    /// Other events, such as those of trunk signalling, are ignored.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let &[code, flags, high, low] = payload.first_chunk()?;
        let signal = match code {
            32..=35 => Signal::AnswerTone { reversed: code % 2 == 1 },
            36 => Signal::CallingTone,
            _ => Signal::Key(Key::from_code(code)?),
        };
        Some(Self { signal, ended: flags & END_BIT != 0, duration: u16::from_be_bytes([high, low]) })
    }
}

pub fn key_payload(key: Key, ended: bool, duration: u16) -> [u8; 4] {
    let [high, low] = duration.to_be_bytes();
    [key.code(), VOLUME_DB | if ended { END_BIT } else { 0 }, high, low]
}

#[derive(Debug, Clone, Copy)]
struct Received {
    /// None if it came by signalling.
    timestamp: Option<u32>,
    signal: Signal,
    ended: bool,
    /// Both in samples at 8 kHz.
    length: u32,
    played: u32,
}

/// Turns received events back into tones, each exactly once.
#[derive(Debug, Default)]
pub struct EventPlayer {
    queue: ArrayVec<Received, 32>,
    /// The timestamps of the latest events. Their packets may still come, late or repeated.
    seen: ArrayVec<u32, 8>,
    chord: Chord,
    pause_left: u32,
}

impl EventPlayer {
    pub fn receive(&mut self, timestamp: u32, Report { signal, ended, duration }: Report, clock_hz: u32) {
        let length = u32::from(duration) * 8000 / clock_hz.max(8000);
        if let Some(known) = self.queue.iter_mut().find(|event| event.timestamp == Some(timestamp)) {
            known.ended |= ended;
            known.length = known.length.max(length);
        } else if !self.seen.contains(&timestamp) {
            if self.seen.is_full() {
                self.seen.remove(0);
            }
            self.seen.push(timestamp);
            let _ = self.queue.try_push(Received {
                timestamp: Some(timestamp),
                signal,
                ended,
                length,
                played: 0,
            });
        }
    }

    pub fn press(&mut self, key: Key) {
        let _ = self.queue.try_push(Received {
            timestamp: None,
            signal: Signal::Key(key),
            ended: true,
            length: 2 * MIN_TONE,
            played: 0,
        });
    }

    /// A new source may reuse the timestamps of the old one.
    pub fn forget_source(&mut self) {
        self.seen.clear();
    }

    /// Overwrites a frame while an event sounds, and returns its key.
    pub fn play(&mut self, samples: &mut [i16]) -> Option<Key> {
        if self.pause_left > 0 {
            self.pause_left = self.pause_left.saturating_sub(FRAME_TICKS);
            // A peer that sends the tones as well must not make the key count twice.
            samples.fill(0);
            return None;
        }
        let superseded = self.queue.len() > 1;
        let event = self.queue.first_mut()?;
        if event.played == 0 {
            self.chord = sound_of(event.signal, rate_of_frame(samples));
        }
        self.chord.fill(samples);
        if event.signal == (Signal::AnswerTone { reversed: true }) {
            samples.iter_mut().for_each(|sample| *sample = sample.saturating_neg());
        }
        event.played += FRAME_TICKS;
        let key = if let Signal::Key(key) = event.signal { Some(key) } else { None };
        let grace = if event.ended || superseded { 0 } else { LOST_END };
        if event.played >= (event.length + grace).max(MIN_TONE) {
            self.queue.remove(0);
            self.pause_left = if key.is_some() { MIN_PAUSE } else { 0 };
        }
        key
    }
}

fn sound_of(signal: Signal, rate: SampleRate) -> Chord {
    let level = Dbm0(-f32::from(VOLUME_DB));
    match signal {
        Signal::Key(key) => dtmf::chord(key, level, rate),
        Signal::AnswerTone { .. } => Chord::new(&[2100.0], level, rate),
        Signal::CallingTone => Chord::new(&[1100.0], level, rate),
    }
}
