//! Finds the bulk delay of the echo, by correlating the two ends with their spectra flattened.

use tipring_hal::MAX_FRAME_SAMPLES;

use super::whitener::{ORDER, Whitener};
use crate::dsp::vector::Cpu;

/// What is kept of the correlation from frame to frame.
const MEMORY: f32 = 0.99;
const FRAMES_PER_LOOK: u32 = 4;
/// How far the peak's power must stand above the mean. Chance reaches about 15.
const PROMINENCE: f32 = 50.0;
/// After this many frames the line probably has no echo, and only every fourth frame is searched.
const EAGER_FRAMES: u32 = 1000;
/// A mean square of about -60 dBm0.
const QUIET: f32 = 250.0;

#[derive(Debug, Clone)]
pub struct DelayFinder {
    /// The far end, flattened and at an even level. The newest comes last.
    far: Vec<f32>,
    /// From the longest delay to the shortest.
    correlation: Vec<f32>,
    this_frame: Vec<f32>,
    frames: u32,
}

/// `samples` begins [`ORDER`] samples before `flat`. False if they are quiet.
#[inline(always)]
fn flatten(cpu: Cpu, samples: &[f32], flat: &mut [f32]) -> bool {
    Whitener::fitted_to(cpu, samples).apply(cpu, samples, flat);
    let is_loud = cpu.dot(&samples[ORDER..], &samples[ORDER..]) > QUIET * flat.len() as f32;
    let gain = if is_loud { 1.0 / (cpu.dot(flat, flat) + 1.0).sqrt() } else { 0.0 };
    flat.iter_mut().for_each(|value| *value *= gain);
    is_loud
}

impl DelayFinder {
    pub fn new(lags: usize, frame: usize) -> Self {
        Self {
            far: vec![0.0; lags + frame],
            correlation: vec![0.0; lags],
            this_frame: vec![0.0; lags],
            frames: 0,
        }
    }

    /// Takes one frame of each end, and now and then returns the delay in samples.
    #[inline(always)]
    pub fn search(&mut self, cpu: Cpu, far: &[f32], near: &[f32]) -> Option<usize> {
        let (length, lags) = (near.len() - ORDER, self.correlation.len());
        self.far.copy_within(length.., 0);
        flatten(cpu, &far[far.len() - near.len()..], &mut self.far[lags..]);
        let mut flat_near = [0.0; MAX_FRAME_SAMPLES];
        if !flatten(cpu, near, &mut flat_near[..length]) {
            return None;
        }
        self.frames = self.frames.wrapping_add(1);
        let is_look = self.frames.is_multiple_of(FRAMES_PER_LOOK);
        if self.frames > EAGER_FRAMES && !is_look {
            return None;
        }
        cpu.filter(&flat_near[..length], &self.far[1..], &mut self.this_frame);
        for (sum, latest) in self.correlation.iter_mut().zip(&self.this_frame) {
            // The offset keeps a decaying sum from becoming denormal, which is slow.
            *sum = *sum * MEMORY + latest + 1e-12;
        }
        if !is_look || self.frames < 3 * FRAMES_PER_LOOK {
            return None;
        }
        let peak = self.correlation.iter().fold(0, |peak, value| peak.max(value.abs().to_bits()));
        let stands_out = f32::from_bits(peak).powi(2) * lags as f32
            > PROMINENCE * cpu.dot(&self.correlation, &self.correlation);
        stands_out.then(|| self.correlation.iter().rev().position(|value| value.abs().to_bits() == peak))?
    }
}
