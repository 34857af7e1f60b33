//! Converts between any two rates, sample by sample, with 2 ms of delay on an 8 kHz line.

use std::f32::consts::PI;

/// Of the slower rate, to each side of the centre.
const REACH: usize = 16;

#[derive(Debug)]
pub struct Resampler {
    /// For each of `up` phases, the taps from the oldest sample to the newest.
    phases: Vec<Vec<f32>>,
    down: usize,
    phase: usize,
    /// Every sample stands twice, so that the latest ones always lie in a row.
    history: Vec<f32>,
    oldest: usize,
}

fn greatest_common_divisor(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

impl Resampler {
    pub fn new(from_hz: u32, to_hz: u32) -> Self {
        let divisor = greatest_common_divisor(from_hz, to_hz).max(1);
        let (up, down) = ((to_hz / divisor) as usize, (from_hz / divisor) as usize);
        let cutoff = (up as f32 / down as f32).min(1.0);
        let taps = if up == down { 1 } else { 2 * (REACH as f32 / cutoff).ceil() as usize };
        // A sinc under a Blackman window.
        let weight = |offset: f32| {
            let (angle, edge) = (PI * offset * cutoff, 2.0 * PI * offset / taps as f32);
            let sinc = if angle.abs() < 1e-6 { 1.0 } else { angle.sin() / angle };
            cutoff * sinc * (0.42 + 0.5 * edge.cos() + 0.08 * (2.0 * edge).cos())
        };
        let centre = ((taps - 1) / 2) as f32;
        let phase = |phase: usize| {
            (0..taps).map(|tap| weight(tap as f32 - centre - phase as f32 / up as f32)).collect()
        };
        Self { phases: (0..up).map(phase).collect(), down, phase: 0, history: vec![0.0; 2 * taps], oldest: 0 }
    }

    pub fn push(&mut self, sample: f32, mut emit: impl FnMut(f32)) {
        let taps = self.history.len() / 2;
        (self.history[self.oldest], self.history[self.oldest + taps]) = (sample, sample);
        self.oldest = (self.oldest + 1) % taps;
        while let Some(weights) = self.phases.get(self.phase) {
            emit(
                weights
                    .iter()
                    .zip(&self.history[self.oldest..])
                    .map(|(weight, sample)| weight * sample)
                    .sum(),
            );
            self.phase += self.down;
        }
        self.phase -= self.phases.len();
    }
}
