//! Ringing in cadence, with the caller ID in its place.

use std::time::Duration;

use tipring_hal::{Drive, FRAME};

use super::signalling::Sequence;
use super::{CallerIdTiming, Display, LineSettings, RingStyle};

#[derive(Debug, Clone)]
pub struct Ringer {
    style: RingStyle,
    /// Bursts are even, pauses odd.
    phase: usize,
    in_phase: Duration,
    caller_id: Option<Sequence>,
}

impl Ringer {
    pub fn new(style: RingStyle, display: Option<Display>, settings: &LineSettings) -> Self {
        let caller_id =
            display.map(|display| Sequence::caller_id(settings.caller_id_timing, display, settings.rate));
        Self { style, phase: 0, in_phase: Duration::ZERO, caller_id }
    }

    pub fn play(&mut self, settings: &LineSettings, drive: &mut Drive, samples: &mut [i16]) {
        let Some(cadence) = settings.cadences.get(self.style.0).or(settings.cadences.first()) else { return };
        let before_ringing = settings.caller_id_timing != CallerIdTiming::AfterFirstRing;
        // A cadence ends in its long pause, which is where a double ring has room for the data.
        let in_long_pause = self.phase + 1 == cadence.0.len();
        let mut sending = false;
        if let Some(sequence) = self.caller_id.as_mut().filter(|_| before_ringing || in_long_pause) {
            sending = !sequence.is_over();
            sequence.play(false, drive, samples);
        }
        if sending && before_ringing {
            return;
        }
        drive.ringing = self.phase.is_multiple_of(2);
        self.in_phase += FRAME;
        if !sending && cadence.0.get(self.phase).is_none_or(|&length| self.in_phase >= length) {
            self.phase = (self.phase + 1) % cadence.0.len().max(1);
            self.in_phase = Duration::ZERO;
        }
    }
}
