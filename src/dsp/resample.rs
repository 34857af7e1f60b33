//! Sample rate conversion.

use std::f32::consts::PI;

use tipring_hal::{MAX_FRAME_SAMPLES, SampleRate};

use super::{saturate, vector};

/// A low-pass impulse response, `offset` samples from its centre, with a Blackman window that
/// reaches `reach` samples to each side. `cutoff` is a fraction of half the sample rate.
fn low_pass(offset: f32, cutoff: f32, reach: f32) -> f32 {
    let angle = PI * offset * cutoff;
    let sinc = if angle.abs() < 1e-6 { 1.0 } else { angle.sin() / angle };
    let position = PI * (offset / reach).clamp(-1.0, 1.0);
    cutoff * sinc * (0.42 + 0.5 * position.cos() + 0.08 * (2.0 * position).cos())
}

/// Flat to 3.4 kHz and 60 dB down from 4.7 kHz, for 2 ms of delay.
const TAPS: usize = 64;

/// Carries a stream of frames between the two line rates. Frames at the same rate pass unchanged.
#[derive(Debug, Clone)]
pub struct RateConverter {
    taps: [f32; TAPS],
    /// At 16 kHz: the filter's memory, then the current frame.
    history: [f32; TAPS + MAX_FRAME_SAMPLES],
}

impl Default for RateConverter {
    fn default() -> Self {
        let centre = (TAPS - 1) as f32 / 2.0;
        Self {
            taps: std::array::from_fn(|tap| low_pass(tap as f32 - centre, 0.5, centre + 1.0)),
            history: [0.0; _],
        }
    }
}

impl RateConverter {
    /// The lengths of the two frames give their rates.
    pub fn convert(&mut self, input: &[i16], output: &mut [i16]) {
        if input.len() == output.len() {
            return output.copy_from_slice(input);
        }
        self.history.copy_within(MAX_FRAME_SAMPLES.., 0);
        self.history[TAPS..].fill(0.0);
        let spacing = MAX_FRAME_SAMPLES / input.len();
        for (slot, &sample) in self.history[TAPS..].iter_mut().step_by(spacing).zip(input) {
            *slot = f32::from(sample) * spacing as f32;
        }
        let windows = self.history[1..].windows(TAPS).step_by(MAX_FRAME_SAMPLES / output.len());
        vector::run(
            #[inline(always)]
            |cpu| {
                for (sample, window) in output.iter_mut().zip(windows) {
                    *sample = saturate(cpu.dot(window, &self.taps));
                }
            },
        );
    }
}

/// Converts a whole recording to a line rate. It allocates, so it is not for the audio loop.
pub fn convert_recording(samples: &[f32], from_hz: u32, to: SampleRate) -> Vec<i16> {
    const ZERO_CROSSINGS: f32 = 16.0;
    const TABLE_STEPS: f32 = 256.0;
    if from_hz == to.hz() {
        return samples.iter().copied().map(saturate).collect();
    }
    let step = f64::from(from_hz) / f64::from(to.hz());
    let cutoff = (0.95 / step).min(0.95) as f32;
    let reach = ZERO_CROSSINGS / cutoff;
    let table: Vec<f32> = (0..=(reach * TABLE_STEPS) as usize)
        .map(|index| low_pass(index as f32 / TABLE_STEPS, cutoff, reach))
        .collect();
    let interpolate = |index: usize| {
        let centre = index as f64 * step;
        let first = (centre - f64::from(reach)).ceil().max(0.0) as usize;
        let weights =
            (first..).map_while(|at| table.get(((at as f64 - centre).abs() as f32 * TABLE_STEPS) as usize));
        saturate(samples[first..].iter().zip(weights).map(|(sample, weight)| sample * weight).sum())
    };
    (0..(samples.len() as f64 / step) as usize).map(interpolate).collect()
}
