//! The hook decoder against clean, bouncing and worn contacts.

use tipring_hal::HookEvent::{BreakBegan, Digit, Flash, OffHook, OnHook};
use tipring_hal::{HookContext, HookDecoder, HookEvent, HookTiming, LoopCurrent};

/// A loop's level for each millisecond.
struct Wire {
    levels: Vec<bool>,
    rng: fastrand::Rng,
    bounce_ms: usize,
}

impl Wire {
    fn lifted(bounce_ms: usize, seed: u64) -> Self {
        let mut wire = Self { levels: vec![false; 13], rng: fastrand::Rng::with_seed(seed), bounce_ms };
        wire.hold(true, 500);
        wire
    }

    /// The contact chatters in runs of random length at the start of the span.
    fn hold(&mut self, closed: bool, ms: usize) -> &mut Self {
        let start = self.levels.len();
        let chatter = self.rng.usize(0..=self.bounce_ms);
        let mut level = closed;
        while self.levels.len() < start + chatter {
            let run = self.rng.usize(1..=start + chatter - self.levels.len());
            self.levels.extend(std::iter::repeat_n(level, run));
            level = !level;
        }
        self.levels.resize(start + ms, closed);
        self
    }

    fn pulses(&mut self, count: u8, break_ms: usize, make_ms: usize) -> &mut Self {
        for _ in 0..count {
            self.hold(false, break_ms).hold(true, make_ms);
        }
        self.levels.extend([true; 250]);
        self
    }

    fn all_events(&self, context: HookContext) -> Vec<HookEvent> {
        let mut decoder = HookDecoder::new(HookTiming::default());
        decoder.set_context(context);
        let mut events = Vec::new();
        for frame in self.levels.chunks_exact(10) {
            let bits = frame.iter().rev().fold(0, |bits, &closed| bits << 1 | u16::from(closed));
            decoder.decode(LoopCurrent::from_bits(bits), |event| events.push(event));
        }
        events
    }

    fn events(&self, context: HookContext) -> Vec<HookEvent> {
        self.all_events(context).into_iter().filter(|&event| event != BreakBegan).collect()
    }
}

#[test]
fn worn_dials_give_every_digit() {
    let expected: Vec<_> =
        std::iter::once(OffHook).chain((1..=10).map(|pulses| Digit(pulses % 10))).collect();
    for per_second in 7..=13 {
        for break_percent in [45, 55, 62, 70, 80] {
            for seed in 0..20 {
                let period = 1000 / per_second;
                let break_ms = period * break_percent / 100;
                let mut wire = Wire::lifted(5, seed);
                for pulses in 1..=10 {
                    wire.pulses(pulses, break_ms, period - break_ms);
                }
                let case = format!("{per_second} a second, {break_percent}% break, seed {seed}");
                assert_eq!(wire.events(HookContext::Dialling), expected, "{case}");
            }
        }
    }
}

#[test]
fn a_dial_at_twenty_pulses_a_second_is_read() {
    let events = Wire::lifted(3, 1).pulses(7, 33, 17).events(HookContext::Dialling);
    assert_eq!(events, [OffHook, Digit(7)]);
}

#[test]
fn f22_bouncing_hook_switch_gives_one_event_for_each_move() {
    let mut wire = Wire::lifted(20, 22);
    let mut expected = vec![OffHook];
    for _ in 0..200 {
        wire.hold(false, 600).hold(true, 400);
        expected.extend([OnHook, OffHook]);
    }
    assert_eq!(wire.events(HookContext::Dialling), expected);
}

#[test]
fn f23_flashes_across_the_window_then_a_hang_up() {
    let mut wire = Wire::lifted(3, 23);
    for ms in [80, 100, 170, 250, 310, 1500] {
        wire.hold(false, ms).hold(true, 500);
    }
    let expected = [OffHook, Flash, Flash, Flash, Flash, Flash, OnHook, OffHook];
    assert_eq!(wire.events(HookContext::Conversation), expected);
}

#[test]
fn the_limits_of_a_lone_break_depend_on_the_context() {
    let cases = [
        (21, None, None),
        (22, Some(Digit(1)), Some(Digit(1))),
        (74, Some(Digit(1)), Some(Digit(1))),
        (75, Some(Digit(1)), Some(Flash)),
        (120, Some(Digit(1)), Some(Flash)),
        (121, Some(Flash), Some(Flash)),
        (350, Some(Flash), Some(Flash)),
        (351, Some(OnHook), Some(OnHook)),
    ];
    for (ms, dialling, talking) in cases {
        let mut wire = Wire::lifted(0, 0);
        wire.hold(false, ms).hold(true, 400);
        assert_eq!(wire.events(HookContext::Dialling).get(1).copied(), dialling, "{ms} ms");
        assert_eq!(wire.events(HookContext::Conversation).get(1).copied(), talking, "{ms} ms");
    }
}

#[test]
fn a_slow_train_in_conversation_is_a_digit_and_is_announced_once() {
    let events = Wire::lifted(0, 0).pulses(5, 90, 50).all_events(HookContext::Conversation);
    assert_eq!(events, [OffHook, BreakBegan, Digit(5)]);
}

#[test]
fn more_than_ten_pulses_are_no_digit() {
    assert_eq!(Wire::lifted(0, 0).pulses(11, 60, 40).events(HookContext::Dialling), [OffHook]);
}

#[test]
fn a_dropped_handset_that_rebounds_is_only_a_hang_up() {
    let mut wire = Wire::lifted(0, 0);
    wire.hold(false, 150).hold(true, 30).hold(false, 600);
    assert_eq!(wire.events(HookContext::Conversation), [OffHook, OnHook]);
}
