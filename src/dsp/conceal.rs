//! Packet loss concealment.
//!
//! The last pitch period is repeated, and fades away. Once the audio after the gap is known, the
//! period is morphed into that audio's first one instead, arriving in phase with it.
//!
//! Lengths are given in samples at 8 kHz, and doubled at 16 kHz.

use std::ops::RangeInclusive;

use tipring_hal::SampleRate;

use super::{saturate, vector};

/// From 400 Hz down to 66 Hz.
const PERIODS: RangeInclusive<usize> = 20..=120;
/// The stretch that is compared to find the period.
const MATCH_LENGTH: usize = 80;
const HISTORY: usize = 240;
/// Of the audio after a gap.
const LOOK_AHEAD: usize = 160;
/// Full level for 10 ms, then down to silence within 50 ms more.
const HOLD: usize = 80;
const FADE: usize = 400;
/// The cross-fade back into real audio.
const BLEND: usize = 32;
const MAX_CYCLE: usize = 2 * *PERIODS.end();

/// One period of a voice, made to loop without a click.
#[derive(Debug, Clone, Copy)]
struct Cycle {
    samples: [f32; MAX_CYCLE],
    length: usize,
}

impl Cycle {
    /// From the end of `audio`.
    fn ending(audio: &[f32], scale: usize) -> Self {
        let longest = (PERIODS.end() * scale).min(audio.len() * 3 / 4);
        let length = vector::run(
            #[inline(always)]
            |cpu| {
                let (mut best, mut best_score) = (longest, f32::MIN);
                for period in PERIODS.start() * scale..=longest {
                    let compared = (MATCH_LENGTH * scale).max(period).min(audio.len() - period) / 8 * 8;
                    let (recent, earlier) = (
                        &audio[audio.len() - compared..],
                        &audio[audio.len() - compared - period..][..compared],
                    );
                    let score = cpu.dot(recent, earlier)
                        / (cpu.dot(recent, recent) * cpu.dot(earlier, earlier) + 1.0).sqrt();
                    if score > best_score + 0.002 {
                        (best, best_score) = (period, score);
                    }
                }
                best
            },
        );
        let mut samples = [0.0; MAX_CYCLE];
        let start = audio.len() - length;
        samples[..length].copy_from_slice(&audio[start..]);
        // The step between the real end and the sample before the period is spread over its start.
        let (step, reach) = (audio[audio.len() - 1] - audio[start - 1], length / 4);
        (0..reach).for_each(|index| samples[index] += step * (reach - index) as f32 / (reach + 1) as f32);
        Self { samples, length }
    }

    /// `phase` counts periods.
    fn at(&self, phase: f32) -> f32 {
        let position = phase.rem_euclid(1.0) * self.length as f32;
        let (index, fraction) = (position as usize % self.length, position.fract());
        self.samples[index] * (1.0 - fraction) + self.samples[(index + 1) % self.length] * fraction
    }
}

/// The way from the cycle before a gap to the cycle after it.
#[derive(Debug, Clone, Copy)]
struct Bridge {
    after: Cycle,
    /// In samples: where in the gap the bridge begins, and how long it is.
    start: usize,
    length: usize,
    /// The periods that it spans.
    turns: f32,
}

#[derive(Debug, Clone, Copy)]
struct Gap {
    before: Cycle,
    filled: usize,
    bridge: Option<Bridge>,
}

#[derive(Debug, Clone)]
pub struct Concealer {
    scale: usize,
    history: [i16; 2 * HISTORY],
    gap: Option<Gap>,
}

impl Concealer {
    pub fn new(rate: SampleRate) -> Self {
        Self { scale: rate.hz() as usize / 8000, history: [0; _], gap: None }
    }

    /// Takes note of real audio, and smooths its start if it ends a gap.
    pub fn pass(&mut self, samples: &mut [i16]) {
        let is_seamless =
            |gap: &Gap| gap.bridge.is_some_and(|bridge| bridge.start + bridge.length == gap.filled);
        if let Some(mut gap) = self.gap.take().filter(|gap| !is_seamless(gap)) {
            let blend = BLEND * self.scale;
            for (index, sample) in samples.iter_mut().take(blend).enumerate() {
                let share = (index + 1) as f32 / (blend + 1) as f32;
                *sample = saturate(share * f32::from(*sample) + (1.0 - share) * gap.next(self.scale));
            }
        }
        self.remember(samples);
    }

    fn remember(&mut self, samples: &[i16]) {
        let history = &mut self.history[..HISTORY * self.scale];
        let recent = &samples[samples.len().saturating_sub(history.len())..];
        history.copy_within(recent.len().., 0);
        let start = history.len() - recent.len();
        history[start..].copy_from_slice(recent);
    }

    fn open_gap(&mut self) -> &mut Gap {
        let (history, scale) = (&self.history, self.scale);
        self.gap.get_or_insert_with(|| Gap {
            before: Cycle::ending(&history.map(f32::from)[..HISTORY * scale], scale),
            filled: 0,
            bridge: None,
        })
    }

    /// Stands in for missing audio.
    pub fn fill(&mut self, samples: &mut [i16]) {
        let scale = self.scale;
        let gap = self.open_gap();
        if gap.bridge.is_none() && gap.filled >= (HOLD + FADE) * scale {
            samples.fill(0);
        } else {
            samples.fill_with(|| saturate(gap.next(scale)));
        }
        self.remember(samples);
    }

    /// Says that audio was cut out here, so that what follows is blended in.
    pub fn splice(&mut self) {
        self.open_gap();
    }

    pub fn knows_what_follows(&self) -> bool {
        self.gap.is_some_and(|gap| gap.bridge.is_some())
    }

    /// Says that the gap ends after `length` more samples, and with what.
    pub fn expect(&mut self, length: usize, following: &[i16]) {
        let scale = self.scale;
        let following = &following[..following.len().min(LOOK_AHEAD * scale)];
        if following.len() < MATCH_LENGTH * scale {
            return;
        }
        let mut backwards = [0.0; 2 * LOOK_AHEAD];
        backwards.iter_mut().zip(following.iter().rev()).for_each(|(slot, &sample)| *slot = sample.into());
        let mut after = Cycle::ending(&backwards[..following.len()], scale);
        after.samples[..after.length].reverse();

        let gap = self.open_gap();
        let before = &gap.before;
        let likeness = |shift: usize| -> f32 {
            let looped = before.samples[..before.length].iter().cycle().skip(shift);
            looped
                .zip(following)
                .take(before.length.max(40 * scale))
                .map(|(&ours, &theirs)| ours * f32::from(theirs))
                .sum()
        };
        let shift = (0..before.length)
            .map(|shift| (likeness(shift), shift))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        let offset = (shift as f32 - gap.filled as f32) / before.length as f32;
        // One of the two periods may be a multiple of the true one.
        let ratio = after.length as f32 / before.length as f32;
        let mean_period =
            before.length as f32 * if (0.8..1.25).contains(&ratio) { (1.0 + ratio) / 2.0 } else { 1.0 };
        let natural = length as f32 / mean_period;
        let aligned = offset + (natural - offset).round();
        let turns = if (aligned - natural).abs() < 0.15 * natural { aligned } else { natural };
        gap.bridge = Some(Bridge { after, start: gap.filled, length, turns });
    }
}

impl Gap {
    fn next(&mut self, scale: usize) -> f32 {
        let fading = |distance: usize| {
            1.0 - distance.saturating_sub(HOLD * scale).min(FADE * scale) as f32 / (FADE * scale) as f32
        };
        let position = self.filled;
        self.filled += 1;
        let period = self.before.length as f32;
        let Some(Bridge { after, start, length, turns }) =
            self.bridge.as_ref().filter(|bridge| position < bridge.start + bridge.length)
        else {
            return fading(position) * self.before.samples[position % self.before.length];
        };
        let progress = (position - start) as f32 / *length as f32;
        let remaining = start + length - position;
        // The cycle after the gap is stretched as the one before it is, and back to its own at the end.
        let stretch = 1.0 + (turns * period / *length as f32 - 1.0) * (1.0 - progress);
        let forwards = fading(position) * self.before.at(*start as f32 / period + turns * progress);
        let backwards = fading(remaining) * after.at(-(remaining as f32) * stretch / after.length as f32);
        forwards * (1.0 - progress) + backwards * progress
    }
}
