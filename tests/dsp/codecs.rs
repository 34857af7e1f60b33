//! G.711 and G.722 against the vectors of the ITU-T Software Tool Library.

use tipring::dsp::g711::Law;
use tipring::dsp::g722::{Decoder, Encoder, Mode};

use crate::support::{conformance_data, words};

fn codes(words: Vec<i16>) -> Vec<u8> {
    words.into_iter().map(|word| word as u8).collect()
}

#[test]
fn g711_is_bit_exact() {
    let Some(folder) = conformance_data("g711") else { return };
    let sweep = words(&folder.join("sweep.src"));
    assert_eq!(sweep.len(), 65_536);
    for (law, encoded, decoded) in
        [(Law::A, "sweep-r.a", "sweep-r.rea"), (Law::Mu, "sweep-r.u", "sweep-r.reu")]
    {
        let (mut ours, mut samples) = (vec![0; sweep.len()], vec![0; sweep.len()]);
        law.encode(&sweep, &mut ours);
        assert!(ours == codes(words(&folder.join(encoded))), "{encoded}");
        law.decode(&ours, &mut samples);
        assert!(samples == words(&folder.join(decoded)), "{decoded}");
    }
}

#[test]
fn g722_is_bit_exact_in_blocks_of_any_size() {
    let Some(folder) = conformance_data("g722") else { return };
    let (speech, expected) = (words(&folder.join("inpsp.bin")), codes(words(&folder.join("codspw.cod"))));
    for block in [1, 80, 160, 333] {
        let (mut encoder, mut ours) = (Encoder::default(), vec![0; speech.len() / 2]);
        speech
            .chunks(2 * block)
            .zip(ours.chunks_mut(block))
            .for_each(|(samples, codes)| encoder.encode(samples, codes));
        assert_eq!(ours.iter().zip(&expected).position(|(ours, theirs)| ours != theirs), None);
        for (mode, file) in
            [(Mode::Kbit64, "outsp1.bin"), (Mode::Kbit56, "outsp2.bin"), (Mode::Kbit48, "outsp3.bin")]
        {
            let (mut decoder, mut samples) = (Decoder::new(mode), vec![0; 2 * expected.len()]);
            expected
                .chunks(block)
                .zip(samples.chunks_mut(2 * block))
                .for_each(|(codes, samples)| decoder.decode(codes, samples));
            assert!(samples == words(&folder.join(file)), "{file}");
        }
    }
}
