//! `phone`: a telephone in the terminal.
//!
//! One thread keeps the line's clock and carries the audio; the other draws, and reads the keyboard.

mod ear;
mod handset;
mod screen;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use tipring_hal::sound::{Audio, SoundChannel, SoundSettings};
use tipring_hal::virtual_line::Cord;
use tipring_hal::{Drive, FRAME, SampleRate};

pub use self::ear::{Ear, Heard, share_at};
pub use self::handset::Handset;
use super::{Failure, Outcome};
use crate::base::Key;
use crate::config::{Country, Kind};
use crate::dsp::Dbm0;
use crate::dsp::oscillator::Chord;
use crate::media::ToneSet;

const BELL_HZ: [f32; 2] = [1100.0, 1125.0];

#[derive(clap::Args)]
pub struct Arguments {
    /// The `socket` of a virtual line
    socket: PathBuf,
    /// Use no sound card
    #[arg(long)]
    silent: bool,
}

#[derive(Debug, Clone, Copy)]
enum Move {
    Hook,
    Flash,
    Press(Key),
    Dial(Key),
}

/// What the screen shows of the line.
#[derive(Debug, Clone)]
struct Panel {
    off_hook: bool,
    drive: Drive,
    heard: Heard,
    level: Dbm0,
    has_sound: bool,
    fault: Option<String>,
}

/// Ticks every 10 ms, and does not hurry after a stall.
pub struct Metronome(Instant);

impl Metronome {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    pub fn wait(&mut self) {
        self.0 = if self.0.elapsed() > 20 * FRAME { Instant::now() } else { self.0 + FRAME };
        std::thread::sleep(self.0.saturating_duration_since(Instant::now()));
    }
}

pub fn tones_of<'a>(countries: impl Iterator<Item = &'a str>) -> Vec<ToneSet> {
    countries
        .filter_map(|name| Country::load(&Kind::Country.shipped(name)?).ok())
        .map(|country| country.tones)
        .collect()
}

pub fn phone(arguments: &Arguments) -> Outcome {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err(Failure::Faulty("the telephone needs a terminal".to_owned()));
    }
    operate(&arguments.socket, &tones_of(Kind::Country.names()), arguments.silent, &[])
}

/// Until the user quits. `notes` stand beside the keypad.
pub fn operate(socket: &Path, countries: &[ToneSet], silent: bool, notes: &[String]) -> Outcome {
    let cord = Cord::connect_at_line_rate(socket).map_err(|error| {
        Failure::Other(format!(
            "{}: {error}; is the gateway running, and is no other telephone on this line?",
            socket.display()
        ))
    })?;
    let rate = cord.sample_rate();
    let settings = SoundSettings { card: "default".to_owned(), ..SoundSettings::default() };
    let sound = (!silent).then(|| SoundChannel::open(&settings, rate).ok()).flatten();
    let panel = Panel {
        off_hook: false,
        drive: Drive::default(),
        heard: Heard::Silence,
        level: Dbm0(-99.0),
        has_sound: sound.is_some(),
        fault: None,
    };
    let (panel, (moves, taken)) = (Arc::new(Mutex::new(panel)), mpsc::channel());
    let mut set = Set {
        handset: Handset::new(cord),
        ear: Ear::new(rate, countries),
        sound,
        panel: panel.clone(),
        bell: Chord::new(&BELL_HZ, Dbm0(-14.0), rate),
    };
    std::thread::spawn(move || {
        if let Err(error) = set.run(rate, &taken) {
            set.panel.lock().unwrap_or_else(PoisonError::into_inner).fault =
                Some(format!("the line is dead: {error}"));
        }
    });
    let shown = screen::show(&mut ratatui::try_init()?, &panel, &moves, notes);
    ratatui::restore();
    shown
}

struct Set {
    handset: Handset,
    ear: Ear,
    sound: Option<SoundChannel>,
    panel: Arc<Mutex<Panel>>,
    bell: Chord,
}

impl Set {
    fn run(&mut self, rate: SampleRate, moves: &Receiver<Move>) -> io::Result<()> {
        let (mut metronome, mut samples) = (Metronome::new(), vec![0; rate.frame_samples()]);
        loop {
            match moves.try_recv() {
                Ok(wanted) => self.make(wanted),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Ok(()),
            }
            if !self.capture(&mut samples) {
                self.sound = None;
                samples.fill(0);
                metronome.wait();
            }
            let drive = self.handset.exchange(&mut samples)?;
            let off_hook = self.handset.is_off_hook();
            if !off_hook {
                samples.fill(0);
            }
            self.ear.listen(&samples);
            let (heard, level, has_sound) = (self.ear.heard(), Dbm0::of(&samples), self.sound.is_some());
            *self.panel.lock().unwrap_or_else(PoisonError::into_inner) =
                Panel { off_hook, drive, heard, level, has_sound, fault: None };
            if drive.ringing {
                self.bell.fill(&mut samples);
            }
            self.sound.iter_mut().for_each(|sound| sound.write(&samples));
        }
    }

    /// Waits for the card's next frame. False if there is no card, or it has stopped.
    fn capture(&mut self, samples: &mut [i16]) -> bool {
        let Some(sound) = &mut self.sound else { return false };
        loop {
            match sound.read(samples) {
                Ok(false) if tipring_hal::realtime::await_readable(sound.readiness(), 100 * FRAME) => {}
                outcome => return outcome.unwrap_or(false),
            }
        }
    }

    fn make(&mut self, wanted: Move) {
        match wanted {
            Move::Hook => self.handset.set_off_hook(!self.handset.is_off_hook()),
            Move::Flash => self.handset.flash(),
            Move::Press(key) => return self.handset.press(key),
            Move::Dial(digit) => return self.handset.dial(digit),
        }
        self.ear.forget();
    }
}
