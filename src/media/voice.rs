//! What is done to a line's microphone for the far party's sake, and what a fax needs left undone.

use tipring_hal::SampleRate;

use super::silence;
use crate::dsp::answer_tone::{self, AnswerTone};
use crate::dsp::echo::Canceller;
use crate::dsp::resample::RateConverter;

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
    /// The strongest kind heard in this call, from either side.
    answer_tone: Option<AnswerTone>,
}

impl VoicePath {
    pub fn new(rate: SampleRate) -> Self {
        Self {
            canceller: Canceller::new(rate),
            microphone: Listener::default(),
            earpiece: Listener::default(),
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

    pub fn listen_to_far_side(&mut self, earpiece: &[i16]) {
        self.answer_tone = self.answer_tone.max(self.earpiece.listen(earpiece));
    }
}
