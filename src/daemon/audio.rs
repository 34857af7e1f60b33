//! The real-time loop, and the control thread's end of it.
//!
//! The two talk through lock-free rings, and wake each other through descriptors. Whatever is
//! to be freed travels back, so that the loop neither allocates nor frees.

use std::collections::VecDeque;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Instant;

use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};
use tipring_hal::{Capture, FRAME, Line, LineError, MAX_FRAME_SAMPLES};
use tokio::net::UnixDatagram;

use super::rtp::RtpPorts;
use crate::base::{LineId, Moment};
use crate::gateway::Settings;
use crate::media::{self, Engine, Leg, Spent};

const DOORBELL: u64 = u64::MAX;
/// After a stall, no more than this many ticks are made up for.
const MAX_CATCH_UP: u32 = 10;

#[expect(clippy::large_enum_variant, reason = "a box would have to be freed in the loop")]
pub enum Order {
    Command(media::Command),
    Adopt(Box<Leg<RtpPorts>>),
    Attach(LineId, Box<dyn Line>),
    Ping,
    Stop,
}

pub enum Report {
    Event(media::Event),
    Spent(#[expect(dead_code, reason = "it is only here to be dropped")] Spent<RtpPorts>),
    Failed(LineId, #[expect(dead_code, reason = "it is only here to be dropped")] Box<dyn Line>, LineError),
    Pong,
}

fn ring(bell: &OwnedFd) {
    let _ = rustix::io::write(bell, &1u64.to_ne_bytes());
}

fn hush(bell: &OwnedFd) {
    let _ = rustix::io::read(bell, &mut [0; 8]);
}

/// Dropping it stops the loop, and closes the lines.
pub struct Audio {
    orders: HeapProd<Order>,
    /// What the ring had no room for yet.
    backlog: VecDeque<Order>,
    order_bell: OwnedFd,
    reports: HeapCons<Report>,
    report_bell: UnixDatagram,
    late_frames: Arc<AtomicU64>,
    thread: Option<JoinHandle<()>>,
}

impl Audio {
    pub fn spawn(start: Instant, settings: &Settings) -> io::Result<Self> {
        let order_bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let ((report_bell, clapper), poller) =
            (UnixDatagram::pair()?, epoll::create(epoll::CreateFlags::CLOEXEC)?);
        let ((orders, taken), (given, reports)) =
            (HeapRb::new(4 * settings.max_calls()).split(), HeapRb::new(64 * settings.max_calls()).split());
        let late_frames = Arc::<AtomicU64>::default();
        let lines = settings.lines.iter().map(|line| line.media.clone()).collect();
        let mut audio_loop = Loop {
            start,
            // A leg that is closed and one that is opened may overlap.
            engine: Engine::new(lines, settings.music.clone(), 2 * settings.max_calls()),
            lines: settings.lines.iter().map(|_| None).collect(),
            orders: taken,
            order_bell: order_bell.try_clone()?,
            outbox: Outbox { reports: given, bell: clapper.into_std()?.into(), is_urgent: false },
            poller,
            next_tick: None,
            late_frames: late_frames.clone(),
        };
        epoll::add(&audio_loop.poller, &audio_loop.order_bell, EventData::new_u64(DOORBELL), EventFlags::IN)?;
        let thread =
            Some(std::thread::Builder::new().name("audio".to_owned()).spawn(move || audio_loop.run())?);
        Ok(Self { orders, backlog: VecDeque::new(), order_bell, reports, report_bell, late_frames, thread })
    }

    /// It takes effect with the next [`flush`](Self::flush).
    pub fn order(&mut self, order: Order) {
        self.backlog.push_back(order);
    }

    /// False if it must be called again shortly.
    pub fn flush(&mut self) -> bool {
        if self.backlog.is_empty() {
            return true;
        }
        self.orders.push_iter(std::iter::from_fn(|| self.backlog.pop_front()));
        ring(&self.order_bell);
        self.backlog.is_empty()
    }

    pub async fn next(&mut self) -> io::Result<Report> {
        loop {
            if let Some(report) = self.reports.try_pop() {
                return Ok(report);
            }
            if self.thread.as_ref().is_none_or(JoinHandle::is_finished)
                || !ringbuf::traits::Observer::write_is_held(&self.reports)
            {
                return Err(io::Error::other("the audio loop has stopped"));
            }
            self.report_bell.recv(&mut [0; 8]).await?;
        }
    }

    pub fn late_frames(&self) -> u64 {
        self.late_frames.load(Relaxed)
    }
}

impl Drop for Audio {
    fn drop(&mut self) {
        self.order(Order::Stop);
        while !self.flush() && self.thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            std::thread::yield_now();
        }
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Outbox {
    reports: HeapProd<Report>,
    bell: OwnedFd,
    is_urgent: bool,
}

impl Outbox {
    fn push(&mut self, report: Report) {
        self.is_urgent |= self.reports.try_push(report).is_ok();
    }
}

/// Also after a panic, so that the control thread notices.
impl Drop for Outbox {
    fn drop(&mut self) {
        self.reports = HeapRb::new(1).split().0;
        ring(&self.bell);
    }
}

struct Loop {
    start: Instant,
    engine: Engine<RtpPorts>,
    lines: Vec<Option<Box<dyn Line>>>,
    orders: HeapCons<Order>,
    order_bell: OwnedFd,
    outbox: Outbox,
    poller: OwnedFd,
    /// Set while some leg has no line to clock it.
    next_tick: Option<Instant>,
    late_frames: Arc<AtomicU64>,
}

impl Loop {
    fn run(&mut self) {
        tipring_hal::realtime::raise_priority();
        let mut ready = [MaybeUninit::uninit(); 65];
        loop {
            let wait = self
                .next_tick
                .and_then(|at| Timespec::try_from(at.saturating_duration_since(Instant::now())).ok());
            let Ok((events, _)) = epoll::wait(&self.poller, &mut ready, wait.as_ref()) else { continue };
            let woken = Instant::now();
            let now = Moment::START + (woken - self.start);
            if events.iter().any(|event| event.data.u64() == DOORBELL) && !self.take_orders(now) {
                return;
            }
            let lines = events.iter().map(|event| event.data.u64()).filter(|&key| key != DOORBELL);
            lines.for_each(|key| self.serve(now, LineId(key as usize)));
            self.tick(now, woken);
            if std::mem::take(&mut self.outbox.is_urgent) {
                ring(&self.outbox.bell);
            }
            if woken.elapsed() > FRAME {
                self.late_frames.fetch_add(1, Relaxed);
            }
        }
    }

    /// False if one of them is to stop.
    fn take_orders(&mut self, now: Moment) -> bool {
        hush(&self.order_bell);
        while let Some(order) = self.orders.try_pop() {
            let report = match order {
                Order::Command(command) => self.engine.apply(now, command).map(Report::Spent),
                Order::Adopt(leg) => self.engine.adopt(leg).map(|leg| Report::Spent(Spent::Leg(leg))),
                Order::Attach(id, line) => match epoll::add(
                    &self.poller,
                    line.readiness(),
                    EventData::new_u64(id.0 as u64),
                    EventFlags::IN,
                ) {
                    Ok(()) => {
                        self.lines[id.0] = Some(line);
                        None
                    }
                    Err(error) => Some(Report::Failed(id, line, LineError::new("epoll", error))),
                },
                Order::Ping => Some(Report::Pong),
                Order::Stop => return false,
            };
            report.into_iter().for_each(|report| self.outbox.push(report));
        }
        true
    }

    fn serve(&mut self, now: Moment, id: LineId) {
        let Some(line) = &mut self.lines[id.0] else { return };
        let mut samples = [0; MAX_FRAME_SAMPLES];
        let samples = &mut samples[..line.sample_rate().frame_samples()];
        let fault = match line.capture(samples) {
            Ok(Capture::Frame(current)) => {
                let drive = self
                    .engine
                    .process(now, id, current, samples, |event| self.outbox.push(Report::Event(event)));
                let Err(error) = line.play(drive, samples) else { return };
                Some(error)
            }
            Ok(Capture::Detached) => None,
            Ok(_) => return,
            Err(error) => Some(error),
        };
        self.engine.detach(id).into_iter().for_each(|event| self.outbox.push(Report::Event(event)));
        if let Some((error, line)) = fault.and_then(|error| Some((error, self.lines[id.0].take()?))) {
            let _ = epoll::delete(&self.poller, line.readiness());
            self.outbox.push(Report::Failed(id, line, error));
        }
    }

    fn tick(&mut self, now: Moment, woken: Instant) {
        let earliest = woken.checked_sub(MAX_CATCH_UP * FRAME).unwrap_or(woken);
        self.next_tick =
            self.engine.needs_ticks().then(|| self.next_tick.map_or(woken, |at| at.max(earliest)));
        while let Some(at) = self.next_tick.filter(|&at| at <= woken) {
            self.engine.tick(now, |event| self.outbox.push(Report::Event(event)));
            self.next_tick = Some(at + FRAME);
        }
    }
}
