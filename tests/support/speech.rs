//! Real speech and music from Debian's packages, and the echo paths of G.168.

use std::path::{Path, PathBuf};

use super::{conformance_data, files_in};

pub const ENGLISH: &str = "/usr/share/asterisk/sounds/en_US_f_Allison";
pub const SPANISH: &str = "/usr/share/asterisk/sounds/es_MX_f_Allison";
const MUSIC: &str = "/usr/share/asterisk/moh";
const CODEC2: &str = "/usr/share/codec2/wav";

/// None unless it is 16-bit mono at 8 kHz.
pub fn read(path: &Path) -> Option<Vec<i16>> {
    let reader = hound::WavReader::open(path).ok()?;
    let format = reader.spec();
    ((format.channels, format.sample_rate, format.bits_per_sample) == (1, 8000, 16))
        .then(|| reader.into_samples().map_while(Result::ok).collect())
}

/// All of it, without the files that are beeps and tones.
pub fn recordings() -> Vec<PathBuf> {
    let mut folders: Vec<_> = [ENGLISH, SPANISH, MUSIC, CODEC2].map(PathBuf::from).into();
    let mut files = Vec::new();
    while let Some(folder) = folders.pop() {
        files.extend(files_in(&folder, "wav"));
        folders.extend(
            std::fs::read_dir(folder)
                .unwrap()
                .map(|entry| entry.unwrap().path())
                .filter(|path| path.is_dir()),
        );
    }
    files.retain(|file| {
        !["beep", "tone"].iter().any(|word| file.file_name().unwrap().to_string_lossy().contains(word))
    });
    files
}

/// Clips of `seconds` each, without leading silence, at -16 dBm0.
pub fn clips(folder: &str, seconds: usize) -> impl Iterator<Item = Vec<i16>> {
    files_in(Path::new(folder), "wav")
        .into_iter()
        .filter(|file| !file.ends_with("tt-monkeys.wav"))
        .filter_map(move |file| {
            let samples = read(&file)?;
            let start = samples.iter().position(|sample| sample.unsigned_abs() > 1000)?;
            let clip = samples.get(start..start + 8000 * seconds)?;
            let gain = super::signal::amplitude(-16.0) / (2.0 * super::signal::power(clip)).sqrt();
            Some(clip.iter().map(|&sample| (f64::from(sample) * gain) as i16).collect())
        })
}

/// The eight impulse responses, each for this echo return loss.
pub fn echo_paths(loss_db: f64) -> Option<Vec<Vec<f64>>> {
    let file: serde_json::Value =
        serde_json::from_slice(&std::fs::read(conformance_data("g168")?.join("echo_paths.json")).unwrap())
            .unwrap();
    let mut pending = vec![&file];
    let mut paths = Vec::new();
    while let Some(value) = pending.pop() {
        if let (Some(gain), Some(taps)) = (value["gain"].as_f64(), value["coefficients"].as_array()) {
            paths.push(
                taps.iter().map(|tap| tap.as_f64().unwrap() * gain * 10f64.powf(-loss_db / 20.0)).collect(),
            );
        }
        pending.extend(
            value
                .as_array()
                .into_iter()
                .flatten()
                .chain(value.as_object().into_iter().flat_map(|object| object.values())),
        );
    }
    assert_eq!(paths.len(), 8);
    Some(paths)
}

pub fn convolve(samples: &[i16], path: &[f64], delay: usize) -> Vec<f64> {
    let echo = |index: usize| {
        path.iter()
            .zip(samples[..(index + 1).saturating_sub(delay)].iter().rev())
            .map(|(tap, &sample)| tap * f64::from(sample))
            .sum()
    };
    (0..samples.len()).map(echo).collect()
}
