//! The non-linear processor: where nothing but residual echo is left, comfort noise takes its place.

use crate::dsp::noise::Noise;
use crate::dsp::saturate;

/// Frames for which the way stays open after the near end was last heard.
const HANGOVER: u8 = 15;
/// What is kept of the echo's envelope from frame to frame.
const DECAY: f32 = 0.6;
/// The noise estimate rises by 3 dB a second, and never above about -40 dBm0.
const NOISE_RISE: f32 = 1.007;
const MAX_NOISE: f32 = 26_000.0;

/// All levels are mean squares.
#[derive(Debug, Clone, Default)]
pub struct Suppressor {
    noise_level: Option<f32>,
    smoothed: f32,
    echo: f32,
    open_for: u8,
    closing: bool,
    closed: bool,
    noise: Noise,
}

impl Suppressor {
    /// Takes what the filter left, what it subtracted, and what it is expected to leave of that.
    pub fn observe(&mut self, left: f32, echo: f32, expected: f32) {
        self.smoothed =
            if self.noise_level.is_some() { 0.7 * self.smoothed + 0.3 * left + 1e-6 } else { left };
        let rise = if left > echo { NOISE_RISE } else { 1.0 };
        let noise =
            self.noise_level.map_or(MAX_NOISE, |level| level * rise + 1e-3).min(self.smoothed).min(MAX_NOISE);
        self.noise_level = Some(noise);
        self.echo = echo.max(self.echo * DECAY + 1e-6);
        // Without an echo there is nothing to suppress, however loud the far end is.
        let residue = (self.echo / 16.0).min((100.0 * expected).max(self.echo / 1000.0));
        let is_near_end = left > residue + 4.0 * noise + 1.0;
        self.open_for = if is_near_end { HANGOVER } else { self.open_for.saturating_sub(1) };
        self.closing = self.open_for == 0 && residue > noise / 4.0 + 0.1;
    }

    pub fn apply(&mut self, frame: &mut [i16]) {
        let was_closed = std::mem::replace(&mut self.closed, self.closing);
        if !was_closed && !self.closed {
            return;
        }
        // The lowest of many readings lies a little below their mean.
        let amplitude = (1.3 * self.noise_level.unwrap_or(0.0)).sqrt();
        let (from, to) = (f32::from(u8::from(was_closed)), f32::from(u8::from(self.closed)));
        let ramp = frame.len() as f32 / 4.0;
        for (index, sample) in frame.iter_mut().enumerate() {
            let share = from + (to - from) * (index as f32 / ramp).min(1.0);
            *sample = saturate(f32::from(*sample) * (1.0 - share) + share * amplitude * self.noise.sample());
        }
    }
}
