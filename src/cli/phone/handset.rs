//! A telephone made of software: what its hook, keypad and dial do to the line.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tipring_hal::virtual_line::Cord;
use tipring_hal::{Drive, LoopCurrent};

use crate::base::Key;
use crate::dsp::oscillator::Chord;
use crate::dsp::{Dbm0, dtmf};

const KEY_LEVEL: Dbm0 = Dbm0(-10.0);
const KEY_TIME: Duration = Duration::from_millis(70);
/// Within the window of every shipped country.
const FLASH: Duration = Duration::from_millis(250);
const PULSE_BREAK: Duration = Duration::from_millis(60);
const PULSE_MAKE: Duration = Duration::from_millis(40);
/// After a rotary digit or a flash.
const REST: Duration = Duration::from_millis(400);

/// What the telephone does during one frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Doing {
    Key(Key),
    Break,
    Pause,
}

#[derive(Debug)]
pub struct Handset {
    pub cord: Cord,
    off_hook: bool,
    script: VecDeque<Doing>,
    sounding: Option<(Key, Chord)>,
}

impl Handset {
    pub fn new(cord: Cord) -> Self {
        Self { cord, off_hook: false, script: VecDeque::new(), sounding: None }
    }

    pub fn is_off_hook(&self) -> bool {
        self.off_hook
    }

    pub fn is_busy(&self) -> bool {
        !self.script.is_empty()
    }

    pub fn set_off_hook(&mut self, off_hook: bool) {
        self.off_hook = off_hook;
        self.script.clear();
        // The gateway needs a moment to take it for lifting.
        self.plan(Doing::Pause, KEY_TIME);
    }

    fn plan(&mut self, doing: Doing, length: Duration) {
        let frames = length.div_duration_f32(tipring_hal::FRAME).round() as usize;
        self.script.extend(std::iter::repeat_n(doing, if self.off_hook { frames } else { 0 }));
    }

    pub fn press(&mut self, key: Key) {
        self.plan(Doing::Key(key), KEY_TIME);
        self.plan(Doing::Pause, KEY_TIME);
    }

    pub fn dial(&mut self, digit: Key) {
        for _ in 0..(digit.code() + 9) % 10 + 1 {
            self.plan(Doing::Break, PULSE_BREAK);
            self.plan(Doing::Pause, PULSE_MAKE);
        }
        self.plan(Doing::Pause, REST);
    }

    pub fn flash(&mut self) {
        self.plan(Doing::Break, FLASH);
        self.plan(Doing::Pause, REST);
    }

    /// One frame: `samples` holds the microphone before, and the earpiece after.
    pub fn exchange(&mut self, samples: &mut [i16]) -> io::Result<Drive> {
        let (doing, rate) = (self.script.pop_front(), self.cord.sample_rate());
        let mut microphone = samples.to_vec();
        if doing.is_some() || !self.off_hook {
            microphone.fill(0);
        }
        self.sounding = match (doing, self.sounding) {
            (Some(Doing::Key(key)), Some((same, chord))) if same == key => Some((key, chord)),
            (Some(Doing::Key(key)), _) => Some((key, dtmf::chord(key, KEY_LEVEL, rate))),
            _ => None,
        };
        self.sounding.iter_mut().for_each(|(_, chord)| chord.fill(&mut microphone));
        let is_closed = self.off_hook && doing != Some(Doing::Break);
        self.cord.exchange(
            if is_closed { LoopCurrent::CLOSED } else { LoopCurrent::OPEN },
            &microphone,
            samples,
        )
    }
}
