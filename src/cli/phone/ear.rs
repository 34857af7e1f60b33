//! Names what the earpiece is playing, by its frequencies and its cadence.

use std::collections::VecDeque;
use std::f32::consts::TAU;
use std::fmt;
use std::time::Duration;

use tipring_hal::{FRAME, SampleRate};

use crate::base::Tone;
use crate::dsp::Dbm0;
use crate::dsp::tone::{Pattern, Segment};
use crate::media::ToneSet;

/// Long enough to tell 400 Hz from 425.
const WINDOW_FRAMES: usize = 4;
const QUIET: Dbm0 = Dbm0(-50.0);
const TOLERANCE: Duration = Duration::from_millis(25);
/// By then, every cadence that begins like a steady tone has shown a pause.
const STEADY: Duration = Duration::from_millis(2100);
const MAX_STRETCHES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Heard {
    Silence,
    Tone(Tone),
    /// It is too early to say which.
    SomeTone,
    Sound,
}

impl fmt::Display for Heard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Silence => f.write_str("silence"),
            Self::Tone(tone) => tone.fmt(f),
            Self::SomeTone => f.write_str("a tone"),
            Self::Sound => f.write_str("voice or music"),
        }
    }
}

/// The share of the power that lies at this frequency.
pub fn share_at(samples: &[i16], hz: f32, rate: SampleRate) -> f32 {
    let twice_cosine = 2.0 * (TAU * hz / rate.hz() as f32).cos();
    let (last, before) = samples
        .iter()
        .fold((0.0, 0.0), |(last, before), &sample| (f32::from(sample) + twice_cosine * last - before, last));
    let energy: f32 = samples.iter().map(|&sample| f32::from(sample).powi(2)).sum();
    2.0 * (last * last + before * before - twice_cosine * last * before)
        / (samples.len() as f32 * energy + 1.0)
}

#[derive(Debug)]
pub struct Ear {
    rate: SampleRate,
    patterns: Vec<(Tone, Pattern)>,
    chords: Vec<Vec<f32>>,
    window: Vec<i16>,
    /// The latest last. The frequencies are empty for silence, and None for any other sound.
    stretches: VecDeque<(Option<Vec<f32>>, Duration)>,
    /// Sound that is not known yet, and may be the start of the next chord.
    unclear: Duration,
}

/// The silence after a tone that ends is part of how it is known.
fn with_its_end(mut pattern: Pattern) -> Pattern {
    pattern
        .intro
        .extend(pattern.cycle.is_empty().then(|| Segment { hz: Default::default(), length: STEADY }));
    pattern
}

impl Ear {
    pub fn new(rate: SampleRate, countries: &[ToneSet]) -> Self {
        let patterns: Vec<_> = countries
            .iter()
            .flat_map(|tones| Tone::ALL.map(|tone| (tone, with_its_end(tones.pattern(tone).clone()))))
            .collect();
        let mut chords = Vec::new();
        for segment in patterns.iter().flat_map(|(_, pattern)| pattern.intro.iter().chain(&pattern.cycle)) {
            chords.extend(
                Some(segment.hz.to_vec()).filter(|chord| !chord.is_empty() && !chords.contains(chord)),
            );
        }
        Self {
            rate,
            patterns,
            chords,
            window: vec![0; WINDOW_FRAMES * rate.frame_samples()],
            stretches: VecDeque::new(),
            unclear: Duration::ZERO,
        }
    }

    /// For when the handset is lifted, or R is pressed.
    pub fn forget(&mut self) {
        self.stretches.clear();
    }

    pub fn listen(&mut self, frame: &[i16]) {
        self.window.drain(..frame.len());
        self.window.extend(frame);
        let purity = |chord: &Vec<f32>| {
            let shares: Vec<_> = chord.iter().map(|&hz| share_at(&self.window, hz, self.rate)).collect();
            if shares.iter().all(|&share| share > 0.3) { shares.iter().sum() } else { 0.0f32 }
        };
        let chord = match Dbm0::of(frame) < QUIET {
            true => Some(Vec::new()),
            false => self
                .chords
                .iter()
                .map(|chord| (purity(chord), chord))
                .filter(|(purity, _)| (0.8..1.3).contains(purity))
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .map(|(_, chord)| chord.clone()),
        };
        self.unclear += FRAME;
        if chord.is_none() && self.unclear <= FRAME * WINDOW_FRAMES as u32 {
            return;
        }
        let length = std::mem::take(&mut self.unclear);
        match self.stretches.back_mut() {
            Some((same, total)) if *same == chord => *total += length,
            // The wait for the first sound is no pause of its cadence.
            None if chord.as_deref() == Some(&[]) => {}
            _ => self.stretches.push_back((chord, length)),
        }
        if self.stretches.len() > MAX_STRETCHES {
            self.stretches.pop_front();
        }
    }

    /// For how long the latest stretches fit the pattern, if it is at `position` now.
    fn fit(&self, pattern: &Pattern, position: usize) -> Duration {
        let (mut total, mut has_sound) = (Duration::ZERO, false);
        for (age, ((chord, length), place)) in
            self.stretches.iter().rev().zip((0..=position).rev()).enumerate()
        {
            let Some(segment) =
                pattern.segment(place).filter(|segment| chord.as_deref() == Some(&segment.hz))
            else {
                break;
            };
            let is_steady = pattern.cycle.len() == 1 && place == pattern.intro.len();
            let fits = is_steady
                || (*length <= segment.length + TOLERANCE
                    && (age == 0 || *length + TOLERANCE >= segment.length));
            if !fits {
                break;
            }
            (total, has_sound) = (total + *length, has_sound || !segment.hz.is_empty());
        }
        if has_sound { total } else { Duration::ZERO }
    }

    pub fn heard(&self) -> Heard {
        let positions = |pattern: &Pattern| {
            0..pattern.intro.len() + if pattern.cycle.len() == 1 { 1 } else { 3 * pattern.cycle.len() }
        };
        let best_fit = |(tone, pattern): &(Tone, Pattern)| {
            (positions(pattern).map(|position| self.fit(pattern, position)).max().unwrap_or_default(), *tone)
        };
        let fits: Vec<_> = self.patterns.iter().map(best_fit).collect();
        let longest = fits.iter().map(|&(length, _)| length).max().unwrap_or_default();
        let mut best: Vec<_> =
            fits.iter().filter(|&&(length, _)| length == longest).map(|&(_, tone)| tone).collect();
        best.sort_by_key(|&tone| tone as usize);
        best.dedup();
        let is_first_sound =
            self.stretches.iter().filter(|(chord, _)| chord.as_deref() != Some(&[])).count() == 1;
        match (self.stretches.back(), &best[..]) {
            (Some((None, _)), _) => Heard::Sound,
            (Some((Some(chord), _)), _) if longest.is_zero() && !chord.is_empty() => Heard::SomeTone,
            _ if longest.is_zero() => Heard::Silence,
            (_, &[only]) => Heard::Tone(only),
            (_, &[first, ..])
                if longest > STEADY
                    || (is_first_sound && matches!(first, Tone::Dial | Tone::SpecialDial)) =>
            {
                Heard::Tone(first)
            }
            _ => Heard::SomeTone,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::phone::tones_of;
    use crate::dsp::tone::Player;

    #[test]
    fn a_tone_is_known_however_late_it_begins() {
        let (rate, germany) = (SampleRate::Narrow, tones_of(["de"].into_iter()));
        for tone in [Tone::Dial, Tone::SpecialDial, Tone::StutterDial, Tone::Busy] {
            for silent_frames in 0..30 {
                let (mut ear, mut player) = (Ear::new(rate, &germany), Player::default());
                for frame in 0..400 {
                    let mut samples = vec![0; rate.frame_samples()];
                    if frame >= silent_frames {
                        player.mix(germany[0].pattern(tone), rate, &mut samples);
                    }
                    ear.listen(&samples);
                }
                assert_eq!(ear.heard(), Heard::Tone(tone), "after {silent_frames} silent frames");
            }
        }
    }
}
