//! What a line's keys do to its microphone signal.

use tipring_hal::SampleRate;

use super::events::Keying;
use super::silence;
use crate::base::Key;
use crate::dsp::Dbm0;
use crate::dsp::dtmf::{self, Detector, Edge};
use crate::dsp::oscillator::Chord;
use crate::dsp::resample::RateConverter;

const GENERATED_LEVEL: Dbm0 = Dbm0(-10.0);
const GENERATED_FRAMES: u8 = 10;
/// A far party's key comes back through the hybrid for this many frames after it has ended.
const ECHO_FRAMES: u8 = 5;

/// Whom a key is meant for. That is settled when it is pressed, so an order digit that connects a
/// party is not heard by that party.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Pressed {
    ForFarParty(Key),
    ForGateway(Key),
    Echo,
}

#[derive(Debug, Clone, Default)]
pub struct Keypad {
    narrowing: RateConverter,
    detector: Detector,
    pressed: Option<Pressed>,
    /// A rotary digit that is being sounded, and its remaining frames.
    generated: Option<(Key, Chord, u8)>,
    echo: Option<(Key, u8)>,
}

impl Keypad {
    pub fn ignore_tone(&mut self, hz: &[f32]) {
        self.detector.ignore(hz);
    }

    /// Says that the earpiece is playing this key.
    pub fn expect_echo(&mut self, key: Key) {
        self.echo = Some((key, ECHO_FRAMES));
    }

    pub fn generate(&mut self, key: Key, rate: SampleRate) {
        self.generated = Some((key, dtmf::chord(key, GENERATED_LEVEL, rate), GENERATED_FRAMES));
    }

    /// The key that is down and meant for the gateway.
    pub fn local_key(&self) -> Option<Key> {
        match self.pressed {
            Some(Pressed::ForGateway(key)) => Some(key),
            _ => None,
        }
    }

    /// Reads one frame. Keys that are not `for_far_party` go to `emit`.
    pub fn listen(
        &mut self,
        microphone: &[i16],
        for_far_party: impl Fn(Key) -> bool,
        mut emit: impl FnMut(Key),
    ) {
        let mut narrow = silence(SampleRate::Narrow);
        self.narrowing.convert(microphone, &mut narrow);
        let echoing = self.echo.map(|(key, _)| key);
        self.echo = self.echo.and_then(|(key, frames)| Some((key, frames.checked_sub(1)?)));
        self.detector.detect(&narrow, |edge| {
            self.pressed = match edge {
                Edge::Pressed(key) if echoing == Some(key) => Some(Pressed::Echo),
                Edge::Pressed(key) if for_far_party(key) => Some(Pressed::ForFarParty(key)),
                Edge::Pressed(key) => {
                    emit(key);
                    Some(Pressed::ForGateway(key))
                }
                Edge::Released(_) => None,
            };
        });
    }

    /// Makes the frame that was just read fit for the far party.
    pub fn prepare(&mut self, voice: &mut [i16]) -> Keying {
        if let Some((key, mut chord, frames)) = self.generated.take() {
            chord.fill(voice);
            self.generated = (frames > 1).then(|| (key, chord, frames - 1));
            return Keying::Down(key);
        }
        match self.pressed {
            Some(Pressed::ForFarParty(key)) => Keying::Down(key),
            Some(Pressed::ForGateway(_) | Pressed::Echo) => {
                voice.fill(0);
                Keying::None
            }
            None if self.detector.suspects_key() => Keying::Suspected,
            None => Keying::None,
        }
    }
}
