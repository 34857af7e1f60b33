//! From the timing of the loop current to hook, flash and rotary events.
//!
//! A short flash and a dial pulse overlap in length, so the caller says what it expects
//! ([`HookContext`]). All time is counted in the line's own milliseconds.

use std::time::Duration;

use crate::LoopCurrent;

const TICK: Duration = Duration::from_millis(1);

/// How long the loop must stay closed after a long break. Keeps the rebound of a dropped handset
/// from counting as a flash.
const FLASH_SETTLE: Duration = Duration::from_millis(50);

/// The limits that tell bounce, pulses, flashes and hanging up apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct HookTiming {
    /// A level must hold this long to count as an edge.
    pub debounce: Duration,
    /// The loop must be closed this long to count as lifting the handset.
    pub off_hook: Duration,
    /// Shorter breaks are noise.
    pub pulse_min: Duration,
    /// The longest break that can be a dial pulse.
    pub pulse_max: Duration,
    /// A closed loop for this long ends a train of pulses.
    pub digit_gap: Duration,
    /// The shortest break that can be a flash.
    pub flash_min: Duration,
    /// The longest flash. A longer break is hanging up.
    pub flash_max: Duration,
}

impl Default for HookTiming {
    fn default() -> Self {
        let ms = Duration::from_millis;
        Self {
            debounce: ms(7),
            off_hook: ms(25),
            pulse_min: ms(22),
            pulse_max: ms(120),
            digit_gap: ms(160),
            flash_min: ms(75),
            flash_max: ms(350),
        }
    }
}

/// Decides what a lone break means when it could be either a pulse or a flash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum HookContext {
    /// Digits are awaited: it is the digit 1.
    #[default]
    Dialling,
    /// No digit is awaited: it is a flash.
    Conversation,
}

/// Something that the user did to the loop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum HookEvent {
    /// The handset was lifted.
    OffHook,
    /// The handset was put down, [`HookTiming::flash_max`] ago.
    OnHook,
    /// The R key.
    Flash,
    /// The loop has opened: a digit, a flash or hanging up is under way.
    BreakBegan,
    /// A rotary digit, 0 to 9. Ten pulses are 0.
    Digit(u8),
}

/// The breaks seen since the loop was last at rest.
#[derive(Debug, Clone, Copy)]
enum Breaks {
    None,
    Lone(Duration),
    Train(u8),
}

#[derive(Debug, Clone, Copy)]
enum State {
    OnHook,
    Closed { breaks: Breaks, since_break: Duration },
    Open { breaks: Breaks, since_break: Duration, length: Duration },
}

/// The decoder for one line.
#[derive(Debug, Clone)]
pub struct HookDecoder {
    timing: HookTiming,
    context: HookContext,
    state: State,
    /// How long the raw level has contradicted `state` without interruption.
    contrary: Duration,
}

impl HookDecoder {
    /// A decoder for a line that is on hook.
    pub fn new(timing: HookTiming) -> Self {
        Self { timing, context: HookContext::default(), state: State::OnHook, contrary: Duration::ZERO }
    }

    /// Changes the limits, and keeps the state of the hook.
    pub fn set_timing(&mut self, timing: HookTiming) {
        self.timing = timing;
    }

    /// Says what the user is expected to do next.
    pub fn set_context(&mut self, context: HookContext) {
        self.context = context;
    }

    /// Whether the handset is lifted. It stays so during pulses and flashes.
    pub fn is_off_hook(&self) -> bool {
        !matches!(self.state, State::OnHook)
    }

    /// Whether the handset is lifted and no break is in progress or waiting to be named.
    pub fn is_steady(&self) -> bool {
        matches!(self.state, State::Closed { breaks: Breaks::None, .. })
    }

    /// Reads one frame, and calls `emit` for each event in it.
    pub fn decode(&mut self, current: LoopCurrent, mut emit: impl FnMut(HookEvent)) {
        for closed in current.milliseconds() {
            if let Some(event) = self.tick(closed) {
                emit(event);
            }
        }
    }

    /// Goes on hook at once, as when the telephone is unplugged.
    pub fn detach(&mut self) -> Option<HookEvent> {
        let was_off_hook = self.is_off_hook();
        self.enter(State::OnHook);
        was_off_hook.then_some(HookEvent::OnHook)
    }

    fn tick(&mut self, closed: bool) -> Option<HookEvent> {
        let expected = matches!(self.state, State::Closed { .. });
        self.contrary = if closed == expected { Duration::ZERO } else { self.contrary + TICK };
        match self.state {
            State::OnHook => (self.contrary >= self.timing.off_hook).then(|| {
                self.enter(State::Closed { breaks: Breaks::None, since_break: Duration::ZERO });
                HookEvent::OffHook
            }),
            State::Closed { breaks, since_break } => self.while_closed(breaks, since_break + TICK),
            State::Open { breaks, since_break, length } => {
                self.while_open(breaks, since_break, length + TICK)
            }
        }
    }

    fn while_closed(&mut self, breaks: Breaks, since_break: Duration) -> Option<HookEvent> {
        if self.contrary >= self.timing.debounce {
            self.enter(State::Open { breaks, since_break, length: self.contrary });
            return None;
        }
        let patience = match breaks {
            Breaks::Lone(length) if length > self.timing.pulse_max => FLASH_SETTLE,
            _ => self.timing.digit_gap,
        };
        if since_break < patience {
            self.state = State::Closed { breaks, since_break };
            return None;
        }
        self.state = State::Closed { breaks: Breaks::None, since_break: patience };
        self.name(breaks)
    }

    fn while_open(&mut self, breaks: Breaks, since_break: Duration, length: Duration) -> Option<HookEvent> {
        // The closed milliseconds that are still being debounced are not part of the break.
        let open_for = length.saturating_sub(self.contrary);
        if self.contrary >= self.timing.debounce {
            self.enter(if open_for < self.timing.pulse_min {
                State::Closed { breaks, since_break: since_break + length }
            } else {
                State::Closed { breaks: self.with_break(breaks, open_for), since_break: self.contrary }
            });
            return None;
        }
        if open_for > self.timing.flash_max {
            self.enter(State::OnHook);
            return Some(HookEvent::OnHook);
        }
        self.state = State::Open { breaks, since_break, length };
        let was_open_for = length.saturating_sub(self.timing.debounce);
        let just_qualified =
            was_open_for < self.timing.pulse_min && was_open_for + TICK >= self.timing.pulse_min;
        (just_qualified && matches!(breaks, Breaks::None)).then_some(HookEvent::BreakBegan)
    }

    fn with_break(&self, breaks: Breaks, length: Duration) -> Breaks {
        let pulse_max = self.timing.pulse_max;
        match breaks {
            Breaks::None => Breaks::Lone(length),
            // A short break beside a long one is the rattle of a hook switch.
            Breaks::Lone(first) if first.max(length) > pulse_max => Breaks::Lone(first.max(length)),
            Breaks::Lone(_) => Breaks::Train(2),
            Breaks::Train(pulses) => Breaks::Train(pulses.saturating_add(1)),
        }
    }

    fn name(&self, breaks: Breaks) -> Option<HookEvent> {
        match breaks {
            Breaks::Lone(length) => {
                let fits_pulse = length <= self.timing.pulse_max;
                let fits_flash = length >= self.timing.flash_min;
                if fits_pulse && (!fits_flash || self.context == HookContext::Dialling) {
                    Some(HookEvent::Digit(1))
                } else {
                    fits_flash.then_some(HookEvent::Flash)
                }
            }
            Breaks::Train(pulses @ ..=10) => Some(HookEvent::Digit(pulses % 10)),
            Breaks::Train(_) | Breaks::None => None,
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.contrary = Duration::ZERO;
    }
}
