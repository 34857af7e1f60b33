//! A telephone, as the line sees it: loop current and samples.

use std::collections::VecDeque;

use tipring::base::Tone;
use tipring_hal::{Drive, LoopCurrent};

use super::signal::{key_hz, level_at, runs, sine};

/// The level of every test voice.
pub const VOICE_DBM0: f64 = -18.0;
/// What is kept of the past, in frames.
const MEMORY: usize = 3000;

#[derive(Debug, Clone, Copy)]
enum Millisecond {
    Open,
    Quiet,
    Tones([f64; 2]),
}

#[derive(Debug)]
pub struct Telephone {
    pub rate: u32,
    pub off_hook: bool,
    /// The frequency that the user hums whenever they do nothing else.
    pub voice: Option<f64>,
    /// Samples that the user says in place of the hum.
    pub speech: VecDeque<i16>,
    /// The hybrid's impulse response.
    pub echo_path: Vec<f64>,
    pub earpiece: Vec<i16>,
    pub drives: Vec<Drive>,
    script: VecDeque<Millisecond>,
    clock: u64,
}

impl Telephone {
    pub fn new(rate: u32, voice: f64) -> Self {
        let (speech, script) = (VecDeque::new(), VecDeque::new());
        Self {
            rate,
            off_hook: false,
            voice: Some(voice),
            speech,
            echo_path: Vec::new(),
            earpiece: Vec::new(),
            drives: Vec::new(),
            script,
            clock: 0,
        }
    }

    pub fn frame_length(&self) -> usize {
        self.rate as usize / 100
    }

    pub fn is_busy(&self) -> bool {
        !self.script.is_empty()
    }

    fn plan(&mut self, what: Millisecond, milliseconds: usize) {
        self.script.extend(std::iter::repeat_n(what, milliseconds));
    }

    pub fn pause(&mut self, milliseconds: usize) {
        self.plan(Millisecond::Quiet, milliseconds);
    }

    pub fn open_loop(&mut self, milliseconds: usize) {
        self.plan(Millisecond::Open, milliseconds);
    }

    pub fn tones(&mut self, hz: [f64; 2], milliseconds: usize) {
        self.plan(Millisecond::Tones(hz), milliseconds);
    }

    pub fn press(&mut self, keys: &str) {
        for key in keys.chars() {
            self.pause(45);
            self.tones(key_hz(key), 55);
        }
    }

    pub fn pulse(&mut self, digits: &str) {
        for digit in digits.chars() {
            for _ in 0..(digit.to_digit(10).unwrap() + 9) % 10 + 1 {
                self.open_loop(62);
                self.pause(38);
            }
            self.pause(400);
        }
    }

    /// The next frame towards the gateway.
    pub fn speak(&mut self) -> (LoopCurrent, Vec<i16>) {
        let (mut bits, mut samples) = (0, Vec::with_capacity(self.frame_length()));
        for millisecond in 0..10 {
            let doing = self.script.pop_front();
            let is_closed = self.off_hook && !matches!(doing, Some(Millisecond::Open));
            bits |= u16::from(is_closed) << millisecond;
            for _ in 0..self.rate / 1000 {
                self.clock += 1;
                let voice = match doing {
                    _ if !is_closed => 0.0,
                    Some(Millisecond::Tones(hz)) => {
                        hz.iter().map(|&hz| sine(hz, -10.0, self.rate, self.clock)).sum()
                    }
                    Some(_) => 0.0,
                    None => self
                        .speech
                        .pop_front()
                        .map(f64::from)
                        .or_else(|| Some(sine(self.voice?, VOICE_DBM0, self.rate, self.clock)))
                        .unwrap_or(0.0),
                };
                samples.push((voice + self.echo(samples.len())).round() as i16);
            }
        }
        (LoopCurrent::from_bits(bits), samples)
    }

    /// The last frame heard comes back in the next one spoken.
    fn echo(&self, index: usize) -> f64 {
        let played = &self.earpiece[..(self.earpiece.len() + index + 1).saturating_sub(self.frame_length())];
        self.echo_path.iter().zip(played.iter().rev()).map(|(tap, &sample)| tap * f64::from(sample)).sum()
    }

    pub fn hear(&mut self, drive: Drive, samples: &[i16]) {
        if self.drives.len() == 2 * MEMORY {
            self.drives.drain(..MEMORY);
            self.earpiece.drain(..MEMORY * samples.len());
        }
        self.drives.push(drive);
        self.earpiece.extend(samples);
    }

    pub fn heard_lately(&self, milliseconds: usize) -> &[i16] {
        &self.earpiece[self.earpiece.len().saturating_sub(milliseconds * self.rate as usize / 1000)..]
    }

    pub fn drives_lately(&self, milliseconds: usize) -> &[Drive] {
        &self.drives[self.drives.len().saturating_sub(milliseconds / 10)..]
    }

    /// Bursts and pauses of the bell, in milliseconds, from the first burst on.
    pub fn ringing_lately(&self, milliseconds: usize) -> Vec<usize> {
        let ringing: Vec<_> = self.drives_lately(milliseconds).iter().map(|drive| drive.ringing).collect();
        runs(&ringing).into_iter().skip_while(|&(on, _)| !on).map(|(_, frames)| 10 * frames).collect()
    }

    /// Which German tone (1TR110-1, and our acknowledgements) the last 1.6 s have held.
    pub fn german_tone(&self) -> Option<Tone> {
        self.known_german_tone()
            .unwrap_or_else(|runs| panic!("a tone that is none of the German ones: {runs:?}"))
    }

    pub fn known_german_tone(&self) -> Result<Option<Tone>, Vec<(bool, usize)>> {
        let (heard, frame) = (self.heard_lately(1600), self.frame_length());
        let is_on = |hz, frames: usize| -> Vec<_> {
            heard
                .windows(frames * frame)
                .step_by(frame)
                .map(|block| level_at(block, hz, self.rate) > -22.0)
                .collect()
        };
        if [950.0, 1400.0, 1800.0]
            .iter()
            .all(|&hz| runs(&is_on(hz, 10)).iter().any(|&(on, frames)| on && frames > 15))
        {
            return Ok(Some(Tone::SpecialInformation));
        }
        if [400.0, 425.0].iter().all(|&hz| level_at(self.heard_lately(400), hz, self.rate) > -18.0) {
            return Ok(Some(Tone::SpecialDial));
        }
        let all = runs(&is_on(425.0, 3));
        let whole = all.get(1..all.len().saturating_sub(1)).unwrap_or_default();
        let bursts: Vec<_> = whole.iter().filter(|&&(on, _)| on).map(|&(_, frames)| 10 * frames).collect();
        let count = |length: usize| bursts.iter().filter(|burst| burst.abs_diff(length) <= 15).count();
        Ok(match all[..] {
            _ if count(60) >= 5 => Some(Tone::Negative),
            _ if count(100) >= 4 => Some(Tone::StutterDial),
            _ if count(100) >= 2 => Some(Tone::Positive),
            _ if count(240) >= 2 => Some(Tone::Congestion),
            _ if count(200) >= 1 => Some(Tone::CallWaiting),
            _ if count(480) >= 1 => Some(Tone::Busy),
            [.., (true, 120..)] => Some(Tone::Dial),
            [.., (true, 80..=102), (false, _)] => Some(Tone::Ringback),
            [(false, _)] => None,
            _ => return Err(all),
        })
    }
}
