//! The narrated calls. Every step waits for what it claims, and fails if that does not come.

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use tipring_hal::virtual_line::Cord;
use tipring_hal::{Drive, FRAME};

use super::parties::{Manner, PARTIES, RATE, VOICE_LEVEL, Witness};
use super::stage::Stage;
use crate::base::{Key, Tone};
use crate::cli::phone::{Ear, Handset, Heard, Metronome, share_at, tones_of};
use crate::cli::{Failure, Outcome, say};
use crate::dsp::Dbm0;
use crate::dsp::oscillator::Chord;

const OUR_HZ: f32 = 550.0;
const PATIENCE: Duration = Duration::from_secs(8);
/// Longer than a flash.
const HANG_UP_TIME: Duration = Duration::from_millis(500);
const CALL_BACK: usize = 2;
const LOW: usize = 3;
const HIGH: usize = 4;

struct Tour<'a> {
    stage: &'a Stage,
    handset: Handset,
    ear: Ear,
    voice: Chord,
    witness: Witness,
    drive: Drive,
    recording: Vec<i16>,
    metronome: Metronome,
    start: Instant,
}

fn level_at(witness: &Witness, hz: f32) -> Dbm0 {
    let samples = witness.recent();
    Dbm0(Dbm0::of(&samples).0 + 10.0 * share_at(&samples, hz, RATE).max(1e-9).log10())
}

fn hears(witness: &Witness, hz: f32) -> bool {
    level_at(witness, hz).0 > VOICE_LEVEL.0 - 3.0
}

fn is_deaf_to(witness: &Witness, hz: f32) -> bool {
    level_at(witness, hz).0 < VOICE_LEVEL.0 - 25.0
}

fn hz_of(party: usize) -> f32 {
    if let Manner::Hums(hz) | Manner::CallsBack(hz) = PARTIES[party].manner { hz } else { 0.0 }
}

pub fn narrate(stage: &Stage, wav: &Path) -> Outcome {
    let mut tour = Tour {
        stage,
        handset: Handset::new(Cord::connect(&stage.socket(), RATE)?),
        ear: Ear::new(RATE, &tones_of(["de"].into_iter())),
        voice: Chord::default(),
        witness: Witness::default(),
        drive: Drive::default(),
        recording: Vec::new(),
        metronome: Metronome::new(),
        start: Instant::now(),
    };
    say!("Two gateways speak SIP and RTP on loopback. Every voice is a hum, so that it can be measured.");
    say!("{}\n", stage.console);
    let outcome = tour.first_calls().and_then(|()| tour.conference()).and_then(|()| tour.forwarding());
    let fallback = std::env::temp_dir().join("tipring-demo.wav");
    let saved = [wav, &fallback].into_iter().find(|path| save(path, &tour.recording).is_ok());
    let saved = saved.ok_or_else(|| Failure::Other(format!("cannot write {}", wav.display())))?;
    say!("\nWhat the handset heard is in {}", std::path::absolute(saved)?.display());
    outcome?;
    say!("All of it held. On a terminal, `tipring demo` hands you the telephone.");
    Ok(())
}

fn save(path: &Path, samples: &[i16]) -> hound::Result<()> {
    let format = hound::WavSpec {
        channels: 1,
        sample_rate: RATE.hz(),
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut writer = hound::WavWriter::create(path, format)?;
    samples.iter().try_for_each(|&sample| writer.write_sample(sample))?;
    writer.finalize()
}

impl Tour<'_> {
    fn first_calls(&mut self) -> Outcome {
        self.lift();
        self.expect_tone("Lift the handset", Tone::Dial)?;
        self.dial("201")?;
        self.expect("Dial 201: the echo answers, and our own hum comes back", |tour| {
            hears(&tour.witness, OUR_HZ)
        })?;
        self.hang_up()?;
        self.lift();
        self.dial("202")?;
        self.expect_tone("Hang up, and dial 202", Tone::Busy)?;
        self.hang_up()
    }

    fn conference(&mut self) -> Outcome {
        self.ask_for_call_back()?;
        self.lift();
        self.dial("204")?;
        self.expect("Dial 204: we hear each other", |tour| tour.talks_with(LOW))?;
        self.voice = Chord::default();
        self.expect("203 calls back: call waiting tone", |tour| {
            level_at(&tour.witness, 425.0) > Dbm0(-22.0)
        })?;
        self.order('2')?;
        self.expect("R 2: we talk with 203, and 204 hears music instead of us", |tour| {
            tour.talks_with(CALL_BACK) && tour.holds(LOW)
        })?;
        self.order('2')?;
        self.expect("R 2: back to 204, and 203 is held", |tour| {
            tour.talks_with(LOW) && tour.holds(CALL_BACK)
        })?;
        self.order('3')?;
        self.expect("R 3: a conference, in which each of the three hears the other two", |tour| {
            tour.talks_with(LOW)
                && tour.talks_with(CALL_BACK)
                && tour.are_joined(LOW, CALL_BACK)
                && is_deaf_to(&tour.witness, OUR_HZ)
        })?;
        self.hang_up()
    }

    fn forwarding(&mut self) -> Outcome {
        self.lift();
        self.dial("*21*205#")?;
        self.expect_tone("Hang up, and dial *21*205# to forward all calls", Tone::Positive)?;
        self.hang_up()?;
        self.lift();
        self.expect_tone("Lift again, to be reminded of it", Tone::SpecialDial)?;
        self.hang_up()?;
        self.ask_for_call_back()?;
        self.expect("203 calls back, and is put through to 205 while our bell stays quiet", |tour| {
            tour.are_joined(CALL_BACK, HIGH) && !tour.drive.ringing
        })
    }

    fn ask_for_call_back(&mut self) -> Outcome {
        self.lift();
        self.dial("203")?;
        self.expect("Dial 203, which will call back when we hang up", |tour| tour.talks_with(CALL_BACK))?;
        self.hang_up()
    }

    fn talks_with(&self, party: usize) -> bool {
        hears(&self.witness, hz_of(party)) && hears(&self.stage.witnesses[party], OUR_HZ)
    }

    fn holds(&self, party: usize) -> bool {
        let theirs = &self.stage.witnesses[party];
        is_deaf_to(&self.witness, hz_of(party))
            && is_deaf_to(theirs, OUR_HZ)
            && Dbm0::of(&theirs.recent()) > Dbm0(-35.0)
    }

    fn are_joined(&self, one: usize, other: usize) -> bool {
        hears(&self.stage.witnesses[one], hz_of(other)) && hears(&self.stage.witnesses[other], hz_of(one))
    }

    fn step(&mut self) -> io::Result<()> {
        self.metronome.wait();
        let mut samples = vec![0; RATE.frame_samples()];
        self.voice.fill(&mut samples);
        self.drive = self.handset.exchange(&mut samples)?;
        self.ear.listen(&samples);
        self.witness.note(&samples);
        self.recording.extend(samples);
        Ok(())
    }

    fn lift(&mut self) {
        self.voice = Chord::default();
        self.handset.set_off_hook(true);
        self.ear.forget();
    }

    fn hang_up(&mut self) -> Outcome {
        self.handset.set_off_hook(false);
        Ok((0..HANG_UP_TIME.div_duration_f32(FRAME) as usize).try_for_each(|_| self.step())?)
    }

    fn dial(&mut self, keys: &str) -> Outcome {
        keys.chars().filter_map(Key::from_symbol).for_each(|key| self.handset.press(key));
        while self.handset.is_busy() {
            self.step()?;
        }
        self.voice = Chord::new(&[OUR_HZ], VOICE_LEVEL, RATE);
        Ok(())
    }

    fn order(&mut self, digit: char) -> Outcome {
        self.handset.flash();
        self.dial(&digit.to_string())
    }

    fn expect_tone(&mut self, action: &str, tone: Tone) -> Outcome {
        self.expect(&format!("{action}: {tone}"), |tour| tour.ear.heard() == Heard::Tone(tone))
    }

    /// Lingers a moment, for whoever listens to the recording.
    fn expect(&mut self, claim: &str, holds: impl Fn(&Self) -> bool) -> Outcome {
        let asked = Instant::now();
        while !holds(self) {
            if asked.elapsed() > PATIENCE {
                return Err(Failure::Other(format!(
                    "this did not happen: {claim} (the handset hears {})",
                    self.ear.heard()
                )));
            }
            self.step()?;
        }
        say!("{:5.1} s  {claim}.", self.start.elapsed().as_secs_f32());
        Ok((0..30).try_for_each(|_| self.step())?)
    }
}
