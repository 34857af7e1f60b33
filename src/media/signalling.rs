//! Timed sequences on the line: caller ID, the lamp message and the loop drop.

use std::time::Duration;

use tipring_hal::{Drive, FRAME, SampleRate};

use super::{CallerIdTiming, Display};
use crate::dsp::fsk::{Modem, Modulator, Preamble};
use crate::dsp::oscillator::Chord;
use crate::dsp::{Dbm0, dtmf};

const ALERT_HZ: [f32; 2] = [2130.0, 2750.0];
const ALERT_LEVEL: Dbm0 = Dbm0(-15.0);
const DTMF_LEVEL: Dbm0 = Dbm0(-10.0);
/// Of each DTMF digit, and of the pause after it.
const DTMF_FRAMES: usize = 7;

#[derive(Debug, Clone, Copy)]
enum Step {
    Pause(Duration),
    Ring(Duration),
    CutFeed(Duration),
    /// Lasts until the end of the sequence.
    Reverse(Duration),
    Alert(Duration),
    /// Ends the sequence unless the telephone's answer begins within this time.
    AwaitAnswer(Duration),
    Data,
}

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

use Step::{Alert, AwaitAnswer, CutFeed, Data, Pause, Reverse, Ring};

const AFTER_FIRST_RING: &[Step] = &[Pause(ms(600)), Data, Pause(ms(250))];
const AFTER_RING_PULSE: &[Step] = &[Ring(ms(250)), Pause(ms(600)), Data, Pause(ms(300))];
const AFTER_ALERT: &[Step] = &[Alert(ms(100)), Pause(ms(100)), Data, Pause(ms(300))];
const AFTER_REVERSAL: &[Step] = &[Reverse(ms(300)), Data, Pause(ms(300))];
const AFTER_REVERSAL_AND_ALERT: &[Step] =
    &[Reverse(ms(150)), Alert(ms(100)), Pause(ms(100)), Data, Pause(ms(300))];
const AFTER_OPENING: &[Step] = &[CutFeed(ms(200)), Pause(ms(400)), Data, Pause(ms(100))];
/// The telephone has 160 ms to answer, and the detector needs 30 ms at each end of that answer.
const IN_CALL: &[Step] =
    &[Pause(ms(30)), Alert(ms(80)), AwaitAnswer(ms(200)), Pause(ms(40)), Data, Pause(ms(60))];
const LOOP_DROP: &[Step] = &[CutFeed(ms(800)), Pause(ms(60))];

#[derive(Debug, Clone)]
enum Payload {
    None,
    Fsk(Modulator),
    Dtmf(Display, Chord),
}

#[derive(Debug, Clone)]
pub struct Sequence {
    steps: &'static [Step],
    frames_in_step: usize,
    rate: SampleRate,
    payload: Payload,
    alert: Chord,
    reversed: bool,
    answered: bool,
}

impl Sequence {
    pub fn caller_id(timing: CallerIdTiming, display: Display, rate: SampleRate) -> Self {
        let steps = match timing {
            CallerIdTiming::AfterFirstRing => AFTER_FIRST_RING,
            CallerIdTiming::AfterRingPulse => AFTER_RING_PULSE,
            CallerIdTiming::AfterAlertTone => AFTER_ALERT,
            CallerIdTiming::AfterReversal => AFTER_REVERSAL,
            CallerIdTiming::AfterReversalAndAlertTone => AFTER_REVERSAL_AND_ALERT,
        };
        Self::new(steps, Some((display, Preamble::ON_HOOK)), rate)
    }

    pub fn waiting_caller_id(display: Display, rate: SampleRate) -> Self {
        Self::new(IN_CALL, Some((display, Preamble::OFF_HOOK)), rate)
    }

    pub fn lamp(display: Display, rate: SampleRate) -> Self {
        let bellcore = matches!(display, Display::Fsk(Modem::BELL_202, _));
        let steps = if bellcore { AFTER_OPENING } else { AFTER_REVERSAL_AND_ALERT };
        Self::new(steps, Some((display, Preamble::ON_HOOK)), rate)
    }

    pub fn loop_drop(rate: SampleRate) -> Self {
        Self::new(LOOP_DROP, None, rate)
    }

    fn new(steps: &'static [Step], data: Option<(Display, Preamble)>, rate: SampleRate) -> Self {
        let payload = match data {
            Some((Display::Fsk(modem, message), preamble)) => {
                Payload::Fsk(Modulator::new(modem, preamble, message, rate))
            }
            Some((display, _)) => Payload::Dtmf(display, Chord::default()),
            None => Payload::None,
        };
        let alert = Chord::new(&ALERT_HZ, ALERT_LEVEL, rate);
        Self { steps, frames_in_step: 0, rate, payload, alert, reversed: false, answered: false }
    }

    pub fn is_over(&self) -> bool {
        self.steps.is_empty()
    }

    /// Overwrites one frame. `answering` is set while the telephone sends its acknowledgement.
    pub fn play(&mut self, answering: bool, drive: &mut Drive, samples: &mut [i16]) {
        let Some((&step, rest)) = self.steps.split_first() else { return };
        samples.fill(0);
        self.frames_in_step += 1;
        let elapsed = FRAME * self.frames_in_step as u32;
        let finished = match step {
            Pause(length) => elapsed >= length,
            Ring(length) => {
                drive.ringing = true;
                elapsed >= length
            }
            CutFeed(length) => {
                drive.feed_cut = true;
                elapsed >= length
            }
            Reverse(length) => {
                self.reversed = true;
                elapsed >= length
            }
            Alert(length) => {
                self.alert.fill(samples);
                elapsed >= length
            }
            AwaitAnswer(patience) => {
                self.answered |= answering;
                if elapsed >= patience * if self.answered { 2 } else { 1 } {
                    self.steps = &[];
                    return;
                }
                self.answered && !answering
            }
            Data => !self.send_data(samples),
        };
        drive.reversed ^= self.reversed;
        if finished {
            (self.steps, self.frames_in_step) = (rest, 0);
        }
    }

    /// False once all of it has been sent.
    fn send_data(&mut self, samples: &mut [i16]) -> bool {
        match &mut self.payload {
            Payload::Fsk(modulator) => modulator.fill(samples),
            Payload::Dtmf(Display::Dtmf(keys), chord) => {
                let frame = self.frames_in_step - 1;
                let Some(&key) = keys.get(frame / (2 * DTMF_FRAMES)) else { return false };
                match frame % (2 * DTMF_FRAMES) {
                    0 => *chord = dtmf::chord(key, DTMF_LEVEL, self.rate),
                    DTMF_FRAMES => *chord = Chord::default(),
                    _ => {}
                }
                chord.fill(samples);
                true
            }
            Payload::Dtmf(..) | Payload::None => false,
        }
    }
}
