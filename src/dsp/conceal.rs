//! Packet loss concealment at 8 kHz: the last pitch period is repeated, and fades away.

use super::saturate;

/// Pitch periods from 400 Hz down to 66 Hz.
const PERIODS: std::ops::RangeInclusive<usize> = 20..=120;
/// The stretch that is compared to find the period: 20 ms.
const MATCH_LENGTH: usize = 160;
const HISTORY: usize = *PERIODS.end() + MATCH_LENGTH;
/// Full level for 10 ms, then down to silence within 50 ms more.
const HOLD: usize = 80;
const FADE: usize = 400;
/// The cross-fade back into real audio: 4 ms.
const BLEND: usize = 32;

#[derive(Debug, Clone, Copy)]
struct Gap {
    period: usize,
    filled: usize,
}

#[derive(Debug, Clone)]
pub struct Concealer {
    history: [i16; HISTORY],
    gap: Option<Gap>,
}

impl Default for Concealer {
    fn default() -> Self {
        Self { history: [0; _], gap: None }
    }
}

impl Concealer {
    /// Takes note of real audio, and smooths its start if it ends a gap.
    pub fn pass(&mut self, samples: &mut [i16]) {
        if let Some(mut gap) = self.gap.take() {
            for (index, sample) in samples.iter_mut().take(BLEND).enumerate() {
                let share = (index + 1) as f32 / (BLEND + 1) as f32;
                *sample = saturate(share * f32::from(*sample) + (1.0 - share) * self.extrapolate(&mut gap));
            }
        }
        let recent = &samples[samples.len().saturating_sub(HISTORY)..];
        self.history.copy_within(recent.len().., 0);
        self.history[HISTORY - recent.len()..].copy_from_slice(recent);
    }

    /// Stands in for missing audio.
    pub fn fill(&mut self, samples: &mut [i16]) {
        let mut gap = self.gap.unwrap_or_else(|| Gap { period: self.pitch_period(), filled: 0 });
        samples.fill_with(|| saturate(self.extrapolate(&mut gap)));
        self.gap = Some(gap);
    }

    /// Says that audio was cut out here, so that what follows is blended in.
    pub fn splice(&mut self) {
        self.fill(&mut []);
    }

    fn extrapolate(&self, gap: &mut Gap) -> f32 {
        let gain = 1.0 - gap.filled.saturating_sub(HOLD).min(FADE) as f32 / FADE as f32;
        let sample = self.history[HISTORY - gap.period + gap.filled % gap.period];
        gap.filled = gap.filled.saturating_add(1);
        gain * f32::from(sample)
    }

    fn pitch_period(&self) -> usize {
        let recent = &self.history[HISTORY - MATCH_LENGTH..];
        let difference = |period: &usize| -> u32 {
            let earlier = &self.history[HISTORY - MATCH_LENGTH - period..];
            recent.iter().zip(earlier).map(|(&now, &then)| u32::from(now.abs_diff(then))).sum()
        };
        PERIODS.min_by_key(difference).unwrap_or(*PERIODS.end())
    }
}
