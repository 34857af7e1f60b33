//! The 1200 bit/s modulator for caller ID (ETSI EN 300 659, Bellcore GR-30).

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

use super::oscillator::Oscillator;
use super::{Dbm0, saturate};

const BAUD: usize = 1200;
const LEVEL: Dbm0 = Dbm0(-14.0);
/// Marks after the last byte, so that a receiver's filter passes all of it.
const TRAILING_MARKS: usize = 8;

pub type Message = ArrayVec<u8, 128>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Modem {
    mark_hz: f32,
    space_hz: f32,
}

impl Modem {
    pub const V23: Self = Self { mark_hz: 1300.0, space_hz: 2100.0 };
    pub const BELL_202: Self = Self { mark_hz: 1200.0, space_hz: 2200.0 };
}

/// What precedes the message, in bits.
#[derive(Debug, Clone, Copy)]
pub struct Preamble {
    seizure: usize,
    marks: usize,
}

impl Preamble {
    pub const ON_HOOK: Self = Self { seizure: 300, marks: 180 };
    pub const OFF_HOOK: Self = Self { seizure: 0, marks: 80 };
}

#[derive(Debug, Clone)]
pub struct Modulator {
    modem: Modem,
    preamble: Preamble,
    message: Message,
    rate: SampleRate,
    oscillator: Oscillator,
    samples_sent: usize,
    tuned_to_mark: bool,
}

impl Modulator {
    pub fn new(modem: Modem, preamble: Preamble, message: Message, rate: SampleRate) -> Self {
        let oscillator = Oscillator::new(modem.mark_hz, LEVEL, rate);
        Self { modem, preamble, message, rate, oscillator, samples_sent: 0, tuned_to_mark: true }
    }

    /// Overwrites `samples`. False once the message has ended.
    pub fn fill(&mut self, samples: &mut [i16]) -> bool {
        samples.fill_with(|| self.sample().map_or(0, saturate));
        self.current_bit().is_some()
    }

    fn sample(&mut self) -> Option<f32> {
        let mark = self.current_bit()?;
        if mark != self.tuned_to_mark {
            self.oscillator.retune(if mark { self.modem.mark_hz } else { self.modem.space_hz }, self.rate);
            self.tuned_to_mark = mark;
        }
        self.samples_sent += 1;
        Some(self.oscillator.sample())
    }

    fn current_bit(&self) -> Option<bool> {
        let position = self.samples_sent * BAUD / self.rate.hz() as usize;
        let Some(position) = position.checked_sub(self.preamble.seizure + self.preamble.marks) else {
            return Some(position >= self.preamble.seizure || position % 2 == 1);
        };
        match self.message.get(position / 10) {
            // A start bit, the data with its low bit first, and a stop bit.
            Some(&byte) => Some((0x200 | u16::from(byte) << 1) >> (position % 10) & 1 == 1),
            None => (position < self.message.len() * 10 + TRAILING_MARKS).then_some(true),
        }
    }
}
