//! The frame loop allocates nothing.

#![expect(unsafe_code, reason = "an allocator that counts")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use tipring::base::{Codec, Key, LineId, Moment, Tone};
use tipring::media::{CallerIdStandard, Command, Display, LineCommand, Presentation, RingStyle, Route};
use tipring_hal::{FRAME, LoopCurrent};

use crate::support::rig::{add_call, engine, stream};
use crate::support::signal::{level_at, sine};

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Frees count too.
pub fn allocations_in(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

#[test]
fn a_conference_with_every_codec_loss_keys_tones_and_ringing_allocates_nothing() {
    for rate in [8000, 16_000] {
        let mut engine = engine(2, rate);
        let talking = Route::Line(LineId(0));
        let calls = [(Codec::Pcma, talking), (Codec::Opus, talking), (Codec::G722, Route::Music)];
        let calls: Vec<_> = calls
            .iter()
            .enumerate()
            .map(|(number, &(codec, route))| {
                add_call(&mut engine, 0, number, stream(codec, number != 1), route)
            })
            .collect();
        let waiting = Presentation { tone: Some(Tone::CallWaiting), ..Presentation::default() };
        let mut commands = vec![
            Command::Line(
                LineId(1),
                LineCommand::Ring(RingStyle(0), Display::of_lamp(CallerIdStandard::Etsi, true)),
            ),
            Command::Line(LineId(0), LineCommand::Present(waiting)),
            Command::Line(LineId(0), LineCommand::SendKey(Key::HASH)),
            Command::Connect(calls[0], Some(stream(Codec::G722, true))),
            Command::Route(calls[2], Route::Silence),
        ];
        let (mut now, mut heard) = (Moment::START, vec![0; rate as usize / 100]);
        let frames = crate::sample_size(3000) as u64;
        let allocations = allocations_in(|| {
            for frame in 0..frames {
                now += FRAME;
                if let Some(command) = commands.pop_if(|_| frame % (frames / 10) == 0) {
                    assert!(engine.apply(now, command).is_none());
                }
                heard.fill(0);
                engine.process(now, LineId(1), LoopCurrent::OPEN, &mut heard, |_| {});
                let start = frame * heard.len() as u64;
                heard.iter_mut().zip(start..).for_each(|(sample, index)| {
                    *sample = sine(300.0 + (frame % 97) as f64 * 9.0, -20.0, rate, index) as i16
                });
                engine.process(now, LineId(0), LoopCurrent::CLOSED, &mut heard, |_| {});
                engine.tick(now, |_| {});
            }
        });
        assert_eq!(allocations, 0);
        assert!(
            (3..12).any(|hundreds| level_at(&heard, f64::from(hundreds) * 100.0, rate) > -40.0),
            "no audio came round"
        );
    }
}
