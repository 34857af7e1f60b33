//! The module's rules for its pins, from the Ag1171 data sheet. Time is an argument.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use embedded_hal::digital::{InputPin, OutputPin};
use ringbuf::HeapProd;
use ringbuf::traits::Producer;

use super::Wishes;

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The hook pin is read this often whatever its interrupt does, so a lost edge heals.
const REREAD: Duration = ms(10);
/// From raising RM to the first swing, and from the last swing to lowering it (more than 10 ms).
const LEAD: Duration = ms(1);
pub(super) const PARKING: Duration = ms(12);
/// While ringing, SHK pulses. One this long is the answer.
const RING_TRIP: Duration = ms(10);
/// SHK means nothing for this long after a reversal, or after the converter wakes.
const SETTLING: Duration = ms(50);
/// Without frames for this long, nobody is there to end a burst.
const ABANDONED: Duration = ms(100);

/// RM may be high for 33% of the time. Credit grows by that share of all time, and is spent while
/// RM is high; a full store lasts for 1.98 s, which is 33% of the North American cycle.
const DUTY_PERCENT: u32 = 33;
const FULL_CREDIT: Duration = Duration::from_micros(1_980_000 * (100 - DUTY_PERCENT as u64) / 100);
/// Enough to end a burst in order.
const RESERVE: Duration = ms(22);

pub trait HookPin: InputPin {
    /// Returns at an edge, or after this time.
    fn await_edge(&mut self, patience: Duration);
}

/// A module's pins.
pub trait Pins {
    /// F/R. High is the polarity at rest, whichever level that is on the wire.
    fn forward(&mut self) -> &mut impl OutputPin;
    /// RM.
    fn ring_mode(&mut self) -> &mut impl OutputPin;
    /// SHK.
    fn hook(&mut self) -> &mut impl HookPin;
    /// PD, if it is wired. High only lets go of the pin, which must never be driven high.
    fn power(&mut self) -> Option<&mut impl OutputPin>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RingFrequency {
    Hz20,
    Hz25,
}

impl RingFrequency {
    /// The nearest that the module can do.
    pub fn nearest(hz: u8) -> Self {
        if hz <= 22 { Self::Hz20 } else { Self::Hz25 }
    }

    fn half_period(self) -> Duration {
        if self == Self::Hz20 { ms(25) } else { ms(20) }
    }
}

#[derive(Debug, Clone, Copy)]
enum State {
    Resting,
    Ringing { next_swing: Duration, high_since: Option<Duration> },
    Parking { until: Duration },
}

/// Dropping it makes the pins safe, also when a panic unwinds.
pub struct Controller<P: Pins> {
    pins: P,
    frequency: RingFrequency,
    wishes: Arc<Wishes>,
    levels: HeapProd<bool>,
    state: State,
    now: Duration,
    credit: Duration,
    /// This burst was cut short, so it is not begun again while it is still wished for.
    spent: bool,
    forward: bool,
    powered: bool,
    /// The hook as it is reported, and until when the pin cannot change that.
    closed: bool,
    deaf_until: Duration,
    last_frame: (u32, Duration),
}

fn set(pin: &mut impl OutputPin, high: bool) -> Option<()> {
    pin.set_state(high.into()).ok()
}

impl<P: Pins> Controller<P> {
    pub(super) fn new(
        pins: P,
        frequency: RingFrequency,
        wishes: Arc<Wishes>,
        levels: HeapProd<bool>,
    ) -> Self {
        let (state, now) = (State::Resting, Duration::ZERO);
        Self {
            pins,
            frequency,
            wishes,
            levels,
            state,
            now,
            credit: FULL_CREDIT,
            spent: false,
            forward: true,
            powered: true,
            closed: false,
            deaf_until: now,
            last_frame: (0, now),
        }
    }

    pub(super) fn await_edge(&mut self, patience: Duration) {
        self.pins.hook().await_edge(patience);
    }

    /// To be called at each edge of the hook pin, and by the time that it returns. None if a pin fails.
    pub fn step(&mut self, now: Duration) -> Option<Duration> {
        self.account_for(now);
        let high = self.pins.hook().is_high().ok()?;
        let is_attended = now - self.last_frame.1 < ABANDONED;
        let wants_ringing = is_attended && self.wishes.ringing.load(Relaxed);
        self.spent &= wants_ringing && self.credit < FULL_CREDIT;
        let due = match self.state {
            State::Resting => self.rest(high, wants_ringing, is_attended)?,
            State::Ringing { next_swing, high_since } => {
                self.ring(next_swing, high.then(|| high_since.unwrap_or(now)), wants_ringing)?
            }
            State::Parking { until } if now < until => until,
            State::Parking { .. } => {
                set(self.pins.ring_mode(), false)?;
                (self.state, self.deaf_until) = (State::Resting, now + SETTLING);
                now
            }
        };
        Some(due.min(now + REREAD))
    }

    fn account_for(&mut self, now: Duration) {
        let before = std::mem::replace(&mut self.now, now);
        self.levels
            .push_iter(std::iter::repeat_n(self.closed, (now.as_millis() - before.as_millis()) as usize));
        let (earned, spent) = (
            (now - before) * DUTY_PERCENT / 100,
            if let State::Resting = self.state { Duration::ZERO } else { now - before },
        );
        self.credit = (self.credit + earned).saturating_sub(spent).min(FULL_CREDIT);
        let frames = self.wishes.frames.load(Relaxed);
        if frames != self.last_frame.0 {
            self.last_frame = (frames, now);
        }
    }

    fn rest(&mut self, high: bool, wants_ringing: bool, is_attended: bool) -> Option<Duration> {
        let powered = !(is_attended && self.wishes.feed_cut.load(Relaxed)) || self.pins.power().is_none();
        let forward = !self.wishes.reversed.load(Relaxed);
        if (self.forward, self.powered) != (forward, powered) || !powered {
            self.swing(forward)?;
            self.pins.power().map_or(Some(()), |pin| set(pin, powered))?;
            (self.powered, self.deaf_until) = (powered, self.now + SETTLING);
        }
        if self.now >= self.deaf_until {
            self.closed = high;
        }
        if wants_ringing && powered && !self.closed && !self.spent && self.credit > 4 * RESERVE {
            set(self.pins.ring_mode(), true)?;
            self.state = State::Ringing { next_swing: self.now + LEAD, high_since: None };
            return Some(self.now + LEAD);
        }
        Some(Duration::MAX)
    }

    fn ring(
        &mut self,
        mut next_swing: Duration,
        high_since: Option<Duration>,
        wants_ringing: bool,
    ) -> Option<Duration> {
        let trip_at = high_since.map_or(Duration::MAX, |since| since + RING_TRIP);
        self.closed = self.now >= trip_at;
        self.spent = self.credit <= RESERVE;
        if self.closed || self.spent || !wants_ringing {
            self.swing(true)?;
            self.state = State::Parking { until: self.now + PARKING };
            return Some(self.now + PARKING);
        }
        if self.now >= next_swing {
            self.swing(!self.forward)?;
            next_swing =
                (next_swing + self.frequency.half_period()).max(self.now + self.frequency.half_period() / 2);
        }
        self.state = State::Ringing { next_swing, high_since };
        Some(next_swing.min(trip_at))
    }

    fn swing(&mut self, forward: bool) -> Option<()> {
        self.forward = forward;
        set(self.pins.forward(), forward)
    }
}

impl<P: Pins> Drop for Controller<P> {
    fn drop(&mut self) {
        self.swing(true);
        if !matches!(self.state, State::Resting) {
            std::thread::sleep(PARKING);
        }
        set(self.pins.ring_mode(), false);
        self.pins.power().map(|pin| set(pin, true));
    }
}
