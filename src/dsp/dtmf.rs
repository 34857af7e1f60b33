//! DTMF (ITU-T Q.23 and Q.24), at 8 kHz.
//!
//! Every 5 ms the detector looks at the last 16 ms through a Hann window. A look is a hit when the
//! strongest row and column tones are loud enough, in balance, and hold nearly all of the power. A
//! run of hits is a key if the tones' phases also advanced at the right frequencies, which is a
//! far finer measure than the window's own resolution.

use std::f32::consts::{PI, TAU};

use tipring_hal::SampleRate;

use super::Dbm0;
use super::oscillator::Chord;
use crate::base::Key;

/// Four rows, then four columns.
const HZ: [f32; 8] = [697.0, 770.0, 852.0, 941.0, 1209.0, 1336.0, 1477.0, 1633.0];
const KEYPAD: [char; 16] = ['1', '2', '3', 'A', '4', '5', '6', 'B', '7', '8', '9', 'C', '*', '0', '#', 'D'];

const RATE_HZ: f32 = SampleRate::Narrow.hz() as f32;
const WINDOW: usize = 128;
const HOP: usize = 40;

const MIN_LEVEL: Dbm0 = Dbm0(-39.0);
/// Power of the column tone over the row tone: Q.24's -8 to +4 dB, and 2 dB of margin.
const TWIST: std::ops::RangeInclusive<f32> = 0.1..=4.0;
/// The share of all power that the two tones must hold: in each look, and over the whole run.
const MIN_PURITY: f32 = 0.68;
const MIN_MEAN_PURITY: f32 = 0.80;
/// Midway between the 1.5% that must be accepted and the 3.5% that must not.
const MAX_DETUNING: f32 = 0.025;
/// A 23 ms burst gives at most four hits, and a 40 ms one at least six.
const HITS_TO_PRESS: u8 = 5;
/// A 10 ms dropout gives at most four misses, and a 40 ms pause at least eight.
const MISSES_TO_RELEASE: u8 = 6;

/// The two tones of a key, each at `level`.
pub fn chord(key: Key, level: Dbm0, rate: SampleRate) -> Chord {
    let place = KEYPAD.iter().position(|&symbol| symbol == key.symbol()).unwrap_or(0);
    Chord::new(&[HZ[place / 4], HZ[4 + place % 4]], level, rate)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    Pressed(Key),
    Released(Key),
}

/// A look that found two tones. The arrays hold the row's value, then the column's.
#[derive(Debug, Clone, Copy)]
struct Hit {
    tones: [usize; 2],
    phases: [f32; 2],
    purity: f32,
}

/// Hits on one key, without a break.
#[derive(Debug, Clone, Copy)]
struct Run {
    last: Hit,
    hits: u8,
    purity_sum: f32,
    /// Radians gained on the nominal frequencies since the first hit.
    drift: [f32; 2],
}

impl Run {
    fn new(hit: Hit) -> Self {
        Self { last: hit, hits: 1, purity_sum: hit.purity, drift: [0.0; 2] }
    }

    fn extended(self, hit: Hit) -> Self {
        if hit.tones != self.last.tones || self.hits == 4 * HITS_TO_PRESS {
            return Self::new(hit);
        }
        let drift = [0, 1].map(|group| {
            let gained = hit.phases[group] - self.last.phases[group] - radians_per_hop(hit.tones[group]);
            self.drift[group] + (gained + PI).rem_euclid(TAU) - PI
        });
        Self { last: hit, hits: self.hits + 1, purity_sum: self.purity_sum + hit.purity, drift }
    }

    fn is_in_tune(&self) -> bool {
        let hops = f32::from(self.hits - 1);
        (0..2).all(|group| {
            self.drift[group].abs() <= MAX_DETUNING * hops * radians_per_hop(self.last.tones[group])
        })
    }

    fn is_press(&self) -> bool {
        self.hits >= HITS_TO_PRESS
            && self.is_in_tune()
            && self.purity_sum >= MIN_MEAN_PURITY * f32::from(self.hits)
    }

    fn key(&self) -> Option<Key> {
        let [row, column] = self.last.tones;
        Key::from_symbol(KEYPAD[row * 4 + column - 4])
    }
}

fn radians_per_hop(tone: usize) -> f32 {
    TAU * HZ[tone] * HOP as f32 / RATE_HZ
}

/// Removes one frequency of our own dial tone, which comes back through the hybrid.
#[derive(Debug, Clone, Copy, Default)]
struct Notch {
    hz: f32,
    twice_cosine: f32,
    memory: [f32; 2],
}

impl Notch {
    /// About 80 Hz wide.
    const POLE_RADIUS: f32 = 0.97;
    /// Anything higher would bite into the lowest row.
    const MAX_HZ: f32 = 630.0;

    fn filter(&mut self, input: f32) -> f32 {
        let [last, before] = self.memory;
        let state = input + Self::POLE_RADIUS * (self.twice_cosine * last - Self::POLE_RADIUS * before);
        // The offset keeps a decaying state from becoming denormal, which is slow.
        self.memory = [state + 1e-10, last];
        Self::POLE_RADIUS * (state - self.twice_cosine * last + before)
    }
}

#[derive(Debug, Clone)]
pub struct Detector {
    window: [f32; WINDOW],
    cosines: [f32; 8],
    sines: [f32; 8],
    min_power: f32,
    notches: arrayvec::ArrayVec<Notch, 2>,
    history: [f32; WINDOW],
    run: Option<Run>,
    /// The key that is down, and the looks since it was last seen.
    down: Option<(Key, u8)>,
}

impl Default for Detector {
    fn default() -> Self {
        Self {
            window: std::array::from_fn(|index| (PI * (index as f32 + 0.5) / WINDOW as f32).sin().powi(2)),
            cosines: HZ.map(|hz| (TAU * hz / RATE_HZ).cos()),
            sines: HZ.map(|hz| (TAU * hz / RATE_HZ).sin()),
            min_power: MIN_LEVEL.amplitude().powi(2) / 2.0,
            notches: Default::default(),
            history: [0.0; _],
            run: None,
            down: None,
        }
    }
}

impl Detector {
    /// Names the frequencies that the line itself is playing.
    pub fn ignore(&mut self, hz: &[f32]) {
        let wanted = hz.iter().copied().filter(|&hz| hz <= Notch::MAX_HZ).take(2);
        if !wanted.clone().eq(self.notches.iter().map(|notch| notch.hz)) {
            let notch =
                |hz: f32| Notch { hz, twice_cosine: 2.0 * (TAU * hz / RATE_HZ).cos(), memory: [0.0; 2] };
            self.notches = wanted.map(notch).collect();
        }
    }

    /// Whether the audio just seen may be a key, though it is too early to be sure.
    pub fn suspects_key(&self) -> bool {
        self.run.is_some_and(|run| run.hits >= 2 && run.is_in_tune())
    }

    /// Reads a whole number of 5 ms steps.
    pub fn detect(&mut self, samples: &[i16], mut emit: impl FnMut(Edge)) {
        for hop in samples.chunks_exact(HOP) {
            self.history.copy_within(HOP.., 0);
            for (slot, &sample) in self.history[WINDOW - HOP..].iter_mut().zip(hop) {
                *slot = self.notches.iter_mut().fold(f32::from(sample), |value, notch| notch.filter(value));
            }
            self.run = self.look().map(|hit| self.run.map_or(Run::new(hit), |run| run.extended(hit)));
            self.decide(&mut emit);
        }
    }

    fn decide(&mut self, emit: &mut impl FnMut(Edge)) {
        let seen = self.run.and_then(|run| run.key());
        if let Some((key, misses)) = self.down {
            let misses = if seen == Some(key) { 0 } else { misses + 1 };
            self.down = (misses < MISSES_TO_RELEASE).then_some((key, misses));
            if self.down.is_none() {
                emit(Edge::Released(key));
            }
        }
        if let (None, Some(key), true) = (self.down, seen, self.run.is_some_and(|run| run.is_press())) {
            self.down = Some((key, 0));
            emit(Edge::Pressed(key));
        }
    }

    fn look(&self) -> Option<Hit> {
        // Without its mean, a DC offset on the line does not count against purity.
        let mean = self.history.iter().sum::<f32>() / WINDOW as f32;
        let (mut last, mut before, mut energy) = ([0.0f32; 8], [0.0f32; 8], 0.0);
        for (&sample, &weight) in self.history.iter().zip(&self.window) {
            let value = (sample - mean) * weight;
            energy += value * (sample - mean);
            // Eight Goertzel filters side by side.
            let next =
                std::array::from_fn(|tone| value - before[tone] + 2.0 * self.cosines[tone] * last[tone]);
            (before, last) = (last, next);
        }
        let weight_sum = WINDOW as f32 / 2.0;
        let bins: [(f32, f32); 8] = std::array::from_fn(|tone| {
            (last[tone] - self.cosines[tone] * before[tone], self.sines[tone] * before[tone])
        });
        let powers = bins.map(|(re, im)| 2.0 * (re * re + im * im) / (weight_sum * weight_sum));

        let strongest =
            |first: usize| (first..first + 4).fold(first, |a, b| if powers[b] > powers[a] { b } else { a });
        let tones = [strongest(0), strongest(4)];
        let [row, column] = tones.map(|tone| powers[tone]);
        let purity = (row + column) * weight_sum / energy;
        (row.min(column) >= self.min_power && TWIST.contains(&(column / row)) && purity >= MIN_PURITY)
            .then(|| Hit { tones, phases: tones.map(|tone| bins[tone].1.atan2(bins[tone].0)), purity })
    }
}
