//! Packet loss concealment beside spandsp's, by PESQ (ITU-T P.862, narrow band) from PyPI's `pesq`.

#![allow(clippy::unwrap_used, reason = "a benchmark may panic")]

#[path = "../tests/support/spandsp.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod spandsp;
#[path = "../tests/support/mod.rs"]
mod support;

use std::process::Command;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use support::speech::{ENGLISH, SPANISH, clips};
use tipring::base::Codec;
use tipring::dsp::g711::Law;
use tipring::media::JitterBuffer;

const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/pesq/bin/python");
const SECONDS: usize = 8;
const SCORER: &str = "import sys, numpy, pesq
clean, played = (numpy.fromfile(name, '<i2').reshape(-1, int(sys.argv[3])) for name in sys.argv[1:3])
print(numpy.mean([pesq.pesq(8000, a, b, 'nb') for a, b in zip(clean, played)]))";

/// None for a packet that is lost.
type Packets = Vec<Option<[u8; 160]>>;

fn through_ours(packets: &Packets) -> Vec<i16> {
    let mut buffer = JitterBuffer::new(false);
    let play = |(packet, number): (&Option<[u8; 160]>, u16)| {
        packet.iter().for_each(|codes| buffer.insert(number, 160 * u32::from(number), Codec::Pcma, codes));
        [buffer.pull(), buffer.pull()].concat()
    };
    packets.iter().zip(0..).flat_map(play).collect()
}

fn through_spandsp(packets: &Packets) -> Vec<i16> {
    let mut conceal = spandsp::concealer();
    let play = |packet: &Option<[u8; 160]>| {
        let mut samples = [0; 160];
        packet.iter().for_each(|codes| Law::A.decode(codes, &mut samples));
        conceal(&mut samples, packet.is_none());
        samples
    };
    packets.iter().flat_map(play).collect()
}

fn mean_score(clean: &[Vec<i16>], played: &[Vec<i16>]) -> f64 {
    let files = [clean, played].map(|clips| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(
            &file,
            clips.iter().flatten().flat_map(|sample| sample.to_le_bytes()).collect::<Vec<_>>(),
        )
        .unwrap();
        file
    });
    let mut python = Command::new(PYTHON);
    python.args(["-c", SCORER]).args(files.iter().map(|file| file.path())).arg((8000 * SECONDS).to_string());
    let output = python.output().expect("`make bench` installs pesq");
    String::from_utf8_lossy(&output.stdout).trim().parse().unwrap_or_else(|_| panic!("{output:?}"))
}

fn main() {
    // P.862 wants silence before and after the speech.
    let clips = [ENGLISH, SPANISH].into_iter().flat_map(|folder| clips(folder, SECONDS - 1).take(20));
    let clean: Vec<_> = clips.map(|clip| [&[0; 4000], &clip[..], &[0; 4000]].concat()).collect();
    println!("PESQ of {} clips  tipring  spandsp  gain", clean.len());
    for percent in [0, 3, 10] {
        let mut dice = StdRng::seed_from_u64(862);
        let mut send = |samples: &[i16]| {
            let mut codes = [0; 160];
            Law::A.encode(samples, &mut codes);
            (!dice.random_ratio(percent, 100)).then_some(codes)
        };
        let sent: Vec<Packets> = clean.iter().map(|clip| clip.chunks(160).map(&mut send).collect()).collect();
        let [ours, theirs] = [through_ours, through_spandsp]
            .map(|play| mean_score(&clean, &sent.iter().map(play).collect::<Vec<_>>()));
        println!("{percent:2}% lost         {ours:7.2}  {theirs:7.2}  {:+.2}", ours - theirs);
    }
}
