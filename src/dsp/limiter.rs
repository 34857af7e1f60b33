//! Brings a sum of voices back into the range of a sample without clipping it.
//!
//! The gain drops to fit each frame's peak and recovers over a few hundred milliseconds, so loud
//! passages get quieter instead of distorted. A signal that fits passes unchanged.

use super::saturate;

/// Gain regained in each frame.
const RECOVERY: f32 = 0.01;

#[derive(Debug, Clone)]
pub struct Limiter {
    gain: f32,
}

impl Default for Limiter {
    fn default() -> Self {
        Self { gain: 1.0 }
    }
}

impl Limiter {
    /// Writes the sum of two frames to `out`.
    pub fn mix(&mut self, first: &[i16], second: &[i16], out: &mut [i16]) {
        let sums = || first.iter().zip(second).map(|(&a, &b)| i32::from(a) + i32::from(b));
        let peak = sums().map(i32::abs).max().unwrap_or(0).max(1);
        let fitting = f32::from(i16::MAX) / peak as f32;
        let from = self.gain.min(fitting);
        self.gain = (self.gain + RECOVERY).min(fitting).min(1.0);
        let slope = (self.gain - from) / out.len() as f32;
        for (index, (sample, sum)) in out.iter_mut().zip(sums()).enumerate() {
            *sample = saturate(sum as f32 * (from + slope * index as f32));
        }
    }
}
