//! Detects the 2100 Hz tone with which a fax or a modem answers (ITU-T V.25, G.168 section 7).
//!
//! A 10 ms frame holds exactly 21 periods, so one bin of its spectrum gives level and phase.

use std::f32::consts::TAU;

use super::{Dbm0, vector};

const FRAME: usize = 80;
const MIN_LEVEL: Dbm0 = Dbm0(-40.0);
/// The share of the frame's power. 15 Hz off costs 0.07 of it.
const MIN_PURITY: f32 = 0.8;
const FRAMES_TO_DETECT: u16 = 30;
/// A reversal spoils the frame that it falls in.
const MAX_MISSES: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum AnswerTone {
    Steady,
    /// The modem cancels its own echo, and asks that nothing else does.
    WithReversals,
}

type Phasor = (f32, f32);

fn times((a, b): Phasor, (c, d): Phasor) -> Phasor {
    (a * c - b * d, a * d + b * c)
}

fn unit((re, im): Phasor) -> Phasor {
    let length = (re * re + im * im).sqrt().max(f32::MIN_POSITIVE);
    (re / length, im / length)
}

#[derive(Debug, Clone, Copy)]
struct Run {
    frames: u16,
    misses: u8,
    /// Where the phase should be in this frame.
    expected: Phasor,
    /// The sum of the turns from frame to frame.
    turns: Phasor,
    last: Phasor,
    reversed: bool,
}

#[derive(Debug, Clone)]
pub struct Detector {
    cosine: [f32; FRAME],
    sine: [f32; FRAME],
    min_energy: f32,
    run: Option<Run>,
}

impl Default for Detector {
    fn default() -> Self {
        let angle = |index: usize| TAU * 21.0 * index as f32 / FRAME as f32;
        Self {
            cosine: std::array::from_fn(|index| angle(index).cos()),
            sine: std::array::from_fn(|index| angle(index).sin()),
            min_energy: MIN_LEVEL.amplitude().powi(2) / 2.0 * FRAME as f32,
            run: None,
        }
    }
}

impl Detector {
    /// Reads one frame at 8 kHz, and says what is sounding.
    pub fn detect(&mut self, frame: &[i16]) -> Option<AnswerTone> {
        let samples = frame.first_chunk::<FRAME>()?.map(f32::from);
        let (re, im, energy) = vector::run(
            #[inline(always)]
            |cpu| {
                (cpu.dot(&samples, &self.cosine), cpu.dot(&samples, &self.sine), cpu.dot(&samples, &samples))
            },
        );
        let is_tone =
            energy >= self.min_energy && 2.0 * (re * re + im * im) >= MIN_PURITY * FRAME as f32 * energy;
        let phase = unit((re, im));
        self.run = match self.run {
            None => is_tone.then_some(Run {
                frames: 1,
                misses: 0,
                expected: phase,
                turns: (0.0, 0.0),
                last: phase,
                reversed: false,
            }),
            Some(run) if is_tone => Some(run.extended(phase)),
            Some(run) => (run.misses < MAX_MISSES).then(|| Run {
                misses: run.misses + 1,
                expected: times(run.expected, unit(run.turns)),
                ..run
            }),
        };
        let run = self.run.filter(|run| run.frames >= FRAMES_TO_DETECT)?;
        Some(if run.reversed { AnswerTone::WithReversals } else { AnswerTone::Steady })
    }
}

impl Run {
    fn extended(mut self, phase: Phasor) -> Self {
        let against = |(re, im): Phasor| times(phase, (re, -im));
        // G.168 wants 180 ± 25 degrees taken for a reversal, and 110 not.
        self.reversed |= self.frames >= 10 && against(self.expected).0 < -0.7;
        if self.misses == 0 {
            let turn = against(self.last);
            self.turns = (self.turns.0 + turn.0, self.turns.1 + turn.1);
        }
        Self {
            frames: self.frames.saturating_add(1),
            misses: 0,
            expected: times(phase, unit(self.turns)),
            last: phase,
            ..self
        }
    }
}
