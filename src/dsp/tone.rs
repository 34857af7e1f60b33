//! Call progress tones: patterns of chords and pauses, counted in samples.

use std::time::Duration;

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

use super::oscillator::Chord;
use super::{Dbm0, saturate};

#[derive(Debug, Clone, PartialEq)]
pub struct Segment {
    /// Empty for a pause.
    pub hz: ArrayVec<f32, 2>,
    pub length: Duration,
}

/// `intro` once, then `cycle` for ever. Without a cycle, the tone ends in silence.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    /// Of each frequency.
    pub level: Dbm0,
    pub intro: Vec<Segment>,
    pub cycle: Vec<Segment>,
}

impl Pattern {
    /// The segments in the order in which they sound.
    pub fn segment(&self, position: usize) -> Option<&Segment> {
        self.intro
            .get(position)
            .or_else(|| self.cycle.get((position - self.intro.len()).checked_rem(self.cycle.len())?))
    }
}

/// A position in a [`Pattern`]. The default is its start.
#[derive(Debug, Clone, Default)]
pub struct Player {
    next_segment: usize,
    samples_left: usize,
    hz: ArrayVec<f32, 2>,
    chord: Chord,
}

impl Player {
    /// The frequencies that sound at the end of the last frame.
    pub fn sounding(&self) -> &[f32] {
        &self.hz
    }

    /// How much of the current pause remains. Zero while the tone sounds.
    pub fn pause_left(&self, rate: SampleRate) -> Duration {
        let samples = if self.hz.is_empty() { self.samples_left } else { 0 };
        Duration::from_secs(samples as u64) / rate.hz()
    }

    /// Adds the tone to `samples`.
    pub fn mix(&mut self, pattern: &Pattern, rate: SampleRate, samples: &mut [i16]) {
        for sample in samples {
            if self.samples_left == 0 && !self.enter_next(pattern, rate) {
                return;
            }
            self.samples_left -= 1;
            *sample = sample.saturating_add(saturate(self.chord.sample()));
        }
    }

    fn enter_next(&mut self, pattern: &Pattern, rate: SampleRate) -> bool {
        let Some(segment) = pattern.segment(self.next_segment) else {
            self.hz.clear();
            return false;
        };
        self.next_segment += 1;
        self.samples_left = rate.samples_in(segment.length).max(1);
        // A steady tone is a cycle of one segment, and must not restart its phase.
        if segment.hz != self.hz {
            self.hz = segment.hz.clone();
            self.chord = Chord::new(&segment.hz, pattern.level, rate);
        }
        true
    }
}
