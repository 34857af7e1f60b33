//! What every driver must do.

use tipring::base::Tone;
use tipring_hal::HookContext;
use tipring_hal::HookEvent::{Digit, Flash, OffHook, OnHook};
use tipring_hal::gpio::RingFrequency;

use crate::bench::{Bench, GATEWAY_HZ, USER_HZ, VirtualCable};
use crate::dahdi_model::{Card, DahdiCable};
use crate::module_model::GpioCable;
use crate::support::signal::level_at;
use crate::support::telephone::VOICE_DBM0;
use crate::world::{Cable, USER, World};

fn for_each_driver(test: impl Fn(Box<dyn Cable>)) {
    let cables: [(_, Box<dyn Cable>); _] = [
        ("virtual", Box::new(VirtualCable::new())),
        ("gpio at 20 Hz", Box::new(GpioCable::new(RingFrequency::Hz20))),
        ("gpio at 25 Hz", Box::new(GpioCable::new(RingFrequency::Hz25))),
        ("dahdi", Box::new(DahdiCable::on(Card::default()))),
    ];
    for (name, cable) in cables {
        println!("{name}");
        test(cable);
    }
}

#[test]
fn the_hook_is_followed_and_a_dial_works_at_once() {
    for_each_driver(|cable| {
        let mut bench = Bench::lifted(cable);
        bench.phone.pulse("3109");
        assert_eq!(bench.run(4500), [3, 1, 0, 9].map(Digit));
        bench.phone.off_hook = false;
        assert_eq!(bench.run(500), [OnHook]);
    });
}

#[test]
fn a_flash_of_100_to_300_ms_is_a_flash() {
    for_each_driver(|cable| {
        let mut bench = Bench::lifted(cable);
        bench.decoder.set_context(HookContext::Conversation);
        for milliseconds in [100, 200, 300] {
            bench.phone.open_loop(milliseconds);
            assert_eq!(bench.run(1500), [Flash], "{milliseconds} ms");
        }
    });
}

#[test]
fn audio_passes_both_ways_and_to_a_telephone_on_hook() {
    for_each_driver(|cable| {
        let mut bench = Bench::new(cable);
        let is_whole = |samples: &[i16], hz| (level_at(samples, hz, 8000) - VOICE_DBM0).abs() < 0.2;
        bench.run(8000);
        assert!(is_whole(bench.phone.heard_lately(7500), GATEWAY_HZ));
        bench.phone.off_hook = true;
        bench.run(1500);
        assert!(is_whole(bench.phone.heard_lately(1000), GATEWAY_HZ));
        assert!(is_whole(&bench.heard[bench.heard.len() - 8000..], USER_HZ));
    });
}

#[test]
fn bursts_ring_and_none_is_taken_for_an_answer() {
    for_each_driver(|cable| {
        let mut bench = Bench::new(cable);
        for _ in 0..4 {
            for (ringing, milliseconds) in [(true, 1000), (false, 4000)] {
                bench.drive.ringing = ringing;
                assert_eq!(bench.run(milliseconds), []);
            }
            assert!((950..=1030).contains(&bench.time_with(5000, |drive| drive.ringing)));
        }
    });
}

#[test]
fn an_answer_is_seen_at_any_moment_of_a_burst() {
    for moment in (300..360).step_by(10) {
        for_each_driver(|cable| {
            let mut bench = Bench::new(cable);
            bench.drive.ringing = true;
            bench.run(moment);
            bench.phone.off_hook = true;
            assert_eq!(bench.run(120), [OffHook]);
            bench.drive.ringing = false;
            assert_eq!(bench.run(9000), []);
            assert_eq!(bench.time_with(8950, |drive| drive.ringing), 0);
        });
    }
}

#[test]
fn a_reversal_and_a_loop_drop_reach_the_telephone_and_are_no_events() {
    for_each_driver(|cable| {
        let mut bench = Bench::lifted(cable);
        for reversed in [true, false] {
            bench.drive.reversed = reversed;
            assert_eq!(bench.run(600), []);
            assert_eq!(bench.time_with(550, |drive| drive.reversed == reversed), 550);
        }
        for (feed_cut, milliseconds) in [(true, 500), (false, 1000)] {
            bench.drive.feed_cut = feed_cut;
            assert_eq!(bench.run(milliseconds), []);
        }
        assert!((480..=520).contains(&bench.time_with(1500, |drive| drive.feed_cut)));
    });
}

#[test]
fn whole_calls_run_through_it() {
    for_each_driver(|cable| {
        let mut world = World::generic();
        world.cable = Some(cable);
        let bob = world.called_by("030200");
        assert!(world.is_ringing());
        world.lift();
        world.wait(0.2);
        world.assert_talking(USER, bob);
        world.dial("5");
        world.wait(0.2);
        assert_eq!(world.party(bob).keys(), "5");
        world.flash_for(200);
        world.assert_held(bob);
        world.pulse("030300");
        world.wait(5.0);
        let carol = world.latest_party();
        world.answers(carol);
        world.dial("R3");
        world.assert_hears(USER, &[bob, carol]);
        [bob, carol].into_iter().for_each(|party| world.hangs_up(party));
        assert_eq!(world.tone(), Some(Tone::Busy));
        world.hang_up();
        world.assert_clean();
    });
}
