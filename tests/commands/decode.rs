//! `decode`, on files that sox has converted.

use crate::desk::Desk;
use crate::support::signal::{key_hz, sine};

const KEYS: &str = "159D*0#";

/// Each key lasts 70 ms, and begins 120 ms into its own 200.
fn desk() -> Desk {
    let sample = |index: u64| match (KEYS.chars().nth(index as usize / 1600), index % 1600 / 8) {
        (Some(key), 120..190) => {
            key_hz(key).iter().map(|&hz| sine(hz, -10.0, 8000, index)).sum::<f64>() as i16
        }
        _ => 0,
    };
    Desk::with(
        "keys.raw",
        (0..1600 * KEYS.len() as u64).flat_map(|index| sample(index).to_le_bytes()).collect::<Vec<_>>(),
    )
}

#[test]
fn it_finds_keys_and_their_times_at_any_common_rate_and_format() {
    let desk = desk();
    let formats = [
        "",
        "-b 8",
        "-e a-law",
        "-e u-law",
        "-r 11025",
        "-r 16000 -b 32",
        "-r 44100 -c 2",
        "-r 48000 -b 24",
        "-r 96000 -e float -b 32",
        "-r 22050 -e float -b 64",
    ];
    for format in formats {
        desk.says(&format!("sox -r 8000 -e signed -b 16 keys.raw {format} keys.wav"));
        let digits = desk.json("tipring decode keys.wav")["digits"].as_array().unwrap().clone();
        assert_eq!(
            digits.iter().map(|digit| digit["key"].as_str().unwrap()).collect::<String>(),
            KEYS,
            "{format}"
        );
        for (digit, place) in digits.iter().zip(0..) {
            let [start, length] = ["start_ms", "duration_ms"].map(|key| digit[key].as_u64().unwrap());
            assert!(
                start.abs_diff(200 * place + 120) <= 10 && length.abs_diff(70) <= 10,
                "{format}: {digit}"
            );
        }
    }
}

#[test]
fn it_says_what_is_wrong_with_a_file() {
    let desk = desk();
    desk.assert_refuses("tipring decode keys.raw", &["keys.raw", "not a WAV file"]);
    desk.says("sox -r 8000 -e signed -b 16 keys.raw -e ima-adpcm keys.wav");
    desk.assert_refuses("tipring decode keys.wav", &["compressed", "PCM"]);
}
