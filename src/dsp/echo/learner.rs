//! Estimates the echo path: a Kalman filter for each frequency (after Enzner and Vary, 2006).
//!
//! Each bin knows how uncertain its estimate is, and how much of the error is noise or the near
//! talker. So it leaps where it knows nothing, and creeps where a step would do harm. Every frame it
//! looks again at the last 32 ms, with both ends flattened alike so that the strong notes of speech
//! do not leak into other bins. That is what makes it quick.

use std::sync::Arc;

use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::whitener::Whitener;
use crate::dsp::vector::Cpu;

/// Of an estimate that knows nothing: the square of the strongest echo to expect.
const FULL_UNCERTAINTY: f32 = 0.19;
/// How far the path may wander in a frame, as a share of its energy.
const WANDER: f32 = 4e-6;
const STEP: f32 = 0.9;
/// The share of a bin's uncertainty that one frame can remove.
const LEARNED: f32 = 0.082;
/// What a bin's excitation takes from the mean of all, since the window smears them together.
const MEAN_SHARE: f32 = 0.24;
/// The disturbance is this many times the error's mean over the last third of a second, and this
/// frame's own error too, so that the near talker's first syllable counts already.
const DISTURBANCE_WEIGHT: f32 = 3.3;
const DISTURBANCE_MEMORY: f32 = 0.97;
/// The power of the rounding noise in a bin.
const LEAST_DISTURBANCE: f32 = 10.0;

pub struct Learner {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    /// From the longest delay to the shortest.
    taps: Vec<f32>,
    response: Vec<Complex32>,
    uncertainty: Vec<f32>,
    /// The least uncertainty to act on.
    suspicion: f32,
    disturbance: Vec<f32>,
    excitation: Vec<f32>,
    far: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    signal: Vec<f32>,
    scratch: Vec<Complex32>,
}

impl std::fmt::Debug for Learner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Learner").finish_non_exhaustive()
    }
}

impl Learner {
    pub fn new(taps: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(2 * taps), planner.plan_fft_inverse(2 * taps));
        Self {
            taps: vec![0.0; taps],
            response: forward.make_output_vec(),
            uncertainty: vec![FULL_UNCERTAINTY; taps + 1],
            suspicion: 0.0,
            disturbance: vec![0.0; taps + 1],
            excitation: vec![0.0; taps + 3],
            far: forward.make_output_vec(),
            spectrum: forward.make_output_vec(),
            signal: forward.make_input_vec(),
            scratch: vec![Complex32::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())],
            forward,
            inverse,
        }
    }

    pub fn taps(&self) -> &[f32] {
        &self.taps
    }

    pub fn set_taps(&mut self, taps: &[f32]) {
        self.taps.copy_from_slice(taps);
        self.transform_taps();
    }

    /// Says that the estimate may be off by this share of the far end's energy.
    pub fn doubt(&mut self, share: f32) {
        self.uncertainty
            .iter_mut()
            .for_each(|uncertainty| *uncertainty = uncertainty.max(share * FULL_UNCERTAINTY));
    }

    /// Like [`doubt`](Self::doubt), but it leaves no trace once it is taken back.
    pub fn suspect(&mut self, share: f32) {
        self.suspicion = share * FULL_UNCERTAINTY;
    }

    #[inline(always)]
    fn transform_taps(&mut self) {
        let (head, tail) = self.signal.split_at_mut(self.taps.len());
        head.iter_mut().zip(self.taps.iter().rev()).for_each(|(slot, tap)| *slot = *tap);
        tail.fill(0.0);
        let _ = self.forward.process_with_scratch(&mut self.signal, &mut self.response, &mut self.scratch);
    }

    /// From `spectrum` to `signal`, too large by its length.
    #[inline(always)]
    fn transform_back(&mut self) {
        (self.spectrum[0].im, self.spectrum[self.taps.len()].im) = (0.0, 0.0);
        let _ = self.inverse.process_with_scratch(&mut self.spectrum, &mut self.signal, &mut self.scratch);
    }

    /// `far` is twice as long as the filter and `near` once, after the whitener's lead.
    #[inline(always)]
    pub fn learn(&mut self, cpu: Cpu, far: &[f32], near: &[f32]) {
        let (length, scale) = (self.taps.len(), 1.0 / self.signal.len() as f32);
        let whitener = Whitener::fitted_to(cpu, &far[length / 2..]);
        whitener.apply(cpu, far, &mut self.signal);
        let _ = self.forward.process_with_scratch(&mut self.signal, &mut self.far, &mut self.scratch);
        for (echo, (far, response)) in self.spectrum.iter_mut().zip(self.far.iter().zip(&self.response)) {
            *echo = far * response;
        }
        self.transform_back();
        let (stale, errors) = self.signal.split_at_mut(length);
        whitener.apply(cpu, near, stale);
        for (slot, near) in errors.iter_mut().zip(stale) {
            *slot = std::mem::take(near) - *slot * scale;
        }
        let _ = self.forward.process_with_scratch(&mut self.signal, &mut self.spectrum, &mut self.scratch);

        for (slot, far) in self.excitation[1..].iter_mut().zip(&self.far) {
            *slot = far.norm_sqr();
        }
        let floor = MEAN_SHARE * self.excitation.iter().sum::<f32>() / length as f32;
        let bins = ..=length;
        let (below, own, above) =
            (&self.excitation[bins], &self.excitation[1..][bins], &self.excitation[2..][bins]);
        let (error, far, response) = (&mut self.spectrum[bins], &self.far[bins], &self.response[bins]);
        let (disturbance, uncertainty) = (&mut self.disturbance[bins], &mut self.uncertainty[bins]);
        for bin in 0..length + 1 {
            let (excitation, power) =
                ((below[bin] + own[bin] + above[bin]) * (1.0 / 3.0) + floor, error[bin].norm_sqr());
            disturbance[bin] += (1.0 - DISTURBANCE_MEMORY) * (power - disturbance[bin]);
            let noise = DISTURBANCE_WEIGHT * disturbance[bin] + power + LEAST_DISTURBANCE;
            let assumed = uncertainty[bin].max(self.suspicion);
            let trust = assumed / (assumed * excitation + noise);
            error[bin] *= far[bin].conj() * (STEP * trust);
            uncertainty[bin] *= 1.0 - (LEARNED * trust * own[bin]).min(0.5);
            uncertainty[bin] += WANDER * response[bin].norm_sqr() + 1e-10;
        }
        self.transform_back();
        for (tap, change) in self.taps.iter_mut().rev().zip(&self.signal) {
            *tap += change * scale;
        }
        self.transform_taps();
    }
}
