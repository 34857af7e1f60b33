//! The control thread: carries inputs to the gateway, and its outputs to the world.

mod lines;
mod requests;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant, SystemTime};

use sd_notify::NotifyState;
use tipring_hal::virtual_line::SocketFile;
use tipring_hal::{Line, LineError};
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::audio::{Audio, Order, Report};
use super::control::{self, Answer, Refusal, Request};
use super::disk::{self, Job};
use super::network::{Arrival, Network};
use super::rtp::RtpPorts;
use super::{StartError, call_log, dns, settings_file};
use crate::base::{LineId, Moment, WallClock};
use crate::config::{Config, Problem};
use crate::gateway::{CallRecord, Gateway, Input, Output, Start};
use crate::media::{Leg, LegSettings};
use crate::sip::{self, Io};

/// For the last BYE and the unregistration.
const SHUTDOWN_PATIENCE: Duration = Duration::from_secs(3);

pub(super) enum Event {
    Input(Input),
    Request(Request, oneshot::Sender<Answer>),
    Loaded(Box<Result<Config, Problem>>, oneshot::Sender<Answer>),
    LineOpened(LineId, Result<Box<dyn Line>, LineError>),
    Stop,
}

#[derive(Debug, Clone)]
pub struct Handle(mpsc::UnboundedSender<Event>);

impl Handle {
    pub async fn ask(&self, request: Request) -> Answer {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send(Event::Request(request, reply));
        answer.await.unwrap_or_else(|_| Err(Refusal::Failed("the gateway is stopping".to_owned())))
    }

    /// A second time, it no longer waits for the network.
    pub fn stop(&self) {
        let _ = self.0.send(Event::Stop);
    }
}

pub struct Daemon {
    config: Config,
    path: PathBuf,
    start: Instant,
    gateway: Gateway,
    network: Network,
    audio: Audio,
    disk: SyncSender<Job>,
    handle: Handle,
    events: mpsc::UnboundedReceiver<Event>,
    calls: VecDeque<CallRecord>,
    /// Why each line is out of service, if it is.
    faults: Vec<Option<String>>,
    /// Changes that wait for the disk, by their number.
    changes: BTreeMap<u64, oneshot::Sender<Answer>>,
    /// The interval, and when the audio loop is next asked whether it lives.
    watchdog: Option<(Duration, Instant)>,
    stop_by: Option<Instant>,
    control_socket: Option<SocketFile>,
}

impl Daemon {
    /// Within a tokio runtime. `path` is the file that `config` is from.
    pub fn start(config: Config, path: PathBuf) -> Result<Self, StartError> {
        let (start, (sender, events)) = (Instant::now(), mpsc::unbounded_channel());
        let handle = Handle(sender.clone());
        let network = Network::bind(config.listen)?;
        let folder = &config.state_dir.path;
        let control_socket = match control::listen(&config.control_socket.path, handle.clone()) {
            Err(error) if config.control_socket.is_default => {
                warn!(
                    "{}: {error}; `status` and `reload` need another `control_socket`",
                    config.control_socket.path.display()
                );
                None
            }
            bound => Some(bound.map_err(StartError::of(format!(
                "control socket {}",
                config.control_socket.path.display()
            )))?),
        };
        if let Err(error) = disk::create_folder(folder) {
            warn!("{}: {error}; calls work, but nothing can be stored (`state_dir`)", folder.display());
        }
        let ((stored, settings_damage), (log, calls, log_damage)) =
            (settings_file::load(folder), call_log::Writer::open(folder));
        [settings_damage, log_damage].into_iter().flatten().for_each(|damage| warn!("{damage}"));
        let own_address = Some(network.address.ip())
            .filter(|address| !address.is_unspecified())
            .unwrap_or(Ipv4Addr::LOCALHOST.into());
        let last_serial = calls.iter().map(|call| call.id).max().unwrap_or(0);
        let mut daemon = Self {
            gateway: Gateway::new(
                &config.gateway,
                Start { seed: rand::random(), own_address, stored, last_serial, clock: WallClock::now() },
            ),
            audio: Audio::spawn(start, &config.gateway)
                .map_err(StartError::of("cannot start the audio loop"))?,
            disk: disk::spawn(folder.clone(), log, sender)
                .map_err(StartError::of("cannot start a thread"))?,
            faults: vec![None; config.drivers.len()],
            changes: BTreeMap::new(),
            watchdog: sd_notify::watchdog_enabled().map(|limit| (limit / 3, start)),
            stop_by: None,
            config,
            path,
            start,
            network,
            handle,
            events,
            calls,
            control_socket,
        };
        daemon.apply_network_settings();
        daemon.open_lines().map(|()| daemon)
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn sip_address(&self) -> std::net::SocketAddr {
        self.network.address
    }

    fn apply_network_settings(&mut self) {
        // The accounts share one port.
        self.network.set_dscp(
            self.config
                .gateway
                .accounts
                .iter()
                .map(|account| account.profile.dscp_signalling)
                .max()
                .unwrap_or(0),
        );
    }

    /// Until [`Handle::stop`].
    pub async fn run(mut self) -> io::Result<()> {
        while self.stop_by.is_none_or(|limit| !self.gateway.is_settled() && Instant::now() < limit) {
            self.carry_out_outputs();
            let retry = (!self.audio.flush()).then(|| Instant::now() + Duration::from_millis(1));
            let timeout = self.gateway.poll_timeout().map(|at| self.start + at.since_start());
            let wake =
                [timeout, retry, self.stop_by, self.watchdog.map(|(_, at)| at)].into_iter().flatten().min();
            tokio::select! {
                report = self.audio.next() => self.take_report(report?),
                Some(event) = self.events.recv() => self.take_event(event),
                arrival = self.network.next() => self.take_arrival(arrival),
                () = tokio::time::sleep_until(wake.unwrap_or(self.start).into()), if wake.is_some() => self.time_passed(),
            }
        }
        self.carry_out_outputs();
        self.control_socket = None;
        let (done, finished) = oneshot::channel();
        let _ = self.disk.try_send(Job::Finish(done));
        let _ = tokio::time::timeout(Duration::from_secs(1), finished).await;
        Ok(())
    }

    /// Reads both clocks.
    fn now(&mut self) -> Moment {
        self.gateway.set_clock(WallClock::now());
        Moment::START + self.start.elapsed()
    }

    fn input(&mut self, input: Input) {
        let now = self.now();
        self.gateway.handle_input(now, input);
    }

    fn time_passed(&mut self) {
        let now = self.now();
        self.gateway.handle_timeout(now);
        if let Some((interval, at)) = self.watchdog.as_mut().filter(|(_, at)| *at <= Instant::now()) {
            *at = Instant::now() + *interval;
            self.audio.order(Order::Ping);
        }
    }

    fn take_arrival(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Input(input) => self.input(Input::Net(input)),
            Arrival::Knock(stream, flow) if self.gateway.trusts(flow) => self.network.admit(stream, flow),
            Arrival::Knock(..) => {}
        }
    }

    fn take_report(&mut self, report: Report) {
        match report {
            Report::Event(event) => self.input(Input::Media(event)),
            Report::Failed(line, _, error) => self.line_opened(line, Err(error)),
            // It has been through both loops, so both are alive.
            Report::Pong => drop(sd_notify::notify(&[NotifyState::Watchdog])),
            Report::Spent(_) => {}
        }
    }

    fn take_event(&mut self, event: Event) {
        match event {
            Event::Input(input) => self.input(input),
            Event::Request(request, reply) => self.serve(request, reply),
            Event::Loaded(loaded, reply) => drop(reply.send(self.reconfigure(*loaded))),
            Event::LineOpened(line, opened) => self.line_opened(line, opened),
            Event::Stop if self.stop_by.is_some() => self.stop_by = Some(Instant::now()),
            Event::Stop => {
                self.stop_by = Some(Instant::now() + SHUTDOWN_PATIENCE);
                let now = self.now();
                self.gateway.shut_down(now);
            }
        }
    }

    fn carry_out_outputs(&mut self) {
        while let Some(output) = self.gateway.poll_output() {
            match output {
                Output::Net(io) => self.carry_out_io(io),
                Output::Media(command) => self.audio.order(Order::Command(command)),
                Output::OpenPort { call, dscp, with_opus, meter } => {
                    let port = RtpPorts::open(self.network.address.ip(), &self.config.rtp_ports, dscp).map(
                        |(ports, port)| {
                            let unix_time_at_start = SystemTime::UNIX_EPOCH
                                .elapsed()
                                .unwrap_or_default()
                                .saturating_sub(self.start.elapsed());
                            let settings = LegSettings {
                                call,
                                random: rand::random(),
                                unix_time_at_start,
                                with_opus,
                                meter,
                            };
                            self.audio.order(Order::Adopt(Box::new(Leg::new(ports, settings))));
                            port
                        },
                    );
                    self.input(Input::PortOpened(call, port.map_err(|error| error.to_string())));
                }
                Output::Store(stored) => {
                    if self.disk.try_send(Job::Store(stored)).is_err() {
                        self.input(Input::Stored { success: false });
                    }
                }
                Output::Changed { request, success } => self.changed(request, success),
                Output::Record(record) => self.log_call(record),
                Output::Notice(text) => info!("{text}"),
            }
        }
    }

    fn carry_out_io(&mut self, io: Io) {
        match io {
            Io::Open { flow, tls, patience } => self
                .network
                .open(flow, tls, patience)
                .into_iter()
                .for_each(|input| self.input(Input::Net(input))),
            Io::Send { flow, bytes } => self.network.send(flow, bytes),
            Io::Close(flow) => self.network.close(flow),
            Io::Resolve(question) => {
                let (servers, events) = (self.config.name_servers.clone(), self.handle.0.clone());
                tokio::spawn(async move {
                    let answer = dns::resolve(servers, &question).await;
                    let _ = events.send(Event::Input(Input::Net(sip::Input::Resolved { question, answer })));
                });
            }
        }
    }

    fn log_call(&mut self, record: CallRecord) {
        info!("{record}");
        let _ = self.disk.try_send(Job::Append(Box::new(record.clone())));
        if self.calls.len() >= call_log::MAX_CALLS {
            self.calls.pop_front();
        }
        self.calls.push_back(record);
    }
}
