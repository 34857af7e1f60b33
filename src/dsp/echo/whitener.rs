//! Flattens the spectrum of speech by linear prediction.

use crate::dsp::vector::{Cpu, LANES};

pub const ORDER: usize = 8;
/// Limits the flattening to about 27 dB, beyond which it would only raise noise.
const NOISE_FLOOR: f32 = 2e-3;

/// The taps of the prediction error filter, the oldest sample's first.
#[derive(Debug, Clone, Copy)]
pub struct Whitener([f32; ORDER + 1]);

impl Whitener {
    /// By the recursion of Levinson and Durbin.
    #[inline(always)]
    pub fn fitted_to(cpu: Cpu, samples: &[f32]) -> Self {
        // A taper keeps the correlations positive definite and the edges from smearing the spectrum.
        let mut tapered = [0.0; 2 * 352 + ORDER + LANES];
        let length = samples.len().min(2 * 352) / LANES * LANES;
        let slope = 2.0 / length as f32;
        for (index, (slot, sample)) in tapered.iter_mut().zip(&samples[samples.len() - length..]).enumerate()
        {
            let position = index as i32 as f32 * slope - 1.0;
            *slot = sample * (1.0 - position * position);
        }
        let mut correlations = [0.0; ORDER + 1];
        for (lag, correlation) in correlations.iter_mut().enumerate() {
            *correlation = cpu.dot(&tapered[..length], &tapered[lag..]);
        }
        let mut error = correlations[0] * (1.0 + NOISE_FLOOR) + 1.0;
        let mut taps = [0.0; ORDER + 1];
        taps[0] = 1.0;
        for order in 1..=ORDER {
            let reflection = (-(0..order).map(|tap| taps[tap] * correlations[order - tap]).sum::<f32>()
                / error)
                .clamp(-0.999, 0.999);
            let before = taps;
            for tap in 1..=order {
                taps[tap] += reflection * before[order - tap];
            }
            error *= 1.0 - reflection * reflection;
        }
        taps.reverse();
        Self(taps)
    }

    /// `input` begins [`ORDER`] samples before `output`.
    #[inline(always)]
    pub fn apply(&self, cpu: Cpu, input: &[f32], output: &mut [f32]) {
        cpu.filter(&self.0, input, output);
    }
}
