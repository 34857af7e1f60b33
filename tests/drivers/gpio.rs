//! What only the GPIO driver must do.

use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tipring_hal::HookEvent::{BreakBegan, OffHook, OnHook};
use tipring_hal::gpio::{GpioLine, RingFrequency};
use tipring_hal::{Drive, HookDecoder, HookTiming, Line, LoopCurrent};

use crate::bench::{Bench, drive};
use crate::module_model::{GpioCable, Shared};
use crate::world::{Cable, Site};

fn bench(frequency: RingFrequency) -> (Bench, Shared) {
    let cable = GpioCable::new(frequency);
    let module = cable.module.clone();
    (Bench::new(Box::new(cable)), module)
}

#[test]
fn it_rings_at_20_or_25_hz_and_at_25_where_a_country_asks_for_more() {
    for (hz, half_period) in [(20, 25), (25, 20), (50, 20)] {
        let (mut bench, module) = bench(RingFrequency::nearest(hz));
        bench.drive.ringing = true;
        bench.run(1000);
        let half_periods = module.get().half_periods.clone();
        assert!(half_periods.len() > 35 && half_periods.iter().all(|&length| length == half_period));
    }
}

#[test]
fn ring_mode_is_high_for_a_third_of_the_time_whatever_is_asked() {
    for (on, off) in [(120_000, 0), (1900, 100), (300, 50), (1000, 1000)] {
        let (mut bench, module) = bench(RingFrequency::Hz25);
        for _ in 0..120_000 / (on + off) {
            for (ringing, milliseconds) in [(true, on), (false, off)] {
                bench.drive.ringing = ringing;
                bench.run(milliseconds);
            }
        }
        bench.drive.ringing = false;
        bench.run(4000);
        let share = module.get().bursts.iter().sum::<u64>() as f64 / 124_000.0;
        assert!((0.25..=0.33).contains(&share), "{share} for {on} ms on and {off} off");
    }
}

#[test]
fn every_countrys_ringing_fits_the_module_and_the_us_burst_is_trimmed() {
    for country in ["de", "be", "gb", "fr", "nl", "us"] {
        let (mut world, cable) =
            (Site::generic().country(country).start(), GpioCable::new(RingFrequency::Hz20));
        let module = cable.module.clone();
        world.cable = Some(Box::new(cable));
        world.called_by("030200");
        world.wait(60.0);
        let bursts = module.get().bursts.clone();
        assert!(bursts.len() >= 9 && bursts.iter().sum::<u64>() <= 20_000, "{country}: {bursts:?}");
        assert!(country != "us" || bursts.iter().all(|burst| (1900..=1980).contains(burst)), "{bursts:?}");
    }
}

#[test]
fn f22_bounce_and_lost_edges_leave_the_hook_right() {
    let (mut cable, mut dice) = (GpioCable::new(RingFrequency::Hz25), StdRng::seed_from_u64(22));
    let mut decoder = HookDecoder::new(HookTiming::default());
    for (off_hook, event) in [(true, OffHook), (false, OnHook)].into_iter().cycle().take(400) {
        let mut events = Vec::new();
        for frame in 0..50 {
            let bits = if frame < 2 {
                dice.random()
            } else if off_hook {
                u16::MAX
            } else {
                0
            };
            cable.module.get().loses_edges = frame > 0 && dice.random();
            cable.exchange(LoopCurrent::from_bits(bits), &mut [0; 80], &mut |current, _| {
                decoder.decode(current, |event| events.extend((event != BreakBegan).then_some(event)));
                Drive::default()
            });
        }
        assert_eq!(events, [event]);
    }
}

fn ringing_cable() -> GpioCable {
    let mut cable = GpioCable::new(RingFrequency::Hz25);
    while !cable.module.get().reversed {
        cable.exchange(LoopCurrent::OPEN, &mut [0; 80], &mut |_, _| drive(true, false, false));
    }
    cable
}

fn is_safe(module: &Shared) -> bool {
    let module = module.get();
    !module.ring_mode && !module.reversed && !module.powered_down && module.bursts.len() == 1
}

#[test]
fn a_burst_ends_in_order_when_the_audio_stalls_or_the_thread_panics() {
    let mut cable = ringing_cable();
    (0..150).for_each(|_| cable.pass_millisecond(false));
    assert!(is_safe(&cable.module));

    let cable = ringing_cable();
    let module = cable.module.clone();
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(move || {
        let _unwound = cable;
        panic!("on purpose");
    }));
    assert!(outcome.is_err() && is_safe(&module));
}

#[test]
fn the_pins_own_thread_rings_and_closing_the_line_ends_the_burst() {
    let module = Shared::default();
    module.get().use_real_clock();
    let mut line = GpioLine::spawn(module.audio(), module.pins(), RingFrequency::Hz25).unwrap();
    let start = Instant::now();
    while module.get().half_periods.len() < 3 {
        assert!(start.elapsed() < Duration::from_secs(20), "it never rang");
        line.play(drive(true, false, false), &[0; 80]).unwrap();
        std::thread::sleep(Duration::from_millis(5));
    }
    drop(line);
    let module = module.get();
    assert!(!module.ring_mode && !module.reversed && !module.bursts.is_empty());
}
