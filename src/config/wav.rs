//! WAV files of any common rate and sample format.
//!
//! `hound` refuses G.711 and 64-bit samples, and files whose writer never filled the lengths in.
//! Telephone recordings are often just that, so the few chunks are read here.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use tipring_hal::SampleRate;

use super::Problem;
use crate::dsp::g711::Law;
use crate::dsp::resample::convert_recording;

pub const MAX_MUSIC: Duration = Duration::from_secs(600);
const MAX_BYTES: u64 = 1 << 30;

const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xFFFE;

/// With the channels mixed.
pub fn read(path: &Path, rate: SampleRate, longest: Duration) -> Result<Vec<i16>, Problem> {
    let fail = |cause: String| Problem::of_file(path.display(), cause);
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    if file.map_err(|error| fail(format!("cannot be read: {error}")))? as u64 == MAX_BYTES {
        return Err(fail("the file is larger than the limit of 1 GiB".to_owned()));
    }
    let (samples, hz) = decode(&bytes)
        .map_err(|cause| fail(cause.to_owned()).fix("save it as a WAV file with PCM samples"))?;
    if samples.len() as u64 > longest.as_secs() * u64::from(hz) {
        return Err(fail(format!("the recording is longer than {} minutes", longest.as_secs() / 60)));
    }
    Ok(convert_recording(&samples, hz, rate))
}

fn chunk<'a>(mut bytes: &'a [u8], name: &[u8; 4]) -> Option<&'a [u8]> {
    loop {
        let (head, rest) = bytes.split_first_chunk::<8>()?;
        let length = (u32::from_le_bytes(*head.last_chunk()?) as usize).min(rest.len());
        if head.starts_with(name) {
            return Some(if length == 0 { rest } else { &rest[..length] });
        }
        bytes = rest.get(length + length % 2..)?;
    }
}

fn decode(bytes: &[u8]) -> Result<(Vec<f32>, u32), &'static str> {
    let chunks = bytes
        .get(12..)
        .filter(|_| bytes.starts_with(b"RIFF") && bytes[8..].starts_with(b"WAVE"))
        .ok_or("this is not a WAV file")?;
    let (format, data) =
        chunk(chunks, b"fmt ").zip(chunk(chunks, b"data")).ok_or("the WAV file is incomplete")?;
    let word = |at: usize| format.get(at..at + 2).map_or(0, |bytes| u16::from_le_bytes([bytes[0], bytes[1]]));
    let (kind, channels) = (word(if word(0) == EXTENSIBLE { 24 } else { 0 }), usize::from(word(2)));
    let (hz, width) = (u32::from(word(4)) | u32::from(word(6)) << 16, usize::from(word(14).div_ceil(8)));
    if channels == 0 || !(4000..=384_000).contains(&hz) {
        return Err("the WAV file has no channel, or an impossible sample rate");
    }
    let expand = |law: Law, code: &[u8]| {
        let mut sample = [0];
        law.decode(code, &mut sample);
        f32::from(sample[0])
    };
    let sample: &dyn Fn(&[u8]) -> f32 = match (kind, width) {
        (INTEGER, 1) => &|bytes| (f32::from(bytes[0]) - 128.0) * 256.0,
        (INTEGER, 2..=4) => &|bytes| f32::from(i16::from_le_bytes([bytes[width - 2], bytes[width - 1]])),
        (FLOAT, 4) => &|bytes| bytes.first_chunk().map_or(0.0, |&bytes| f32::from_le_bytes(bytes) * 32768.0),
        (FLOAT, 8) => {
            &|bytes| bytes.first_chunk().map_or(0.0, |&bytes| f64::from_le_bytes(bytes) as f32 * 32768.0)
        }
        (A_LAW, 1) => &|code| expand(Law::A, code),
        (MU_LAW, 1) => &|code| expand(Law::Mu, code),
        _ => return Err("the samples are compressed in a way that is not known here"),
    };
    let mix = |frame: &[u8]| frame.chunks_exact(width).map(sample).sum::<f32>() / channels as f32;
    Ok((data.chunks_exact(width * channels).map(mix).collect(), hz))
}
