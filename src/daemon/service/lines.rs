//! Brings lines into service, and keeps trying with those that fail.

use std::time::Duration;

use tipring_hal::{Line, LineError};
use tracing::{info, warn};

use super::{Daemon, Event};
use crate::base::LineId;
use crate::config::Driver;
use crate::daemon::audio::Order;
use crate::daemon::{StartError, drivers};
use crate::gateway::Input;

const RETRY: Duration = Duration::from_secs(2);

impl Daemon {
    /// Hardware may still turn up, but a socket that cannot be had is a mistake. So the start fails
    /// only if there are none but virtual lines, and none of them opens.
    pub(super) fn open_lines(&mut self) -> Result<(), StartError> {
        drivers::note_pins(&self.config.control_socket.path, &self.config.drivers);
        let lines = self.config.drivers.iter().zip(&self.config.gateway.lines);
        let opened: Vec<_> = lines.map(|(driver, line)| drivers::open(driver, &line.media)).collect();
        let are_virtual = self.config.drivers.iter().all(|driver| matches!(driver, Driver::Virtual { .. }));
        if let Some(Err(error)) = opened.first().filter(|_| are_virtual && opened.iter().all(Result::is_err))
        {
            return Err(StartError::of("no line can be opened")(std::io::Error::other(error.to_string())));
        }
        opened.into_iter().enumerate().for_each(|(place, opened)| self.line_opened(LineId(place), opened));
        Ok(())
    }

    pub(super) fn line_opened(&mut self, id: LineId, opened: Result<Box<dyn Line>, LineError>) {
        let line = &self.config.gateway.lines[id.0];
        let fault = opened.as_ref().err().map(LineError::to_string);
        match (&fault, std::mem::replace(&mut self.faults[id.0], fault.clone())) {
            (Some(fault), before) if before.as_ref() != Some(fault) => {
                warn!("line {} is out of service: {fault}", line.name)
            }
            (None, Some(_)) => info!("line {} is in service", line.name),
            _ => {}
        }
        match opened {
            Ok(opened) => self.audio.order(Order::Attach(id, opened)),
            Err(_) => {
                let (driver, settings, events) =
                    (self.config.drivers[id.0].clone(), line.media.clone(), self.handle.0.clone());
                tokio::spawn(async move {
                    tokio::time::sleep(RETRY).await;
                    tokio::task::spawn_blocking(move || {
                        drop(events.send(Event::LineOpened(id, drivers::open(&driver, &settings))))
                    });
                });
            }
        }
        self.input(Input::LineFault(id, fault));
    }
}
