//! A telephone on the virtual line, in real time. It writes the frames by hand.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tipring::base::Tone;
use tipring_hal::Drive;

use super::{eventually, sleep};
use crate::support::signal::level_at;
use crate::support::telephone::Telephone;

pub const USER_HZ: f64 = 310.0;

/// Dropping it pulls the plug.
pub struct Phone(Arc<Mutex<Telephone>>, UnixStream);

impl Drop for Phone {
    fn drop(&mut self) {
        let _ = self.1.shutdown(std::net::Shutdown::Both);
    }
}

fn exchange(stream: &mut UnixStream, telephone: &Mutex<Telephone>) -> std::io::Result<()> {
    let (current, samples) = telephone.lock().unwrap().speak();
    let mut bytes: Vec<_> = current
        .bits()
        .to_le_bytes()
        .into_iter()
        .chain(samples.iter().flat_map(|sample| sample.to_le_bytes()))
        .collect();
    stream.write_all(&bytes)?;
    stream.read_exact(&mut bytes)?;
    let words: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect();
    let mut drive = Drive::default();
    (drive.ringing, drive.reversed, drive.feed_cut) =
        (words[0] & 1 != 0, words[0] & 2 != 0, words[0] & 4 != 0);
    telephone.lock().unwrap().hear(drive, &words[1..]);
    Ok(())
}

impl Phone {
    pub fn plug_in(socket: &str) -> Self {
        let (mut stream, telephone) =
            (UnixStream::connect(socket).unwrap(), Arc::new(Mutex::new(Telephone::new(8000, USER_HZ))));
        let (plugged, plug, mut next) = (telephone.clone(), stream.try_clone().unwrap(), Instant::now());
        std::thread::spawn(move || {
            while exchange(&mut stream, &plugged).is_ok() {
                next += Duration::from_millis(10);
                std::thread::sleep(next.saturating_duration_since(Instant::now()));
            }
        });
        Self(telephone, plug)
    }

    pub fn set(&self) -> MutexGuard<'_, Telephone> {
        self.0.lock().unwrap()
    }

    pub fn lift(&self) {
        self.set().off_hook = true;
        sleep(0.1);
    }

    pub fn hang_up(&self) {
        self.set().off_hook = false;
        sleep(0.6);
    }

    /// `R` is a flash.
    pub fn dial(&self, keys: &str) {
        for key in keys.chars() {
            let mut set = self.set();
            if key == 'R' {
                set.open_loop(250);
                set.pause(300);
            } else {
                set.press(&key.to_string());
            }
        }
        eventually("the keys are out", || !self.set().is_busy());
    }

    pub fn call(&self, keys: &str) {
        self.lift();
        self.dial(keys);
    }

    pub fn level(&self, hz: f64) -> f64 {
        level_at(self.set().heard_lately(200), hz, 8000)
    }

    #[track_caller]
    pub fn await_hum(&self, hz: f64) {
        eventually(&format!("the handset hears {hz} Hz"), || self.level(hz) > -21.0);
    }

    #[track_caller]
    pub fn await_ringing(&self) {
        eventually("the telephone rings", || self.set().drives_lately(100).iter().any(|drive| drive.ringing));
    }

    #[track_caller]
    pub fn await_tone(&self, tone: Tone) {
        eventually(&format!("the handset hears {tone}"), || self.set().known_german_tone() == Ok(Some(tone)));
    }
}
