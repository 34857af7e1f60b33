//! The default music on hold: a music box that plays broken chords.

use std::f32::consts::TAU;

use tipring_hal::SampleRate;

use super::{Dbm0, saturate};

/// MIDI notes; C, A minor, F and G.
const CHORDS: [[u8; 4]; 4] = [[60, 64, 67, 72], [57, 60, 64, 69], [53, 60, 65, 69], [55, 59, 62, 67]];
const FIGURE: [usize; 8] = [0, 1, 2, 3, 1, 2, 3, 2];
const NOTE_SECONDS: f32 = 0.3;
const RING_SECONDS: f32 = 1.2;
const LEVEL: Dbm0 = Dbm0(-17.0);

/// One round of the tune, which loops without a seam.
pub fn compose(rate: SampleRate) -> Vec<i16> {
    let per_second = rate.hz() as f32;
    let spacing = (NOTE_SECONDS * per_second) as usize;
    let mut tune = vec![0.0; spacing * CHORDS.len() * FIGURE.len()];
    let length = tune.len();
    for (beat, note) in CHORDS.iter().flat_map(|chord| FIGURE.map(|step| chord[step])).enumerate() {
        // An octave up, into the telephone band.
        let hz = 880.0 * 2f32.powf((f32::from(note) - 69.0) / 12.0);
        for offset in 0..(RING_SECONDS * per_second) as usize {
            let time = offset as f32 / per_second;
            let envelope = (time * 200.0).min(1.0) * (-5.0 * time).exp();
            let wave = (TAU * hz * time).sin() + 0.25 * (2.0 * TAU * hz * time).sin();
            tune[(beat * spacing + offset) % length] += envelope * wave;
        }
    }
    let amplitude = LEVEL.amplitude();
    tune.into_iter().map(|value| saturate(value * amplitude)).collect()
}
