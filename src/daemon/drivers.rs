//! Opens a line's driver, and makes its pins safe after a process that could not.

use std::path::{Path, PathBuf};

use tipring_hal::gpio::{self, Wiring};
use tipring_hal::virtual_line::VirtualLine;
use tipring_hal::{Line, LineError, dahdi};

use crate::config::Driver;
use crate::media::LineSettings;

type StoredWiring = (u8, u8, u8, Option<u8>, bool);

/// It may take a while.
pub fn open(driver: &Driver, settings: &LineSettings) -> Result<Box<dyn Line>, LineError> {
    Ok(match *driver {
        Driver::Virtual { ref socket } => Box::new(VirtualLine::listen(socket, settings.rate)?),
        Driver::Gpio { ref wiring, ref sound, ringing } => {
            Box::new(gpio::open(wiring, sound, settings.rate, ringing)?)
        }
        Driver::Dahdi { channel, lamp } => {
            Box::new(dahdi::open(dahdi::Settings { channel, lamp, flash_max: settings.hook.flash_max })?)
        }
    })
}

pub fn wirings(drivers: &[Driver]) -> Vec<Wiring> {
    drivers
        .iter()
        .filter_map(|driver| if let Driver::Gpio { wiring, .. } = driver { Some(*wiring) } else { None })
        .collect()
}

fn note_path(control_socket: &Path) -> PathBuf {
    control_socket.with_added_extension("pins")
}

/// Notes the pins in use, since the configuration may have been edited by the time they are needed.
pub fn note_pins(control_socket: &Path, drivers: &[Driver]) {
    let stored: Vec<StoredWiring> = wirings(drivers)
        .iter()
        .map(|pins| (pins.forward, pins.ring_mode, pins.hook, pins.power_down, pins.idles_high))
        .collect();
    let _ = match serde_json::to_vec(&stored) {
        Ok(bytes) if !stored.is_empty() => std::fs::write(note_path(control_socket), bytes),
        _ => std::fs::remove_file(note_path(control_socket)),
    };
}

pub fn noted_pins(control_socket: &Path) -> Option<Vec<Wiring>> {
    let stored: Vec<StoredWiring> =
        serde_json::from_slice(&std::fs::read(note_path(control_socket)).ok()?).ok()?;
    Some(
        stored
            .into_iter()
            .map(|(forward, ring_mode, hook, power_down, idles_high)| Wiring {
                forward,
                ring_mode,
                hook,
                power_down,
                idles_high,
            })
            .collect(),
    )
}
