//! The DTMF detector against ITU-T Q.24, one impairment at a time.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tipring::dsp::dtmf::{Detector, Edge};

use crate::sample_size;
use crate::support::signal::{amplitude, key_hz, sine};
use crate::support::speech;

const TRIALS: usize = 800;

/// The arrays hold the row's value, then the column's.
#[derive(Debug, Clone, Copy)]
struct Digit {
    detuning: [f64; 2],
    dbm0: [f64; 2],
    milliseconds: u64,
    /// Of both tones together, over white noise.
    signal_to_noise_db: f64,
    dropout_ms: u64,
}

const PLAIN: Digit =
    Digit { detuning: [0.0; 2], dbm0: [-10.0; 2], milliseconds: 50, signal_to_noise_db: 99.0, dropout_ms: 0 };

fn detect(samples: &[i16]) -> String {
    let mut keys = String::new();
    Detector::default().detect(samples, |edge| {
        if let Edge::Pressed(key) = edge {
            keys.push(key.symbol());
        }
    });
    keys
}

/// The share of trials, with random phases and timing, in which the key is found `times` times.
fn share(digit: Digit, times: usize) -> f64 {
    let mut dice = StdRng::seed_from_u64(24);
    let noise = (digit.dbm0.map(|level| amplitude(level).powi(2) / 2.0).iter().sum::<f64>()
        / 10f64.powf(digit.signal_to_noise_db / 10.0))
    .sqrt();
    let trials = sample_size(TRIALS);
    let right = "123A456B789C*0#D".chars().cycle().take(trials).filter(|&key| {
        let (start, phases) = (dice.random_range(300..400), [(); 2].map(|()| dice.random_range(0..8000)));
        let (length, dropout) = (8 * digit.milliseconds, 8 * digit.dropout_ms);
        let gap_start = dice.random_range(length / 4..length / 2);
        let sample = |index: u64| {
            let is_on = (start..start + length).contains(&index)
                && !(gap_start..gap_start + dropout).contains(&(index - start));
            let tone = |group: usize| {
                sine(
                    key_hz(key)[group] * (1.0 + digit.detuning[group]),
                    digit.dbm0[group],
                    8000,
                    index + phases[group],
                )
            };
            let gaussian = (0..12).map(|_| dice.random::<f64>()).sum::<f64>() - 6.0;
            (if is_on { tone(0) + tone(1) } else { 0.0 } + noise * gaussian).round() as i16
        };
        detect(&(0..1600).map(sample).collect::<Vec<_>>()) == key.to_string().repeat(times)
    });
    right.count() as f64 / trials as f64
}

fn assert_all(digits: impl IntoIterator<Item = Digit>, times: usize) {
    let shares: Vec<_> = digits.into_iter().map(|digit| (share(digit, times), digit)).collect();
    shares.iter().for_each(|(share, digit)| println!("{:6.2}% {digit:?}", 100.0 * share));
    assert!(shares.iter().all(|&(share, _)| share >= 0.99));
}

#[test]
fn it_accepts_what_q24_demands() {
    let detuned = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]
        .map(|signs| Digit { detuning: signs.map(|sign| sign * 0.015), ..PLAIN });
    let twisted =
        [[-10.0, -18.0], [-6.0, -14.0], [-14.0, -10.0], [-10.0, -6.0]].map(|dbm0| Digit { dbm0, ..PLAIN });
    let levels = [-3.0, -25.0, -35.0].map(|level| Digit { dbm0: [level; 2], ..PLAIN });
    let others = [
        Digit { milliseconds: 40, ..PLAIN },
        Digit { signal_to_noise_db: 10.0, ..PLAIN },
        Digit { milliseconds: 100, dropout_ms: 10, ..PLAIN },
    ];
    assert_all([&detuned[..], &twisted, &levels, &others].concat(), 1);
}

#[test]
fn it_rejects_what_q24_forbids() {
    let detuned = [[0.035, 0.0], [-0.035, 0.0], [0.0, 0.035], [0.0, -0.035]].map(|detuning| Digit {
        detuning,
        milliseconds: 100,
        ..PLAIN
    });
    assert_all(
        detuned.into_iter().chain([Digit { milliseconds: 23, ..PLAIN }, Digit { dbm0: [-55.0; 2], ..PLAIN }]),
        0,
    );
}

#[test]
fn a_pause_of_40_ms_separates_two_digits() {
    let key = |offset: u64| {
        (0..320).map(move |index| {
            key_hz('5').map(|hz| sine(hz, -10.0, 8000, index + offset)).iter().sum::<f64>() as i16
        })
    };
    for lead in 0..40 {
        let samples: Vec<_> =
            vec![0; lead].into_iter().chain(key(0)).chain([0; 320]).chain(key(7)).chain([0; 400]).collect();
        assert_eq!(detect(&samples), "55");
    }
}

#[test]
fn it_finds_no_digit_in_speech_and_music() {
    let (mut seconds, mut found) = (0, Vec::new());
    for file in speech::recordings() {
        let samples = speech::read(&file).unwrap_or_default();
        seconds += samples.len() / 8000;
        // The same audio 2.5 ms later meets the detector's looks differently.
        let keys = [0, 20].map(|skipped| detect(samples.get(skipped..).unwrap_or_default())).concat();
        found.extend((!keys.is_empty()).then(|| format!("{keys} in {}", file.display())));
    }
    println!("{} minutes", seconds / 60);
    assert!(seconds > 3000 && found.is_empty(), "{found:#?}");
}
