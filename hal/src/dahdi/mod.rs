//! A line on an FXS port of a DAHDI card.
//!
//! DAHDI would take a flash of 200 ms for the digit 1. So the hook's own state is read in every
//! frame, and our decoder judges the breaks. DAHDI's flash and digit events are played back as
//! breaks only if that state has shown none.

mod device;

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use rustix::io::Errno;

pub use self::device::Device;
use crate::{Capture, Drive, Line, LineError, LoopCurrent, SampleRate};

const SET_BLOCKSIZE: u32 = 0x4004_DA01;
const GET_PARAMS: u32 = 0xC088_DA05;
const SET_PARAMS: u32 = 0x4088_DA05;
const HOOK: u32 = 0x4004_DA07;
const GETEVENT: u32 = 0x8004_DA08;
const SET_BUFINFO: u32 = 0x4018_DA1B;
const ECHOCANCEL_PARAMS: u32 = 0x4008_DA21;
const SPECIFY: u32 = 0x4004_DA26;
const SETLINEAR: u32 = 0x4004_DA28;
const SETCADENCE: u32 = 0x4040_DA2A;
const ONHOOKTRANSFER: u32 = 0x4004_DA33;
const SETPOLARITY: u32 = 0x4004_DA5C;
const VMWI: u32 = 0xC004_DA5E;
const VMWI_CONFIG: u32 = 0x4004_DA5F;

/// Arguments of HOOK.
const ON_HOOK: i32 = 0;
const OFF_HOOK: i32 = 1;
const RING: i32 = 5;
const STOP_RINGING: i32 = 6;
/// Words of the parameter block.
const SIGNALLING: usize = 3;
const IS_OFF_HOOK: usize = 5;
const LONGEST_FLASH: usize = 28;
const LOOP_START: i32 = 0x1008;
const KEWL_START: i32 = 0x1020;
/// Events.
const FLASH: i32 = 3;
const REMOVED: i32 = 20;
const PULSE_DIGIT: i32 = 0x1_0000;
/// The error of `read` and `write` while an event is queued.
const EVENT_WAITS: i32 = 500;

const SAMPLES: usize = SampleRate::Narrow.frame_samples();
/// On-hook audio is asked for this long, and renewed when half of that has passed.
const TRANSFER_FRAMES: u8 = 200;

/// How a card can light a lamp by itself, beside the message that the gateway sends as audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lamp {
    Reversal = 1,
    HighVoltage = 2,
    Neon = 4,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// From 1.
    pub channel: u16,
    pub lamp: Option<Lamp>,
    pub flash_max: Duration,
}

pub struct DahdiLine<D: Device> {
    device: D,
    settings: Settings,
    can_cut_feed: bool,
    /// What the card is doing.
    applied: Drive,
    closed: bool,
    /// The hook's state has shown a break since the last event.
    saw_break: bool,
    /// One level for each frame.
    replay: VecDeque<bool>,
    transfer_left: u8,
}

fn explain(channel: u16, error: io::Error) -> LineError {
    let advice = match Errno::from_io_error(&error) {
        Some(Errno::NOENT) => "check that the DAHDI modules are loaded (`lsdahdi`)",
        Some(Errno::ACCESS) => "check that this user may open it (the udev rule)",
        Some(Errno::INVAL) => "check `channel` against `lsdahdi`",
        Some(Errno::NXIO) => "configure the channel with `dahdi_cfg`",
        Some(Errno::BUSY) => "check that no other program, such as Asterisk, has the channel",
        Some(Errno::NODATA) => "set `loadzone` and `defaultzone` in /etc/dahdi/system.conf",
        _ => "check the card and /etc/dahdi/system.conf",
    };
    LineError::new(format!("{} {channel}", device::PATH), io::Error::other(format!("{error}; {advice}")))
}

pub fn open(settings: Settings) -> Result<DahdiLine<std::fs::File>, LineError> {
    DahdiLine::new(device::open().map_err(|error| explain(settings.channel, error))?, settings)
}

fn is(error: &io::Error, errno: Errno) -> bool {
    Errno::from_io_error(error) == Some(errno)
}

impl<D: Device> DahdiLine<D> {
    pub fn new(device: D, settings: Settings) -> Result<Self, LineError> {
        let replay = VecDeque::with_capacity(1024);
        let mut line = Self {
            device,
            settings,
            can_cut_feed: false,
            applied: Drive::default(),
            closed: false,
            saw_break: false,
            replay,
            transfer_left: 0,
        };
        line.set_up().map(|()| line).map_err(|error| explain(settings.channel, error))
    }

    fn set(&mut self, request: u32, value: impl Into<i32>) -> io::Result<()> {
        self.device.control(request, &mut [value.into()])
    }

    fn parameters(&mut self) -> io::Result<[i32; 34]> {
        let mut parameters = [0; 34];
        self.device.control(GET_PARAMS, &mut parameters).map(|()| parameters)
    }

    fn set_up(&mut self) -> io::Result<()> {
        self.set(SPECIFY, self.settings.channel)?;
        let mut parameters = self.parameters()?;
        if ![LOOP_START, KEWL_START].contains(&parameters[SIGNALLING]) {
            return Err(io::Error::other("it is no FXS port, which needs the signalling fxols or fxoks"));
        }
        self.can_cut_feed = parameters[SIGNALLING] == KEWL_START;
        parameters[LONGEST_FLASH] = self.settings.flash_max.as_millis() as i32;
        self.device.control(SET_PARAMS, &mut parameters)?;
        self.set(SET_BLOCKSIZE, SAMPLES as i32)?;
        // Playing starts at two blocks of four, which keeps it a steady step behind capture.
        self.device.control(SET_BUFINFO, &mut [2, 0, 4, SAMPLES as i32, 0, 0])?;
        self.set(SETLINEAR, 1)?;
        // The gateway cancels echo itself. A card without a canceller may refuse to switch one off.
        let _ = self.device.control(ECHOCANCEL_PARAMS, &mut [0, 0]);
        // One burst that outlasts any of ours, which we end ourselves.
        self.device.control(
            SETCADENCE,
            &mut std::array::from_fn::<_, 16, _>(|place| if place < 2 { 20_000 } else { 0 }),
        )?;
        self.settings.lamp.map_or(Ok(()), |lamp| self.set(VMWI_CONFIG, lamp as i32))?;
        self.set(HOOK, ON_HOOK)
    }

    fn take_events(&mut self) -> io::Result<()> {
        loop {
            let mut event = [0];
            self.device.control(GETEVENT, &mut event)?;
            let (pulses, frames_open) = match (event[0], event[0] as u8) {
                (0, _) => return Ok(()),
                (REMOVED, _) => return Err(Errno::NODEV.into()),
                (FLASH, _) => (1, self.settings.flash_max.as_millis() as usize * 7 / 100),
                // As a lone break it is a flash in conversation, and a digit otherwise.
                (code, b'1') if code & !0xFF == PULSE_DIGIT => (1, 11),
                (code, digit @ b'0'..=b'9') if code & !0xFF == PULSE_DIGIT => {
                    (usize::from((digit - b'0' + 9) % 10 + 1), 4)
                }
                (1 | 2, _) => (0, 0),
                _ => continue,
            };
            if !std::mem::take(&mut self.saw_break) && pulses > 0 && self.replay.len() < 800 {
                let pulse = std::iter::repeat_n(false, frames_open.min(200)).chain([true; 2]);
                self.replay.extend(std::iter::repeat_n(pulse, pulses).flatten().chain([true; 20]));
            }
        }
    }

    /// Fetches the events that stand in the way of the audio. None if it would block.
    fn transfer(
        &mut self,
        mut attempt: impl FnMut(&mut D) -> io::Result<usize>,
    ) -> io::Result<Option<usize>> {
        loop {
            match attempt(&mut self.device) {
                Err(error) if error.raw_os_error() == Some(EVENT_WAITS) => self.take_events()?,
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    return Ok(None);
                }
                moved => return moved.map(Some),
            }
        }
    }

    fn read_frame(&mut self, samples: &mut [i16]) -> io::Result<Capture> {
        let mut bytes = [0; 2 * SAMPLES];
        if self.transfer(|device| device.read(&mut bytes))?.is_none() {
            return Ok(Capture::Pending);
        }
        samples
            .iter_mut()
            .zip(bytes.as_chunks().0)
            .for_each(|(sample, &pair)| *sample = i16::from_ne_bytes(pair));
        let closed = self.parameters()?[IS_OFF_HOOK] != 0;
        self.saw_break |= std::mem::replace(&mut self.closed, closed) && !closed;
        let flows = self.replay.pop_front().unwrap_or(true) && closed;
        Ok(Capture::Frame(if flows { LoopCurrent::CLOSED } else { LoopCurrent::OPEN }))
    }

    fn start_burst(&mut self) -> io::Result<()> {
        let mut started = self.set(HOOK, RING);
        if started.as_ref().is_err_and(|error| is(error, Errno::BUSY)) {
            started = self.set(HOOK, ON_HOOK).and_then(|()| self.set(HOOK, RING));
        }
        // The first means that it rings; the second, that the handset has just been lifted.
        started.or_else(|error| {
            if is(&error, Errno::INPROGRESS) || is(&error, Errno::BUSY) { Ok(()) } else { Err(error) }
        })
    }

    /// HOOK 1 is sent for nothing but a loop drop, since DAHDI ignores pulses for 600 ms after it.
    fn apply(&mut self, wanted: Drive) -> io::Result<()> {
        match (self.applied.ringing, wanted.ringing && !self.closed) {
            (false, true) => self.start_burst()?,
            (true, false) => self.set(HOOK, STOP_RINGING)?,
            _ => {}
        }
        self.applied.ringing = wanted.ringing && !self.closed;
        if wanted.feed_cut && !self.applied.feed_cut && self.can_cut_feed && self.closed {
            let _ = self.set(HOOK, OFF_HOOK).and_then(|()| self.set(HOOK, ON_HOOK));
        }
        self.applied.feed_cut = wanted.feed_cut;
        // The card refuses during a burst and a loop drop, so this is tried until it holds.
        if wanted.reversed != self.applied.reversed && self.set(SETPOLARITY, wanted.reversed).is_ok() {
            self.applied.reversed = wanted.reversed;
        }
        if self.settings.lamp.is_some()
            && std::mem::replace(&mut self.applied.lamp, wanted.lamp) != wanted.lamp
        {
            self.set(VMWI, wanted.lamp)?;
        }
        Ok(())
    }

    fn write_frame(&mut self, drive: Drive, samples: &[i16]) -> io::Result<()> {
        self.apply(drive)?;
        self.transfer_left = self.transfer_left.saturating_sub(1);
        if !self.closed
            && self.transfer_left < TRANSFER_FRAMES / 2
            && samples.iter().any(|&sample| sample != 0)
        {
            let _ = self.set(ONHOOKTRANSFER, 10 * i32::from(TRANSFER_FRAMES));
            self.transfer_left = TRANSFER_FRAMES;
        }
        let mut bytes = [0; 2 * SAMPLES];
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(samples)
            .for_each(|(pair, sample)| *pair = sample.to_ne_bytes());
        self.transfer(|device| device.write(&bytes)).map(drop)
    }
}

impl<D: Device> Line for DahdiLine<D> {
    fn sample_rate(&self) -> SampleRate {
        SampleRate::Narrow
    }

    fn readiness(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }

    fn capture(&mut self, samples: &mut [i16]) -> Result<Capture, LineError> {
        self.read_frame(samples).map_err(|error| explain(self.settings.channel, error))
    }

    fn play(&mut self, drive: Drive, samples: &[i16]) -> Result<(), LineError> {
        self.write_frame(drive, samples).map_err(|error| explain(self.settings.channel, error))
    }
}

impl<D: Device> Drop for DahdiLine<D> {
    fn drop(&mut self) {
        let _ = self.apply(Drive::default());
    }
}
