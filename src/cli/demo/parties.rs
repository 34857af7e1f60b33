//! The scripted telephones at the far end.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tipring_hal::virtual_line::Cord;
use tipring_hal::{FRAME, SampleRate};

use super::stage::HOME;
use crate::base::{Key, Tone};
use crate::cli::phone::{Ear, Handset, Heard, Metronome, tones_of};
use crate::dsp::Dbm0;
use crate::dsp::oscillator::Chord;

pub const RATE: SampleRate = SampleRate::Narrow;
pub const VOICE_LEVEL: Dbm0 = Dbm0(-18.0);
/// Later than any line's echo, so that the canceller leaves it alone.
const ECHO_DELAY: Duration = Duration::from_millis(300);
const RINGING_TIME: Duration = Duration::from_millis(900);
const CALL_BACK_DELAY: Duration = Duration::from_secs(3);
const WITNESS_FRAMES: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manner {
    Echoes,
    StaysOffHook,
    /// Hums, and after a call that it took, calls back.
    CallsBack(f32),
    Hums(f32),
}

pub struct Party {
    pub name: &'static str,
    pub number: &'static str,
    pub manner: Manner,
}

pub const PARTIES: [Party; 5] = [
    Party { name: "echo", number: "201", manner: Manner::Echoes },
    Party { name: "busy", number: "202", manner: Manner::StaysOffHook },
    Party { name: "call-back", number: "203", manner: Manner::CallsBack(660.0) },
    Party { name: "low", number: "204", manner: Manner::Hums(330.0) },
    Party { name: "high", number: "205", manner: Manner::Hums(880.0) },
];

/// The last 200 ms that a telephone has heard.
#[derive(Debug, Clone, Default)]
pub struct Witness(Arc<Mutex<VecDeque<i16>>>);

impl Witness {
    pub fn note(&self, frame: &[i16]) {
        let mut heard = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        heard.extend(frame);
        let surplus = heard.len().saturating_sub(WITNESS_FRAMES * frame.len());
        heard.drain(..surplus);
    }

    pub fn recent(&self) -> Vec<i16> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().copied().collect()
    }
}

#[derive(Debug, Clone, Copy)]
enum Doing {
    Waiting { rung_for: Duration },
    Talking { was_called: bool },
    AboutToCall { left: Duration },
}

/// Its thread ends when the gateway does.
pub fn spawn(party: &'static Party, socket: &Path) -> io::Result<Witness> {
    let (handset, witness) = (Handset::new(Cord::connect(socket, RATE)?), Witness::default());
    let own = witness.clone();
    std::thread::spawn(move || act(party.manner, handset, &own));
    Ok(witness)
}

fn act(manner: Manner, mut handset: Handset, witness: &Witness) -> io::Result<()> {
    let (mut metronome, mut ear) = (Metronome::new(), Ear::new(RATE, &tones_of(["de"].into_iter())));
    let mut hum = if let Manner::Hums(hz) | Manner::CallsBack(hz) = manner {
        Chord::new(&[hz], VOICE_LEVEL, RATE)
    } else {
        Chord::default()
    };
    let mut echo = VecDeque::from(vec![0; RATE.samples_in(ECHO_DELAY)]);
    let (mut samples, mut doing) =
        (vec![0; RATE.frame_samples()], Doing::Waiting { rung_for: Duration::ZERO });
    handset.set_off_hook(manner == Manner::StaysOffHook);
    loop {
        metronome.wait();
        hum.fill(&mut samples);
        if manner == Manner::Echoes {
            samples = echo.drain(..samples.len()).collect();
        }
        let drive = handset.exchange(&mut samples)?;
        if !handset.is_off_hook() {
            samples.fill(0);
        }
        echo.extend(samples.iter().filter(|_| manner == Manner::Echoes));
        witness.note(&samples);
        ear.listen(&samples);
        doing = match doing {
            Doing::Waiting { rung_for } if rung_for >= RINGING_TIME => {
                handset.set_off_hook(true);
                ear.forget();
                Doing::Talking { was_called: true }
            }
            Doing::Waiting { rung_for } => {
                Doing::Waiting { rung_for: if drive.ringing { rung_for + FRAME } else { Duration::ZERO } }
            }
            Doing::Talking { was_called } if is_over(ear.heard(), was_called) && !handset.is_busy() => {
                handset.set_off_hook(false);
                let calls_back = was_called && matches!(manner, Manner::CallsBack(_));
                if calls_back {
                    Doing::AboutToCall { left: CALL_BACK_DELAY }
                } else {
                    Doing::Waiting { rung_for: Duration::ZERO }
                }
            }
            Doing::Talking { .. } => doing,
            Doing::AboutToCall { left } if left.is_zero() => {
                handset.set_off_hook(true);
                HOME.chars().filter_map(Key::from_symbol).for_each(|key| handset.press(key));
                ear.forget();
                Doing::Talking { was_called: false }
            }
            Doing::AboutToCall { left } => Doing::AboutToCall { left: left.saturating_sub(FRAME) },
        };
    }
}

fn is_over(heard: Heard, was_called: bool) -> bool {
    matches!(heard, Heard::Tone(Tone::Busy | Tone::Congestion | Tone::SpecialInformation))
        || (was_called && heard == Heard::Tone(Tone::Dial))
}
