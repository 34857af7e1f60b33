//! One line's work in each frame: hook and keys in; tones, ringing and signalling out.

use std::time::Duration;

use tipring_hal::{Drive, FRAME, HookContext, HookDecoder, HookEvent, LoopCurrent, SampleRate};

use super::events::Keying;
use super::keypad::Keypad;
use super::ringer::Ringer;
use super::signalling::Sequence;
use super::voice::VoicePath;
use super::{Display, LineSettings, RingStyle};
use crate::base::{Key, Tone};
use crate::dsp::tone::Player;

/// How long a line must have been at rest before the lamp message is sent.
const LAMP_DELAY: Duration = Duration::from_secs(1);
/// The first pause of this length in the waiting tone makes room for the waiting caller's ID.
const LONG_PAUSE: Duration = Duration::from_millis(500);
/// The loop current needs this long to return after the feed was cut.
const FEED_SETTLE: Duration = Duration::from_millis(50);

/// The lasting state that a line shows to its user.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Presentation {
    pub tone: Option<Tone>,
    pub context: HookContext,
    pub reversed: bool,
    pub lamp: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum LineCommand {
    Present(Presentation),
    Ring(RingStyle, Option<Display>),
    StopRinging,
    /// Sent after the first burst of the waiting tone.
    ShowWaitingCaller(Display),
    /// Held back until the line is on hook and at rest.
    SetLamp(Display),
    DropLoop,
    /// Sends a rotary digit to the far party.
    SendKey(Key),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineEvent {
    Hook(HookEvent),
    /// A key that was not passed on to a far party.
    Key(Key),
}

/// What the line is signalling. Each kind gives way to a move of the hook.
#[derive(Debug)]
enum Signal {
    None,
    Ringing(Ringer),
    Lamp(Sequence),
    WaitingCallerDue(Display),
    WaitingCaller(Sequence),
    LoopDrop(Sequence),
}

#[derive(Debug)]
pub struct Pipeline {
    settings: LineSettings,
    presentation: Presentation,
    hook: HookDecoder,
    /// Counts down while the loop current says nothing about the hook.
    hook_blind_for: Duration,
    current: LoopCurrent,
    keypad: Keypad,
    pub voice_path: VoicePath,
    tone: Player,
    signal: Signal,
    lamp: Option<Display>,
    at_rest_for: Duration,
}

impl Pipeline {
    pub fn new(settings: LineSettings) -> Self {
        Self {
            hook: HookDecoder::new(settings.hook),
            voice_path: VoicePath::new(settings.rate),
            settings,
            presentation: Presentation::default(),
            hook_blind_for: Duration::ZERO,
            current: LoopCurrent::OPEN,
            keypad: Keypad::default(),
            tone: Player::default(),
            signal: Signal::None,
            lamp: None,
            at_rest_for: Duration::ZERO,
        }
    }

    pub fn rate(&self) -> SampleRate {
        self.settings.rate
    }

    /// Leaves the old settings in `settings`.
    pub fn configure(&mut self, settings: &mut LineSettings) {
        std::mem::swap(&mut self.settings, settings);
        self.settings.rate = settings.rate;
        self.hook.set_timing(self.settings.hook);
    }

    pub fn apply(&mut self, command: LineCommand) {
        match command {
            LineCommand::Present(presentation) => self.present(presentation),
            LineCommand::Ring(style, display) => {
                self.signal = Signal::Ringing(Ringer::new(style, display, &self.settings))
            }
            LineCommand::StopRinging => {
                if matches!(self.signal, Signal::Ringing(_)) {
                    self.signal = Signal::None;
                }
            }
            LineCommand::ShowWaitingCaller(display) => self.signal = Signal::WaitingCallerDue(display),
            LineCommand::SetLamp(display) => {
                self.lamp = Some(display);
                if matches!(self.signal, Signal::Lamp(_)) {
                    self.signal = Signal::None;
                }
            }
            LineCommand::DropLoop if self.hook.is_off_hook() => {
                self.signal = Signal::LoopDrop(Sequence::loop_drop(self.rate()));
            }
            LineCommand::DropLoop => {}
            LineCommand::SendKey(key) => self.keypad.generate(key, self.rate()),
        }
    }

    fn present(&mut self, presentation: Presentation) {
        if presentation.tone != self.presentation.tone {
            self.tone = Player::default();
            if matches!(self.signal, Signal::WaitingCallerDue(_) | Signal::WaitingCaller(_)) {
                self.signal = Signal::None;
            }
        }
        self.hook.set_context(presentation.context);
        self.presentation = presentation;
    }

    pub fn detach(&mut self) -> Option<LineEvent> {
        self.keypad = Keypad::default();
        self.hook.detach().map(LineEvent::Hook)
    }

    /// Reads a frame from the telephone, and turns `voice` into what a far party may hear of it.
    pub fn listen(
        &mut self,
        current: LoopCurrent,
        voice: &mut [i16],
        in_call: bool,
        mut emit: impl FnMut(LineEvent),
    ) -> Keying {
        self.current = current;
        if self.hook_blind_for.is_zero() {
            self.hook.decode(current, |event| emit(LineEvent::Hook(event)));
        }
        self.hook_blind_for = self.hook_blind_for.saturating_sub(FRAME);
        if !self.hook.is_off_hook() {
            voice.fill(0);
        }
        if !in_call {
            self.voice_path.end_call();
        } else if self.hook.is_steady() {
            self.voice_path.cancel_echo(voice, self.settings.cancel_echo);
        }
        if self.voice_path.carries_data() {
            return Keying::None;
        }
        let waiting = self.presentation.tone == Some(Tone::CallWaiting);
        let for_far_party = |key| in_call && !(waiting && is_answer_to_alert(key));
        self.keypad.ignore_tone(self.tone.sounding());
        self.keypad.listen(voice, for_far_party, |key| {
            if !(waiting && is_answer_to_alert(key)) {
                emit(LineEvent::Key(key));
            }
        });
        if in_call && self.settings.cancel_echo {
            self.voice_path.canceller.suppress(voice);
        }
        self.voice_path.remove_own_tone(if waiting { self.tone.sounding() } else { &[] }, voice);
        // Breaks click loudly, and the caller ID echoes in the hybrid.
        if !self.hook.is_steady() || matches!(self.signal, Signal::WaitingCaller(_)) {
            voice.fill(0);
        }
        self.keypad.prepare(voice)
    }

    pub fn expect_echo(&mut self, key: Key) {
        self.keypad.expect_echo(key);
    }

    /// Completes the frame for the telephone. `earpiece` holds the far parties' audio, if any is
    /// `arriving`; a network's own ringback or announcement then takes the place of our ringback.
    pub fn speak(&mut self, earpiece: &mut [i16], in_call: bool, arriving: bool) -> Drive {
        let mut drive = Drive::default();
        (drive.reversed, drive.lamp) = (self.presentation.reversed, self.presentation.lamp);
        let off_hook = self.hook.is_off_hook();
        if !off_hook {
            earpiece.fill(0);
        }
        if in_call {
            self.voice_path.listen_to_far_side(earpiece);
        }
        let signalling = matches!(self.signal, Signal::WaitingCaller(_) | Signal::LoopDrop(_));
        let tone = self
            .presentation
            .tone
            .filter(|&tone| off_hook && !signalling && !(arriving && tone == Tone::Ringback));
        // A waiting tone would cost a fax its page.
        if let Some(tone) = tone.filter(|_| !self.voice_path.carries_data()) {
            self.tone.mix(self.settings.tones.pattern(tone), self.settings.rate, earpiece);
        }
        self.begin_due_signal();
        self.play_signal(&mut drive, earpiece);
        self.voice_path.canceller.play(earpiece);
        // Ringing into a lifted handset hurts, so it stops at the first sign of current.
        drive.ringing &= !off_hook && self.current == LoopCurrent::OPEN;
        if drive.feed_cut {
            self.hook_blind_for = FEED_SETTLE;
        }
        drive
    }

    fn begin_due_signal(&mut self) {
        let at_rest = !self.hook.is_off_hook() && matches!(self.signal, Signal::None);
        self.at_rest_for = if at_rest { self.at_rest_for + FRAME } else { Duration::ZERO };
        if let (Some(display), true) = (&self.lamp, self.at_rest_for >= LAMP_DELAY) {
            self.signal = Signal::Lamp(Sequence::lamp(display.clone(), self.rate()));
        }
        if let Signal::WaitingCallerDue(display) = &self.signal
            && self.tone.pause_left(self.rate()) >= LONG_PAUSE
        {
            self.signal = Signal::WaitingCaller(Sequence::waiting_caller_id(display.clone(), self.rate()));
        }
    }

    fn play_signal(&mut self, drive: &mut Drive, earpiece: &mut [i16]) {
        let off_hook = self.hook.is_off_hook();
        let answering = self.keypad.local_key().is_some_and(is_answer_to_alert);
        let goes_on = match &mut self.signal {
            Signal::None => true,
            Signal::WaitingCallerDue(_) => off_hook,
            Signal::Ringing(ringer) => {
                if !off_hook {
                    ringer.play(&self.settings, drive, earpiece);
                }
                true
            }
            Signal::Lamp(_) if off_hook => false,
            Signal::Lamp(sequence) => {
                sequence.play(false, drive, earpiece);
                self.lamp.take_if(|_| sequence.is_over()).is_none()
            }
            Signal::WaitingCaller(_) | Signal::LoopDrop(_) if !off_hook => false,
            Signal::WaitingCaller(sequence) | Signal::LoopDrop(sequence) => {
                sequence.play(answering, drive, earpiece);
                !sequence.is_over()
            }
        };
        if !goes_on {
            self.signal = Signal::None;
        }
    }
}

/// A telephone that can show a waiting caller says so with one of two keys that it does not have.
fn is_answer_to_alert(key: Key) -> bool {
    key == Key::A || key == Key::D
}
