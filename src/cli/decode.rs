//! `decode`.

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use tipring_hal::SampleRate;

use super::{Outcome, say, say_json, table};
use crate::config::wav;
use crate::dsp::dtmf::{self, Detector, Edge};

const LONGEST: Duration = Duration::from_secs(6 * 3600);

#[derive(clap::Args)]
pub struct Arguments {
    /// A WAV file
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Digit {
    key: char,
    start_ms: u128,
    duration_ms: u128,
}

pub fn decode(arguments: &Arguments) -> Outcome {
    let mut samples = wav::read(&arguments.file, SampleRate::Narrow, LONGEST)?;
    // Silence lets the last key end.
    samples.resize(samples.len() + SampleRate::Narrow.samples_in(2 * dtmf::RELEASE_DELAY), 0);
    let (mut detector, mut digits) = (Detector::default(), Vec::<Digit>::new());
    for (count, step) in (1..).zip(samples.chunks_exact(SampleRate::Narrow.samples_in(dtmf::STEP))) {
        let now = dtmf::STEP * count;
        detector.detect(step, |edge| match (edge, digits.last_mut()) {
            (Edge::Pressed(key), _) => digits.push(Digit {
                key: key.symbol(),
                start_ms: now.saturating_sub(dtmf::PRESS_DELAY).as_millis(),
                duration_ms: 0,
            }),
            (Edge::Released(_), Some(digit)) => {
                digit.duration_ms =
                    now.saturating_sub(dtmf::RELEASE_DELAY).as_millis().saturating_sub(digit.start_ms)
            }
            (Edge::Released(_), None) => {}
        });
    }
    if arguments.json {
        return say_json(&serde_json::json!({ "digits": digits }));
    }
    if digits.is_empty() {
        say!("No digits.");
        return Ok(());
    }
    say!("{}\n", digits.iter().map(|digit| digit.key).collect::<String>());
    let row = |digit: &Digit| {
        [digit.key.to_string(), format!("{} ms", digit.start_ms), format!("{} ms", digit.duration_ms)]
    };
    table::print(["KEY", "START", "LENGTH"], digits.iter().map(row))
}
