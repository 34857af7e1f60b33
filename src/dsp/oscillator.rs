//! Sine sources.

use std::f32::consts::TAU;

use tipring_hal::SampleRate;

use super::Dbm0;

/// A rotating phasor. The default is silent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Oscillator {
    phasor: (f32, f32),
    step: (f32, f32),
    amplitude: f32,
}

impl Oscillator {
    /// Starts at a zero crossing, so without a click.
    pub fn new(hz: f32, level: Dbm0, rate: SampleRate) -> Self {
        let mut oscillator = Self { phasor: (1.0, 0.0), step: (1.0, 0.0), amplitude: level.amplitude() };
        oscillator.retune(hz, rate);
        oscillator
    }

    /// Changes the frequency with no jump in phase.
    pub fn retune(&mut self, hz: f32, rate: SampleRate) {
        let (sin, cos) = (TAU * hz / rate.hz() as f32).sin_cos();
        self.step = (cos, sin);
    }

    pub fn sample(&mut self) -> f32 {
        let ((x, y), (cos, sin)) = (self.phasor, self.step);
        // One Newton step towards length 1 stops rounding errors from piling up.
        let correction = 1.5 - 0.5 * (x * x + y * y);
        self.phasor = ((x * cos - y * sin) * correction, (x * sin + y * cos) * correction);
        y * self.amplitude
    }
}

/// One sine, or two at once. The default is silent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Chord([Oscillator; 2]);

impl Chord {
    /// `level` applies to each frequency. Any beyond the second is ignored.
    pub fn new(hz: &[f32], level: Dbm0, rate: SampleRate) -> Self {
        let mut chord = Self::default();
        for (voice, &hz) in chord.0.iter_mut().zip(hz) {
            *voice = Oscillator::new(hz, level, rate);
        }
        chord
    }

    pub fn sample(&mut self) -> f32 {
        self.0.iter_mut().map(Oscillator::sample).sum()
    }

    /// Overwrites `samples`.
    pub fn fill(&mut self, samples: &mut [i16]) {
        samples.fill_with(|| super::saturate(self.sample()));
    }
}
