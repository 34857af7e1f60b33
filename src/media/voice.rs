//! What is done to a line's microphone for the far party's sake, and what a fax needs left undone.

use tipring_hal::SampleRate;

use super::{rate_of_frame, silence};
use crate::dsp::answer_tone::{self, AnswerTone};
use crate::dsp::echo::Canceller;
use crate::dsp::notch::Notches;
use crate::dsp::resample::RateConverter;
use crate::dsp::saturate;

const LATEST_ECHO_FRAMES: u8 = 15;

#[derive(Debug, Default)]
struct Listener {
    narrowing: RateConverter,
    detector: answer_tone::Detector,
}

impl Listener {
    fn listen(&mut self, frame: &[i16]) -> Option<AnswerTone> {
        let mut narrow = silence(SampleRate::Narrow);
        self.narrowing.convert(frame, &mut narrow);
        self.detector.detect(&narrow)
    }
}

#[derive(Debug)]
pub struct VoicePath {
    pub canceller: Canceller,
    microphone: Listener,
    earpiece: Listener,
    own_tone: Notches,
    /// Frames for which the echo of that tone may still come.
    own_tone_lingers: u8,
    /// The strongest kind heard in this call, from either side.
    answer_tone: Option<AnswerTone>,
}

impl VoicePath {
    pub fn new(rate: SampleRate) -> Self {
        Self {
            canceller: Canceller::new(rate),
            microphone: Listener::default(),
            earpiece: Listener::default(),
            own_tone: Notches::default(),
            own_tone_lingers: 0,
            answer_tone: None,
        }
    }

    pub fn carries_data(&self) -> bool {
        self.answer_tone.is_some()
    }

    pub fn carry_data(&mut self) {
        self.answer_tone = self.answer_tone.max(Some(AnswerTone::Steady));
    }

    pub fn end_call(&mut self) {
        self.answer_tone = None;
    }

    pub fn cancel_echo(&mut self, microphone: &mut [i16], enabled: bool) {
        self.answer_tone = self.answer_tone.max(self.microphone.listen(microphone));
        if enabled && self.answer_tone != Some(AnswerTone::WithReversals) {
            self.canceller.cancel(microphone);
        }
    }

    /// Keeps a tone that is meant for the user from the far party, even before the canceller has
    /// converged. `hz` is what sounds now.
    pub fn remove_own_tone(&mut self, hz: &[f32], microphone: &mut [i16]) {
        self.own_tone_lingers =
            if hz.is_empty() { self.own_tone_lingers.saturating_sub(1) } else { LATEST_ECHO_FRAMES };
        if !hz.is_empty() || self.own_tone_lingers == 0 {
            self.own_tone.tune(hz.iter().copied(), rate_of_frame(microphone));
        }
        if self.own_tone.is_active() {
            microphone
                .iter_mut()
                .for_each(|sample| *sample = saturate(self.own_tone.filter((*sample).into())));
        }
    }

    pub fn listen_to_far_side(&mut self, earpiece: &[i16]) {
        self.answer_tone = self.answer_tone.max(self.earpiece.listen(earpiece));
    }
}
