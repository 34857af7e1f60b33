//! The jitter buffer over hours, and its concealment.

use std::time::Duration;

use tipring::base::Codec;
use tipring::dsp::g711::Law;
use tipring::media::JitterBuffer;

use crate::support::signal::{dbm0, power, sine};
use crate::support::speech::{ENGLISH, clips};

#[test]
fn clock_drift_adds_no_delay_over_hours() {
    for parts_per_million in [-200.0, 200.0] {
        let (mut buffer, mut sent, mut longest, mut gaps) =
            (JitterBuffer::new(false), 0u32, Duration::ZERO, 0);
        for frame in 0..crate::sample_size(3 * 360_000) as u32 {
            while f64::from(sent) * 2.0 * (1.0 + parts_per_million / 1e6) <= f64::from(frame) {
                buffer.insert(sent as u16, sent.wrapping_mul(160), Codec::Pcma, &[0xA5; 160]);
                sent += 1;
            }
            longest = longest.max(buffer.delay());
            gaps += usize::from(buffer.pull()[40] < 8000 && frame > 2);
        }
        assert!(
            longest <= Duration::from_millis(60) && buffer.discarded == 0 && gaps == 0,
            "{longest:?}, {gaps} gaps"
        );
    }
}

/// Packets of `payloads`, each 20 ms, of which every tenth is lost.
fn play(codec: Codec, payloads: &[Vec<u8>], lossy: bool) -> Vec<i16> {
    let mut buffer = JitterBuffer::new(true);
    let packet = |(number, payload): (usize, &Vec<u8>)| {
        if !lossy || number % 10 != 9 {
            buffer.insert(number as u16, 160 * number as u32, codec, payload);
        }
        [buffer.pull(), buffer.pull()].concat()
    };
    payloads.iter().enumerate().map(packet).skip(1).flatten().collect()
}

/// Over the lost packets alone.
fn fidelity_db(codec: Codec, payloads: &[Vec<u8>]) -> f64 {
    let (whole, mended) = (play(codec, payloads, false), play(codec, payloads, true));
    let length = whole.len() / (payloads.len() - 1);
    let lost =
        |samples: &[i16]| samples.chunks(length).skip(9).step_by(10).flatten().copied().collect::<Vec<_>>();
    let error: Vec<_> =
        lost(&whole).iter().zip(lost(&mended)).map(|(whole, mended)| whole.saturating_sub(mended)).collect();
    dbm0(power(&lost(&whole))) - dbm0(power(&error))
}

#[test]
fn a_lost_packet_of_a_gliding_voice_is_bridged_in_phase() {
    let voice = |index: u64| {
        (1..4)
            .map(|harmonic| sine(f64::from(harmonic) * (120.0 + index as f64 / 400.0), -18.0, 8000, index))
            .sum::<f64>() as i16
    };
    let (samples, mut codes): (Vec<_>, _) = ((0..16_000).map(voice).collect(), vec![0; 16_000]);
    Law::A.encode(&samples, &mut codes);
    let fidelity = fidelity_db(Codec::Pcma, &codes.chunks(160).map(<[u8]>::to_vec).collect::<Vec<_>>());
    assert!(fidelity > 15.0, "{fidelity} dB");
}

#[test]
fn opus_repairs_a_lost_packet_from_the_copy_in_the_next() {
    let speech = clips(ENGLISH, 8).next().unwrap();
    let fidelities = [false, true].map(|with_copies| {
        let mut encoder = opus::Encoder::new(8000, opus::Channels::Mono, opus::Application::Voip).unwrap();
        encoder
            .set_bitrate(opus::Bitrate::Bits(28_000))
            .and(encoder.set_inband_fec(with_copies))
            .and(encoder.set_packet_loss_perc(10))
            .unwrap();
        fidelity_db(
            Codec::Opus,
            &speech.chunks(160).map(|packet| encoder.encode_vec(packet, 400).unwrap()).collect::<Vec<_>>(),
        )
    });
    assert!(fidelities[1] > fidelities[0] + 4.0, "{fidelities:?}");
}
