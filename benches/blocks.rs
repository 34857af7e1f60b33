//! Each signal block beside its peer, for 20 ms of speech.
//!
//! The two take turns on the same audio, and each is judged by its median pass.

#![allow(clippy::unwrap_used, reason = "a benchmark may panic")]

#[path = "../tests/support/spandsp.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod spandsp;
#[path = "../tests/support/mod.rs"]
mod support;

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::time::Instant;

use support::speech::{ENGLISH, clips, convolve};
use tipring::dsp::echo::Canceller;
use tipring::dsp::g711::Law;
use tipring::dsp::{dtmf, g722};
use tipring_hal::SampleRate;

const PACKET: usize = 160;
const PASSES: usize = 31;

#[allow(unsafe_code, reason = "speexdsp is a C library")]
#[link(name = "speexdsp")]
unsafe extern "C" {
    safe fn speex_echo_state_init(frame_size: c_int, filter_length: c_int) -> *mut c_void;
    fn speex_echo_cancellation(state: *mut c_void, near: *const i16, far: *const i16, out: *mut i16);
}

fn compare(name: &str, packets: usize, mut ours: impl FnMut(), mut theirs: impl FnMut()) {
    let time = |pass: &mut dyn FnMut()| {
        let start = Instant::now();
        pass();
        start.elapsed().as_secs_f64() * 1e6 / packets as f64
    };
    let times: (Vec<_>, Vec<_>) = (0..PASSES).map(|_| (time(&mut ours), time(&mut theirs))).unzip();
    let [ours, theirs] =
        [times.0, times.1].map(|mut times| *times.select_nth_unstable_by(PASSES / 2, f64::total_cmp).1);
    println!("{name:34} {ours:7.3} µs {theirs:7.3} µs {:6.1} times", theirs / ours);
}

/// Compares two coders, and returns what ours made of the input.
fn compare_coders<I, O: Default + Copy>(
    name: &str,
    input: &[I],
    lengths: [usize; 2],
    mut ours: impl FnMut(&[I], &mut [O]),
    mut theirs: impl FnMut(&[I], &mut [O]),
) -> Vec<O> {
    let packets = input.len() / lengths[0];
    let [mut output, mut their_output] = [(); 2].map(|()| vec![O::default(); packets * lengths[1]]);
    let pass = |coder: &mut dyn FnMut(&[I], &mut [O]), output: &mut [O]| {
        input
            .chunks(lengths[0])
            .zip(output.chunks_mut(lengths[1]))
            .for_each(|(from, to)| coder(black_box(from), to));
    };
    compare(name, packets, || pass(&mut ours, &mut output), || pass(&mut theirs, &mut their_output));
    output
}

/// Each pass is a new call, so that the time to converge is in it.
fn compare_cancellers(name: &str, far: &[i16]) {
    let path: Vec<_> = (0..96).map(|tap| 0.3 * (f64::from(tap) * 0.9).sin() * 0.9f64.powi(tap)).collect();
    let hiss = |index: usize| (index * 7919 % 31) as i16 - 15;
    let near: Vec<_> =
        convolve(far, &path, 16).iter().enumerate().map(|(index, &echo)| echo as i16 + hiss(index)).collect();
    let ours = || {
        let mut canceller = Canceller::new(SampleRate::Narrow);
        for (far, &(mut frame)) in far.chunks(80).zip(near.as_chunks::<80>().0) {
            canceller.play(far);
            canceller.cancel(&mut frame);
            canceller.suppress(black_box(&mut frame));
        }
        assert!(canceller.echo_loss_db() > Some(30.0));
    };
    let theirs = || {
        let (state, mut out) = (speex_echo_state_init(PACKET as c_int, 256), [0; PACKET]);
        for (far, near) in far.chunks_exact(PACKET).zip(near.chunks_exact(PACKET)) {
            #[allow(unsafe_code, reason = "speexdsp is a C library")]
            // SAFETY: the state is live, and each buffer is a frame of the length that it was made for.
            unsafe {
                speex_echo_cancellation(state, near.as_ptr(), far.as_ptr(), out.as_mut_ptr());
            }
        }
    };
    compare(name, far.len() / PACKET, ours, theirs);
}

fn main() {
    let speech: Vec<_> = clips(ENGLISH, 5).take(6).flatten().collect();
    println!("{:34} {:>10} {:>10} {:>12}", "For 20 ms", "tipring", "peer", "as fast");
    let (mut encoder, mut decoder) = (g722::Encoder::default(), g722::Decoder::new(g722::Mode::Kbit64));
    let encode = |samples: &[i16], codes: &mut [u8]| encoder.encode(samples, codes);
    let codes =
        compare_coders("G.722 encode (spandsp)", &speech, [320, PACKET], encode, spandsp::g722_encoder());
    let decode = |codes: &[u8], samples: &mut [i16]| decoder.decode(codes, samples);
    compare_coders("G.722 decode (spandsp)", &codes, [PACKET, 320], decode, spandsp::g722_decoder());
    let encode = |samples: &[i16], codes: &mut [u8]| Law::A.encode(samples, codes);
    let codes =
        compare_coders("A-law encode (spandsp)", &speech, [PACKET; 2], encode, spandsp::alaw_encoder());
    let decode = |codes: &[u8], samples: &mut [i16]| Law::A.decode(codes, samples);
    compare_coders("A-law decode (spandsp)", &codes, [PACKET; 2], decode, spandsp::alaw_decoder());

    let (mut ours, mut theirs) = (dtmf::Detector::default(), spandsp::dtmf_detector());
    compare(
        "DTMF (spandsp)",
        speech.len() / PACKET,
        || speech.chunks(PACKET / 2).for_each(|frame| ours.detect(frame, |edge| _ = black_box(edge))),
        || speech.chunks(PACKET / 2).for_each(|frame| _ = black_box(theirs(frame))),
    );
    compare_cancellers("Echo, over 30 s (speexdsp)", &speech);
    compare_cancellers("Echo, the first 2 s (speexdsp)", &speech[..16_000]);
}
