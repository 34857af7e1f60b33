//! The whole gateway on virtual time, between simulated telephones and a simulated carrier.
//!
//! A test reads like a phone call:
//!
//! ```ignore
//! let mut world = World::generic();
//! let bob = world.call("030200");
//! world.assert_hears(USER, &[bob]);
//! ```
//!
//! Everybody hums a note of their own, so "who hears whom" is measured in the audio. The carrier is
//! written on plain text, and shares no code with the user agent. Left alone it behaves well;
//! [`World::script`] makes it behave otherwise. A test that fails prints all SIP that has passed.

mod actions;
mod carrier;
mod checks;
mod party;
mod site;

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tipring::base::{CallId, LineId, Moment, WallClock};
use tipring::config::Config;
use tipring::gateway::{CallRecord, Gateway, Input, Output, Start, Stored};
use tipring::media::{Channel, Command, Engine, Leg, LegSettings, MediaSocket};
use tipring::sip;
use tipring_hal::{Drive, FRAME, LoopCurrent};

pub use self::carrier::{Carrier, Seen, Weather};
pub use self::party::Stage;
pub use self::site::{NUMBER, Site};
use crate::support::telephone::Telephone;

pub const OUR_IP: &str = "192.0.2.1";
pub const SERVER: &str = "192.0.2.10:5060";

/// Somebody who can hum and listen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Who {
    User(usize),
    Far(usize),
}

pub const USER: Who = Who::User(0);

#[derive(Debug, Clone)]
pub struct Datagram {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

/// RTP and RTCP in flight.
#[derive(Debug, Default)]
pub struct Wire {
    /// By our port.
    inboxes: BTreeMap<u16, VecDeque<Datagram>>,
    sent: Vec<Datagram>,
}

#[derive(Debug)]
pub struct Socket {
    address: SocketAddr,
    wire: Rc<RefCell<Wire>>,
}

impl MediaSocket for Socket {
    fn receive(&mut self, channel: Channel, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        let datagram =
            self.wire.borrow_mut().inboxes.get_mut(&(self.address.port() + channel as u16))?.pop_front()?;
        buffer[..datagram.bytes.len()].copy_from_slice(&datagram.bytes);
        Some((datagram.bytes.len(), datagram.from))
    }

    fn send(&mut self, channel: Channel, packet: &[u8], to: SocketAddr) {
        let from = SocketAddr::new(self.address.ip(), self.address.port() + channel as u16);
        self.wire.borrow_mut().sent.push(Datagram { from, to, bytes: packet.to_vec() });
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.wire.borrow_mut().inboxes.retain(|port, _| port / 2 != self.address.port() / 2);
    }
}

/// What the gateway does with a frame: it replaces the samples, and says what to apply.
pub type FrameWork<'a> = &'a mut dyn FnMut(LoopCurrent, &mut [i16]) -> Drive;

/// A driver and its device, between a telephone and the gateway.
pub trait Cable {
    /// Takes a frame from the telephone, and gives back what reaches it.
    fn exchange(&mut self, current: LoopCurrent, samples: &mut [i16], work: FrameWork) -> Drive;
}

pub struct World {
    pub now: Moment,
    pub gateway: Gateway,
    pub phones: Vec<Telephone>,
    /// On the first line.
    pub cable: Option<Box<dyn Cable>>,
    pub carrier: Carrier,
    pub site: Site,
    /// The line that the user's actions are on.
    pub line: usize,
    pub disk: Stored,
    /// None stands for a disk that hangs.
    pub disk_works: Option<bool>,
    pub log: Vec<CallRecord>,
    pub media_dscp: Option<u8>,
    engine: Engine<Socket>,
    wire: Rc<RefCell<Wire>>,
    last_port: u16,
    /// The number in the log of the call on each port.
    serials: BTreeMap<u16, u64>,
    hang_up_seconds: f64,
}

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn hang_up_seconds(config: &Config) -> f64 {
    config.country.hook.flash_max.as_secs_f64() + 0.05
}

impl World {
    /// One line on a generic account, registered.
    pub fn generic() -> Self {
        Site::generic().start()
    }

    pub fn on(carrier: &str) -> Self {
        Site::on(carrier).start()
    }

    /// Nothing has been sent yet.
    pub fn new(site: Site, config: &Config, disk: Stored, seed: u64) -> Self {
        let settings = &config.gateway;
        let clock: WallClock = "2026-12-20T06:15:00+01:00[+01:00]".parse().unwrap();
        let seed_bytes = std::array::from_fn(|index| seed.to_le_bytes()[index % 8]);
        let start = Start {
            seed: seed_bytes,
            own_address: "127.0.0.1".parse().unwrap(),
            stored: disk.clone(),
            last_serial: 0,
            clock,
        };
        let telephone = |(place, line): (usize, &tipring::gateway::LineSettings)| {
            Telephone::new(line.media.rate.hz(), Who::User(place).hz())
        };
        Self {
            now: Moment::START,
            gateway: Gateway::new(settings, start),
            phones: settings.lines.iter().enumerate().map(telephone).collect(),
            cable: None,
            carrier: Carrier::new(seed),
            site,
            line: 0,
            disk,
            disk_works: Some(true),
            log: Vec::new(),
            media_dscp: None,
            engine: Engine::new(
                settings.lines.iter().map(|line| line.media.clone()).collect(),
                settings.music.clone(),
                2 * settings.max_calls(),
            ),
            wire: Rc::default(),
            last_port: 20_000,
            serials: BTreeMap::new(),
            hang_up_seconds: hang_up_seconds(config),
        }
    }

    pub fn elapsed(&self) -> f64 {
        self.now.since_start().as_secs_f64()
    }

    pub fn open_ports(&self) -> usize {
        self.wire.borrow().inboxes.len() / 2
    }

    pub fn wait(&mut self, count: f64) {
        (0..(count * 100.0).round() as usize).for_each(|_| self.step());
    }

    /// Lets time pass without audio, which makes hours cheap.
    pub fn skip(&mut self, count: f64) {
        let end = self.now + seconds(count);
        while self.now < end {
            let due = [self.gateway.poll_timeout(), self.carrier.poll_timeout(), Some(end)];
            self.now = due.into_iter().flatten().min().unwrap().max(self.now + Duration::from_millis(1));
            self.signal();
        }
    }

    /// Ten milliseconds.
    pub fn step(&mut self) {
        self.now += FRAME;
        self.signal();
        let arriving = self.carrier.speak(self.now);
        arriving.into_iter().for_each(|datagram| self.deliver(datagram));
        let mut events = Vec::new();
        for (place, phone) in self.phones.iter_mut().enumerate() {
            let (current, mut samples) = phone.speak();
            let mut work = |current: LoopCurrent, samples: &mut [i16]| {
                let drive = self
                    .engine
                    .process(self.now, LineId(place), current, samples, |event| events.push(event));
                assert!(!drive.ringing || current.bits() == 0, "ringing was applied off hook");
                drive
            };
            let drive = match self.cable.as_mut().filter(|_| place == 0) {
                Some(cable) => cable.exchange(current, &mut samples, &mut work),
                None => work(current, &mut samples),
            };
            phone.hear(drive, &samples);
        }
        self.engine.tick(self.now, |event| events.push(event));
        let sent = std::mem::take(&mut self.wire.borrow_mut().sent);
        for datagram in sent {
            if datagram.to.ip().is_loopback() {
                self.deliver(Datagram {
                    from: SocketAddr::new(datagram.to.ip(), datagram.from.port()),
                    ..datagram
                });
            } else {
                self.carrier.hear(self.now, datagram);
            }
        }
        events.into_iter().for_each(|event| self.input(Input::Media(event)));
    }

    pub fn deliver(&mut self, datagram: Datagram) {
        if let Some(inbox) =
            self.wire.borrow_mut().inboxes.get_mut(&datagram.to.port()).filter(|inbox| inbox.len() < 256)
        {
            inbox.push_back(datagram);
        }
    }

    /// Runs both sides' timers, and exchanges messages until none is due.
    pub fn signal(&mut self) {
        if self.gateway.poll_timeout().is_some_and(|at| at <= self.now) {
            self.gateway.handle_timeout(self.now);
            self.drain();
            assert!(
                self.gateway.poll_timeout().is_none_or(|at| at >= self.now),
                "a timer that has run is still due"
            );
        }
        while let Some(input) = self.carrier.poll_input(self.now) {
            self.input(Input::Net(input));
        }
    }

    pub fn input(&mut self, input: Input) {
        self.gateway.handle_input(self.now, input);
        self.drain();
    }

    fn drain(&mut self) {
        while let Some(output) = self.gateway.poll_output() {
            match output {
                Output::Net(io) => self.carrier.take(self.now, io),
                Output::Media(command) => self.apply(command),
                Output::OpenPort { call, dscp, with_opus, meter } => {
                    self.media_dscp = Some(dscp);
                    let random = self.carrier.dice();
                    self.open_port(
                        call,
                        LegSettings { call, random, unix_time_at_start: seconds(1.8e9), with_opus, meter },
                    );
                }
                Output::Store(stored) => {
                    if let Some(success) = self.disk_works {
                        self.disk = if success { stored } else { self.disk.clone() };
                        self.gateway.handle_input(self.now, Input::Stored { success });
                    }
                }
                Output::Record(record) => self.log.push(record),
                Output::Changed { .. } | Output::Notice(_) => {}
            }
        }
    }

    fn apply(&mut self, command: Command) {
        drop(self.engine.apply(self.now, command));
    }

    fn open_port(&mut self, call: CallId, settings: LegSettings) {
        let mut ports = (self.last_port + 2..30_000).chain(20_000..30_000).step_by(2);
        self.last_port = ports.find(|port| !self.wire.borrow().inboxes.contains_key(port)).unwrap();
        self.wire
            .borrow_mut()
            .inboxes
            .extend([self.last_port, self.last_port + 1].map(|port| (port, VecDeque::new())));
        self.serials.extend(self.gateway.journal().latest_call().map(|serial| (self.last_port, serial)));
        let socket = Socket {
            address: SocketAddr::new(self.carrier.our_address.ip(), self.last_port),
            wire: self.wire.clone(),
        };
        assert!(
            self.engine.adopt(Box::new(Leg::new(socket, settings))).is_none(),
            "the engine has no room for a leg"
        );
        self.gateway.handle_input(self.now, Input::PortOpened(call, Ok(self.last_port)));
    }

    /// As `tipring reload` does.
    pub fn reload(&mut self, site: Site) {
        let config = site.load().unwrap();
        self.gateway.reconfigure(self.now, &config.gateway);
        self.hang_up_seconds = hang_up_seconds(&config);
        self.site = site;
        self.drain();
        self.signal();
    }

    pub fn shut_down(&mut self) {
        self.gateway.shut_down(self.now);
        self.drain();
        self.signal();
    }

    /// Only the disk survives.
    pub fn after_power_cut(&self) -> Self {
        let mut world = Self::new(self.site.clone(), &self.site.load().unwrap(), self.disk.clone(), 1);
        world.wait(0.05);
        world
    }

    /// Bytes as they are, from any address.
    pub fn inject(&mut self, from: &str, bytes: &[u8]) {
        self.input(Input::Net(sip::Input::Received {
            flow: sip::Flow::udp(from.parse().unwrap()),
            bytes: bytes.to_vec().into(),
        }));
        self.signal();
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{}\nThe time is {:.2} s.", self.carrier.story(), self.elapsed());
        }
    }
}
