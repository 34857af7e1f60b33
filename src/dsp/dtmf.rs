//! DTMF (ITU-T Q.23 and Q.24), at 8 kHz.
//!
//! Every 5 ms the detector looks at the last 16 ms through a Hann window. A look is a hit when the
//! strongest row and column tones are loud enough, in balance, and hold nearly all of the power. A
//! run of hits is a key if the tones' phases also advanced at the right frequencies, which is a
//! far finer measure than the window's own resolution.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;
use std::time::Duration;

use tipring_hal::SampleRate;

use super::Dbm0;
use super::notch::Notches;
use super::oscillator::Chord;
use super::vector::{self, Cpu, LANES, Lanes};
use crate::base::Key;

/// Four rows, then four columns.
const HZ: [f32; 8] = [697.0, 770.0, 852.0, 941.0, 1209.0, 1336.0, 1477.0, 1633.0];
/// The keys' event codes, row by row.
const KEYPAD: [u8; 16] = [1, 2, 3, 12, 4, 5, 6, 13, 7, 8, 9, 14, 10, 0, 11, 15];

const RATE_HZ: f32 = SampleRate::Narrow.hz() as f32;
const WINDOW: usize = 128;
const HOP: usize = 40;
const OVERLAP: usize = WINDOW - HOP;
const BATCH: usize = 4 * HOP;

/// A higher notch would bite into the lowest row.
const MAX_NOTCH_HZ: f32 = 630.0;
const MIN_LEVEL: Dbm0 = Dbm0(-39.0);
/// Power of the column tone over the row tone: Q.24's -8 to +4 dB, and 2 dB of margin.
const TWIST: std::ops::RangeInclusive<f32> = 0.1..=4.0;
/// The share of all power that the two tones must hold: in each look, and over the whole run.
const MIN_PURITY: f32 = 0.68;
const MIN_MEAN_PURITY: f32 = 0.80;
/// Of the mean. Below it, a look has run over the end of the tones and is no whole hit.
const MIN_LAST_PURITY: f32 = 0.92;
/// The lowest key at the worst twist has 0.84, and a hum at the least purity raises that to 0.89.
const MAX_LIKENESS: f32 = 0.9;
/// Midway between the 1.5% that must be accepted and the 3.5% that must not.
const MAX_DETUNING: f32 = 0.025;
/// A 23 ms burst gives at most four whole hits, and a 40 ms one at least six.
const HITS_TO_PRESS: u8 = 5;
/// A 10 ms dropout gives at most four misses, and a 40 ms pause at least eight.
const MISSES_TO_RELEASE: u8 = 6;

/// From one look to the next.
pub const STEP: Duration = Duration::from_millis(5);
/// How long after the fact an [`Edge`] is usually reported.
pub const PRESS_DELAY: Duration = Duration::from_millis(35);
pub const RELEASE_DELAY: Duration = Duration::from_millis(35);

/// The two tones of a key, each at `level`.
pub fn chord(key: Key, level: Dbm0, rate: SampleRate) -> Chord {
    let place = KEYPAD.iter().position(|&code| code == key.code()).unwrap_or(0);
    Chord::new(&[HZ[place / 4], HZ[4 + place % 4]], level, rate)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    Pressed(Key),
    Released(Key),
}

type Phasor = (f32, f32);

/// The first, turned back by the angle of the second.
#[inline(always)]
fn against((a, b): Phasor, (c, d): Phasor) -> Phasor {
    (a * c + b * d, b * c - a * d)
}

/// A look that found two tones. The arrays hold the row's value, then the column's.
#[derive(Debug, Clone, Copy)]
struct Hit {
    tones: [usize; 2],
    bins: [Phasor; 2],
    purity: f32,
}

/// Hits on one key, without a break.
#[derive(Debug, Clone, Copy)]
struct Run {
    last: Hit,
    hits: u8,
    purity_sum: f32,
    /// The turns from look to look, summed.
    turns: [Phasor; 2],
}

impl Run {
    #[inline(always)]
    fn after(before: Option<Self>, hit: Hit) -> Self {
        let Some(run) = before.filter(|run| run.last.tones == hit.tones && run.hits < 4 * HITS_TO_PRESS)
        else {
            return Self { last: hit, hits: 1, purity_sum: hit.purity, turns: [(0.0, 0.0); 2] };
        };
        let turns = [0, 1].map(|group| {
            let turn = against(hit.bins[group], run.last.bins[group]);
            (run.turns[group].0 + turn.0, run.turns[group].1 + turn.1)
        });
        Self { last: hit, hits: run.hits + 1, purity_sum: run.purity_sum + hit.purity, turns }
    }

    fn is_in_tune(&self, tables: &Tables) -> bool {
        (0..2).all(|group| {
            let (nominal, tangent) = tables.turns[self.last.tones[group]];
            let (re, im) = against(self.turns[group], nominal);
            im.abs() <= tangent * re
        })
    }

    fn is_press(&self, tables: &Tables) -> bool {
        let is_fading = self.last.purity * f32::from(self.hits) < MIN_LAST_PURITY * self.purity_sum;
        self.hits >= HITS_TO_PRESS + u8::from(is_fading)
            && self.purity_sum >= MIN_MEAN_PURITY * f32::from(self.hits)
            && self.is_in_tune(tables)
    }

    fn key(&self) -> Option<Key> {
        let [row, column] = self.last.tones;
        Key::from_code(KEYPAD[row * 4 + column - 4])
    }
}

#[derive(Debug)]
struct Tables {
    window: [f32; WINDOW],
    /// For the second half of the window: each tone's cosine and sine, about the centre and weighted.
    waves: [[Lanes; 2]; WINDOW / 2],
    /// What a constant adds to the cosine sums.
    leakage: Lanes,
    /// Each tone's turn in one hop, and the tangent of the angle by which it may differ.
    turns: [(Phasor, f32); 8],
    min_power: f32,
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let window: [f32; WINDOW] =
        std::array::from_fn(|index| (PI * (index as f32 + 0.5) / WINDOW as f32).sin().powi(2));
    let waves: [[Lanes; 2]; WINDOW / 2] = std::array::from_fn(|index| {
        let angles = HZ.map(|hz| TAU * hz * (index as f32 + 0.5) / RATE_HZ);
        [f32::cos, f32::sin].map(|wave| angles.map(|angle| wave(angle) * window[WINDOW / 2 + index]))
    });
    let turn = |hz: f32| TAU * hz * HOP as f32 / RATE_HZ;
    Tables {
        window,
        leakage: std::array::from_fn(|tone| waves.iter().map(|wave| 2.0 * wave[0][tone]).sum()),
        waves,
        turns: HZ.map(|hz| ((turn(hz).cos(), turn(hz).sin()), (MAX_DETUNING * turn(hz)).tan())),
        min_power: MIN_LEVEL.amplitude().powi(2) / 2.0,
    }
});

#[derive(Debug, Clone)]
pub struct Detector {
    tables: &'static Tables,
    notches: Notches,
    /// What the next look shares with the last, then room for a batch.
    history: [f32; OVERLAP + BATCH],
    run: Option<Run>,
    /// The key that is down, and the looks since it was last seen.
    down: Option<(Key, u8)>,
}

impl Default for Detector {
    fn default() -> Self {
        Self { tables: &TABLES, notches: Default::default(), history: [0.0; _], run: None, down: None }
    }
}

impl Detector {
    /// Names the frequencies that the line itself is playing.
    pub fn ignore(&mut self, hz: &[f32]) {
        self.notches.tune(hz.iter().copied().filter(|&hz| hz <= MAX_NOTCH_HZ), SampleRate::Narrow);
    }

    /// Whether the audio just seen may be a key, though it is too early to be sure.
    pub fn suspects_key(&self) -> bool {
        self.run.is_some_and(|run| run.hits >= 2 && run.is_in_tune(self.tables))
    }

    /// Reads a whole number of 5 ms steps.
    pub fn detect(&mut self, samples: &[i16], mut emit: impl FnMut(Edge)) {
        vector::run(
            #[inline(always)]
            |cpu| {
                for batch in samples.chunks(BATCH) {
                    let fresh = &mut self.history[OVERLAP..OVERLAP + batch.len()];
                    for (slot, &sample) in fresh.iter_mut().zip(batch) {
                        *slot = sample.into();
                    }
                    if self.notches.is_active() {
                        fresh.iter_mut().for_each(|value| *value = self.notches.filter(*value));
                    }
                    self.look_through(cpu, batch.len() / HOP, &mut emit);
                    self.history.copy_within(batch.len()..batch.len() + OVERLAP, 0);
                }
            },
        );
    }

    #[inline(always)]
    fn look_through(&mut self, cpu: Cpu, hops: usize, emit: &mut impl FnMut(Edge)) {
        // A batch is too short for a whole key. So at rest, if its last look finds nothing, none matters.
        let is_at_rest = self.run.is_none() && self.down.is_none();
        if is_at_rest && self.look_at(cpu, hops.saturating_sub(1)).is_none() {
            return;
        }
        for hop in 0..hops {
            self.run = self.look_at(cpu, hop).map(|hit| Run::after(self.run, hit));
            self.decide(emit);
        }
    }

    #[inline(always)]
    fn look_at(&self, cpu: Cpu, hop: usize) -> Option<Hit> {
        look(cpu, self.tables, self.history[hop * HOP..].first_chunk()?)
    }

    #[inline(always)]
    fn decide(&mut self, emit: &mut impl FnMut(Edge)) {
        let seen = self.run.and_then(|run| run.key());
        if let Some((key, misses)) = self.down {
            let misses = if seen == Some(key) { 0 } else { misses + 1 };
            self.down = (misses < MISSES_TO_RELEASE).then_some((key, misses));
            if self.down.is_none() {
                emit(Edge::Released(key));
            }
        }
        if let Some(key) =
            seen.filter(|_| self.down.is_none() && self.run.is_some_and(|run| run.is_press(self.tables)))
        {
            self.down = Some((key, 0));
            emit(Edge::Pressed(key));
        }
    }
}

#[inline(always)]
fn look(cpu: Cpu, tables: &Tables, samples: &[f32; WINDOW]) -> Option<Hit> {
    const WEIGHT: f32 = WINDOW as f32 / 2.0;
    let mut weighted = [0.0; WINDOW];
    for index in 0..WINDOW {
        weighted[index] = samples[index] * tables.window[index];
    }
    // Without its mean, a DC offset on the line does not count against purity.
    let mean = cpu.dot(samples, &tables.window) / WEIGHT;
    let power = cpu.dot(&weighted, samples) / WEIGHT - mean * mean;
    // Most of speech is too low in pitch, which its likeness to itself one sample later shows.
    let likeness = cpu.dot(&weighted[..WINDOW - LANES], &samples[1..]) / WEIGHT - mean * mean;
    if power < tables.min_power || likeness > MAX_LIKENESS * power {
        return None;
    }
    // The window is symmetric, so folding it halves the work.
    let (mut even, mut odd) = ([0.0; WINDOW / 2], [0.0; WINDOW / 2]);
    for index in 0..WINDOW / 2 {
        let (later, earlier) = (samples[WINDOW / 2 + index], samples[WINDOW / 2 - 1 - index]);
        (even[index], odd[index]) = (later + earlier, earlier - later);
    }
    let mut sums = [[[0.0; LANES]; 2]; 4];
    for start in (0..WINDOW / 2).step_by(4) {
        for (part, [re, im]) in sums.iter_mut().enumerate() {
            let [cosines, sines] = &tables.waves[start + part];
            *re = cpu.add_product(*re, &[even[start + part]; LANES], cosines);
            *im = cpu.add_product(*im, &[odd[start + part]; LANES], sines);
        }
    }
    let total = |side: usize| {
        vector::add(vector::add(sums[0][side], sums[1][side]), vector::add(sums[2][side], sums[3][side]))
    };
    let (re, im) = (cpu.add_product(total(0), &[-mean; LANES], &tables.leakage), total(1));
    let squares = cpu.add_product(cpu.add_product([0.0; LANES], &re, &re), &im, &im);

    // The bits of positive floats sort as they do, and the lowest ones can carry the place.
    let ranked = |tone: usize| squares[tone].to_bits() & !7 | tone as u32;
    let strongest = |first: usize| {
        (ranked(first).max(ranked(first + 1)).max(ranked(first + 2).max(ranked(first + 3))) & 7) as usize
    };
    let tones = [strongest(0), strongest(4)];
    let [row, column] =
        [squares[tones[0]], squares[tones[1]]].map(|square| square * (2.0 / (WEIGHT * WEIGHT)));
    let is_balanced = (column >= TWIST.start() * row) & (column <= TWIST.end() * row);
    ((row.min(column) >= tables.min_power) & is_balanced & (row + column >= MIN_PURITY * power))
        .then(|| Hit { tones, bins: tones.map(|tone| (re[tone], im[tone])), purity: (row + column) / power })
}
