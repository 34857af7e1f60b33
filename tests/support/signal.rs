//! Making and measuring sines.

use std::f64::consts::TAU;

#[expect(clippy::approx_constant, reason = "full scale is +3.14 dBm0")]
pub fn amplitude(dbm0: f64) -> f64 {
    32767.0 * 10f64.powf((dbm0 - 3.14) / 20.0)
}

/// Sample `index` of a sine.
pub fn sine(hz: f64, dbm0: f64, rate: u32, index: u64) -> f64 {
    amplitude(dbm0) * (TAU * (hz * index as f64 / f64::from(rate)).fract()).sin()
}

/// The row's and the column's frequency (ITU-T Q.23).
pub fn key_hz(key: char) -> [f64; 2] {
    let place = "123A456B789C*0#D".find(key).unwrap();
    [[697.0, 770.0, 852.0, 941.0][place / 4], [1209.0, 1336.0, 1477.0, 1633.0][place % 4]]
}

pub fn power(samples: &[i16]) -> f64 {
    samples.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / samples.len().max(1) as f64
}

pub fn dbm0(power: f64) -> f64 {
    10.0 * (2.0 * power.max(1e-9)).log10() - 20.0 * amplitude(0.0).log10()
}

/// The level of one frequency, through a Hann window.
pub fn level_at(samples: &[i16], hz: f64, rate: u32) -> f64 {
    let length = samples.len().max(1) as f64;
    let (twice_cosine, twice_window_cosine) =
        (2.0 * (TAU * hz / f64::from(rate)).cos(), 2.0 * (TAU / length).cos());
    let (mut last, mut before, mut window) = (0.0, 0.0, (1.0, twice_window_cosine / 2.0));
    for &sample in samples {
        (last, before) = (f64::from(sample) * (1.0 - window.0) + twice_cosine * last - before, last);
        window = (twice_window_cosine * window.0 - window.1, window.0);
    }
    dbm0(2.0 * (last * last + before * before - twice_cosine * last * before) / (length * length))
}

/// Runs of equal values, each with its length.
pub fn runs<T: PartialEq + Copy>(values: &[T]) -> Vec<(T, usize)> {
    values.chunk_by(|one, next| one == next).map(|run| (run[0], run.len())).collect()
}

/// The keys in a recording, found by their two levels alone.
pub fn keys_in(samples: &[i16], rate: u32) -> String {
    let key_in = |block: &[i16]| {
        "123A456B789C*0#D"
            .chars()
            .find(|&key| key_hz(key).iter().all(|&hz| level_at(block, hz, rate) > -14.0))
    };
    let blocks: Vec<_> =
        samples.windows(rate as usize / 40).step_by(rate as usize / 200).map(key_in).collect();
    runs(&blocks).into_iter().filter_map(|(key, _)| key).collect()
}
