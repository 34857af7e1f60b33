//! The keys of `[[line]]` that say what the telephone is plugged into.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use tipring_hal::gpio::{RingFrequency, Wiring};
use tipring_hal::sound::{Side, SoundSettings};
use tipring_hal::{SampleRate, dahdi};

use super::Problem;
use super::reader::{Table, Value};
use crate::media::LineSettings;

/// For each driver, in the order of [`Kind`].
pub const KEYS: [&[&str]; 3] = [
    &["socket"],
    &[
        "fr_pin",
        "rm_pin",
        "shk_pin",
        "pd_pin",
        "fr_idle",
        "sound_card",
        "sound_channel",
        "capture_gain_db",
        "playback_gain_db",
    ],
    &["channel", "lamp"],
];
/// The longest path of a Unix socket.
const MAX_SOCKET_PATH: usize = 107;

#[derive(Debug, Clone, PartialEq)]
pub enum Driver {
    Virtual { socket: PathBuf },
    Gpio { wiring: Wiring, sound: SoundSettings, ringing: RingFrequency },
    Dahdi { channel: u16, lamp: Option<dahdi::Lamp> },
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Virtual,
    Gpio,
    Dahdi,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    High,
    Low,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Channel {
    Mono,
    Left,
    Right,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Lamp {
    Reversal,
    HighVoltage,
    Neon,
}

pub fn socket_path(value: &Value) -> Result<PathBuf, Problem> {
    let is_short = |path: &PathBuf| path.as_os_str().len() <= MAX_SOCKET_PATH;
    Some(value.path()?).filter(is_short).ok_or_else(|| {
        value
            .problem("a socket's path can have 107 bytes at most")
            .fix("choose a shorter one, such as under /run/tipring")
    })
}

impl Driver {
    /// `others` are the lines before this one, with their names.
    pub(super) fn read<'a>(
        table: &Table,
        media: &mut LineSettings,
        ring_hz: u8,
        mut others: impl Iterator<Item = (&'a str, &'a Self)>,
    ) -> Result<Self, Problem> {
        let named = table.require("driver", "\"virtual\"")?;
        let kind: Kind = named.choice()?;
        let mut foreign = KEYS
            .iter()
            .enumerate()
            .filter(|&(place, _)| place != kind as usize)
            .flat_map(|(_, keys)| keys.iter());
        if let Some((key, value)) = foreign.find_map(|key| Some((key, table.get(key)?))) {
            return Err(value
                .problem(format!("`{key}` belongs to another driver than \"{}\"", named.text()?))
                .fix("remove it"));
        }
        let driver = match kind {
            Kind::Virtual => {
                Self::Virtual { socket: socket_path(&table.require("socket", "\"/run/tipring/hall\"")?)? }
            }
            Kind::Gpio => gpio(table, media, ring_hz)?,
            Kind::Dahdi => dahdi(table, media)?,
        };
        match others.find_map(|(name, other)| Some((name, driver.shares(other)?))) {
            Some((name, what)) => Err(table
                .get("socket")
                .unwrap_or(named)
                .problem(format!("the line \"{name}\" has {what} too"))
                .fix("give each line its own")),
            None => Ok(driver),
        }
    }

    fn shares(&self, other: &Self) -> Option<String> {
        match (self, other) {
            (Self::Virtual { socket }, Self::Virtual { socket: theirs }) => {
                (socket == theirs).then(|| "this socket".to_owned())
            }
            (Self::Dahdi { channel, .. }, Self::Dahdi { channel: theirs, .. }) => {
                (channel == theirs).then(|| format!("channel {channel}"))
            }
            (
                Self::Gpio { wiring, sound, .. },
                Self::Gpio { wiring: their_wiring, sound: their_sound, .. },
            ) => {
                let pin = pins(wiring)
                    .into_iter()
                    .find(|pin| pins(their_wiring).contains(pin))
                    .map(|pin| format!("GPIO {pin}"));
                let are_apart = matches!(
                    (sound.side, their_sound.side),
                    (Side::Left, Side::Right) | (Side::Right, Side::Left)
                );
                pin.or_else(|| {
                    (sound.card == their_sound.card && !are_apart)
                        .then(|| "this `sound_channel` of the sound card".to_owned())
                })
            }
            _ => None,
        }
    }
}

fn pins(wiring: &Wiring) -> Vec<u8> {
    [wiring.forward, wiring.ring_mode, wiring.hook].into_iter().chain(wiring.power_down).collect()
}

fn gpio(table: &Table, media: &mut LineSettings, ring_hz: u8) -> Result<Driver, Problem> {
    let pin = |key| {
        table.read(key, |value| {
            value
                .whole::<u8>(0..=27)
                .map_err(|problem| problem.fix("give the BCM number, not the place on the header"))
        })
    };
    let wiring = Wiring {
        // At boot the first is pulled up and the others down, which is how the module rests.
        forward: pin("fr_pin")?.unwrap_or(5),
        ring_mode: pin("rm_pin")?.unwrap_or(23),
        hook: pin("shk_pin")?.unwrap_or(24),
        power_down: pin("pd_pin")?,
        idles_high: !matches!(table.read("fr_idle", Value::choice)?, Some(Level::Low)),
    };
    let all = pins(&wiring);
    if let Some(twice) = all.iter().find(|pin| all.iter().filter(|other| other == pin).count() > 1) {
        return Err(table
            .whole
            .problem(format!("GPIO {twice} is given two jobs"))
            .fix("the defaults are fr_pin = 5, rm_pin = 23 and shk_pin = 24"));
    }
    let is_too_dense =
        |times: &&Vec<Duration>| 3 * times.iter().step_by(2).sum::<Duration>() > times.iter().sum();
    if let Some(times) = media.cadences.iter().map(|cadence| &cadence.0).find(is_too_dense) {
        let cause = format!(
            "the ring cadence {:?} is on for more than a third of the time, which would harm the module",
            times.iter().map(Duration::as_millis).collect::<Vec<_>>()
        );
        return Err(table
            .get("driver")
            .unwrap_or(table.whole)
            .problem(cause)
            .fix("lengthen its pauses in the country's file"));
    }
    if table.get("debounce_ms").is_none() {
        // As the module's data sheet asks.
        media.hook.debounce = media.hook.debounce.max(Duration::from_millis(10));
    }
    let gain = |key| table.read(key, |value| value.real(-40.0..=40.0)).map(|gain| gain.unwrap_or(0.0) as f32);
    let sound = SoundSettings {
        card: table.read("sound_card", Value::word)?.unwrap_or("default").to_owned(),
        side: match table.read("sound_channel", Value::choice)? {
            Some(Channel::Left) => Side::Left,
            Some(Channel::Right) => Side::Right,
            Some(Channel::Mono) | None => Side::Mono,
        },
        capture_gain_db: gain("capture_gain_db")?,
        playback_gain_db: gain("playback_gain_db")?,
    };
    Ok(Driver::Gpio { wiring, sound, ringing: RingFrequency::nearest(ring_hz) })
}

fn dahdi(table: &Table, media: &LineSettings) -> Result<Driver, Problem> {
    if let Some(rate) = table.get("sample_rate").filter(|_| media.rate != SampleRate::Narrow) {
        return Err(rate.problem("DAHDI runs at 8000 samples a second").fix("remove `sample_rate`"));
    }
    let lamp = table.read("lamp", Value::choice)?.map(|lamp| match lamp {
        Lamp::Reversal => dahdi::Lamp::Reversal,
        Lamp::HighVoltage => dahdi::Lamp::HighVoltage,
        Lamp::Neon => dahdi::Lamp::Neon,
    });
    Ok(Driver::Dahdi { channel: table.read("channel", |value| value.whole(1..=1024))?.unwrap_or(1), lamp })
}
