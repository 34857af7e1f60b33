//! A DAHDI channel with an FXS module, by its header and its hook logic, traps included.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use rustix::io::Errno;
use tipring_hal::dahdi::{DahdiLine, Device, Lamp, Settings};
use tipring_hal::{Drive, LineError, LoopCurrent};

use crate::bench::{drive, serve};
use crate::world::{Cable, FrameWork};

pub const KEWL_START: i32 = 0x1020;

/// Times are in milliseconds.
#[derive(Debug, Default)]
pub struct Card {
    /// None stands for [`KEWL_START`].
    pub signalling: Option<i32>,
    pub refuses_with: Option<Errno>,
    /// The parameter block shows the hook only as DAHDI has judged it.
    pub hides_breaks: bool,
    pub is_removed: bool,
    pub messages: i32,
    pub lamp_kinds: i32,
    pub is_specified: bool,
    pub is_linear: bool,
    pub block: usize,
    pub flash_limit: Option<i32>,
    pub events: VecDeque<i32>,
    pub closed: bool,
    pub is_off_hook: bool,
    /// Of the present level of the loop.
    pub lasted: i32,
    pub pulses: u8,
    pub deaf_for: i32,
    pub was_answered: bool,
    pub drop_left: i32,
    pub cadence: Option<(i32, i32)>,
    /// The time since ringing began.
    pub ringing_for: Option<i32>,
    pub reversed: bool,
    pub transfer_left: i32,
    pub captured: Option<Vec<i16>>,
    pub playing: VecDeque<Vec<i16>>,
}

impl Card {
    fn is_in_burst(&self) -> bool {
        let (on, off) = self.cadence.unwrap_or((2000, 4000));
        self.ringing_for.is_some_and(|time| time % (on + off) < on)
    }

    fn report(&mut self, event: i32) {
        self.events.extend((self.events.len() < 64).then_some(event));
    }

    fn tick(&mut self, closed: bool) {
        for time in [&mut self.deaf_for, &mut self.drop_left, &mut self.transfer_left] {
            *time = (*time - 1).max(0);
        }
        let was_in_burst = self.is_in_burst();
        self.ringing_for = self.ringing_for.map(|time| time + 1);
        if was_in_burst != self.is_in_burst() {
            self.report(if was_in_burst { 11 } else { 10 });
        }
        assert!(
            !(self.is_off_hook && self.is_in_burst() && self.lasted > 100),
            "the cadence runs on after the answer"
        );
        if self.drop_left == 0 && closed != self.closed {
            match (closed && self.deaf_for == 0, self.is_off_hook, self.lasted) {
                (true, false, _) => self.report(2),
                (true, true, 15..=200) => self.pulses += 1,
                (true, true, 201..) => self.report(3),
                _ => {}
            }
            (self.closed, self.is_off_hook, self.lasted) = (closed, true, 0);
        }
        self.lasted += 1;
        if self.closed && self.lasted == 250 && self.pulses > 0 {
            let digit = b'0' + std::mem::take(&mut self.pulses) % 10;
            self.report(0x1_0000 + i32::from(digit));
        }
        if !self.closed && self.is_off_hook && self.lasted > self.flash_limit.unwrap_or(1250) {
            self.is_off_hook = false;
            self.report(1);
        }
    }

    fn hook(&mut self, action: i32) -> Result<(), Errno> {
        match action {
            0 => {
                let drops =
                    std::mem::take(&mut self.was_answered) && self.is_off_hook && self.signalling.is_none();
                (self.drop_left, self.ringing_for) = (if drops { 800 } else { self.drop_left }, None);
                self.playing.clear();
            }
            1 if self.drop_left > 0 => return Err(Errno::BUSY),
            1 => (self.was_answered, self.deaf_for, self.ringing_for) = (true, 600, None),
            4 | 5 if self.was_answered || self.ringing_for.is_some() => return Err(Errno::BUSY),
            4 | 5 => {
                self.ringing_for = Some(0);
                return Err(Errno::INPROGRESS);
            }
            6 => self.ringing_for = None,
            _ => return Err(Errno::INVAL),
        }
        Ok(())
    }

    fn control(&mut self, request: u32, argument: &mut [i32]) -> Result<(), Errno> {
        assert_eq!(size_of_val(argument), (request >> 16 & 0x3FFF) as usize, "the size of {request:#x}");
        assert!(self.is_specified || request == 0x4004_DA26, "a request before SPECIFY");
        match request {
            _ if self.is_removed => return Err(Errno::NODEV),
            0x4004_DA26 if argument[0] != 1 => return Err(Errno::INVAL),
            0x4004_DA26 => self.is_specified = self.refuses_with.map_or(Ok(true), Err)?,
            0x4004_DA01 => self.block = argument[0] as usize,
            0x4018_DA1B => assert!(argument[2] * argument[3] <= 32_768 && argument[3] as usize == self.block),
            0x4004_DA28 => self.is_linear = argument[0] == 1,
            0xC088_DA05 => {
                argument[3] = self.signalling.unwrap_or(KEWL_START);
                argument[5] = i32::from(if self.hides_breaks { self.is_off_hook } else { self.closed });
                (argument[28], argument[29]) = (self.flash_limit.unwrap_or(1250), 600);
            }
            0x4088_DA05 => {
                assert!(
                    argument[28] > 0 && argument[29] == 600,
                    "the block was not read before it was written"
                );
                self.flash_limit = Some(argument[28]);
            }
            0x4004_DA07 => self.hook(argument[0])?,
            0x8004_DA08 => argument[0] = self.events.pop_front().unwrap_or(0),
            0x4040_DA2A => self.cadence = Some((argument[0], argument[1])),
            0x4004_DA5C if self.is_in_burst() || self.drop_left > 0 => return Err(Errno::INVAL),
            0x4004_DA5C => self.reversed = argument[0] == 1,
            0x4004_DA33 => self.transfer_left = argument[0],
            0x4004_DA5F => self.lamp_kinds = argument[0],
            0xC004_DA5E => self.messages = argument[0],
            0x4008_DA21 => {}
            _ => return Err(Errno::NOTTY),
        }
        Ok(())
    }

    fn allow_audio(&self) -> io::Result<()> {
        assert!(self.is_linear && self.block == 80, "the audio is not set up as frames of samples");
        match (self.is_removed, self.events.is_empty()) {
            (true, _) => Err(Errno::NODEV.into()),
            (_, false) => Err(io::Error::from_raw_os_error(500)),
            _ => Ok(()),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Channel(Arc<Mutex<Card>>, Arc<File>);

impl Channel {
    pub fn card(&self) -> MutexGuard<'_, Card> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.1.as_fd()
    }
}

impl Read for Channel {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.card().allow_audio()?;
        let block = self.card().captured.take().ok_or(Errno::AGAIN)?;
        block.iter().flat_map(|sample| sample.to_ne_bytes()).collect::<Vec<_>>().as_slice().read(bytes)
    }
}

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.card().allow_audio()?;
        self.card()
            .playing
            .push_back(bytes.as_chunks().0.iter().map(|&pair| i16::from_ne_bytes(pair)).collect());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Device for Channel {
    fn control(&mut self, request: u32, argument: &mut [i32]) -> io::Result<()> {
        Ok(self.card().control(request, argument)?)
    }
}

pub struct DahdiCable {
    pub channel: Channel,
    pub line: DahdiLine<Channel>,
}

impl DahdiCable {
    pub fn open(card: Card, number: u16) -> Result<Self, LineError> {
        let channel = Channel(Arc::new(Mutex::new(card)), Arc::new(tempfile::tempfile().unwrap()));
        let settings =
            Settings { channel: number, lamp: Some(Lamp::Neon), flash_max: Duration::from_millis(350) };
        Ok(Self { line: DahdiLine::new(channel.clone(), settings)?, channel })
    }

    pub fn on(card: Card) -> Self {
        Self::open(card, 1).unwrap()
    }
}

impl Cable for DahdiCable {
    fn exchange(&mut self, current: LoopCurrent, samples: &mut [i16], work: FrameWork) -> Drive {
        current.milliseconds().for_each(|closed| self.channel.card().tick(closed));
        self.channel.card().captured = Some(samples.to_vec());
        serve(&mut self.line, work);
        let mut card = self.channel.card();
        let block = card.playing.pop_front().filter(|_| card.is_off_hook || card.transfer_left > 0);
        samples.copy_from_slice(&block.unwrap_or(vec![0; 80]));
        drive(card.is_in_burst() && !card.closed, card.reversed, card.drop_left > 300)
    }
}
