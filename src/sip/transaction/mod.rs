//! Transactions (RFC 3261 section 17): the tables and timers around `sipx-sip`'s machines.

mod client;
mod server;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::StdRng;
use sipx_sip::transaction::{Output as Effect, Reliability, Timer};

pub use client::{Outcome, Owner, Reply, Route, TxId};
pub use server::{Admission, Received};

use super::{Flow, Io, Output, Traffic, Transport};
use crate::base::Moment;

pub const T1: Duration = Duration::from_millis(500);
pub const T2: Duration = Duration::from_secs(4);
/// 64 times T1.
pub const TIMEOUT: Duration = Duration::from_secs(32);
/// The largest datagram that Ethernet carries without fragments.
const MAX_DATAGRAM: usize = 1472;

/// All that the layers above share: the time, the dice, the outputs and the transactions.
#[derive(Debug)]
pub struct Exchange {
    pub now: Moment,
    pub rng: StdRng,
    pub outputs: VecDeque<Output>,
    pub replies: VecDeque<Reply>,
    clients: BTreeMap<String, client::Client>,
    servers: BTreeMap<String, server::Server>,
    timers: BTreeSet<(Moment, Side, String)>,
    last_id: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Client,
    Server,
}

/// The running timers of one transaction.
#[derive(Debug, Default)]
struct Timers(Vec<(Timer, Moment)>);

impl Timers {
    fn apply(&mut self, now: Moment, effect: &Effect) {
        if let Effect::SetTimer { timer, .. } | Effect::ClearTimer(timer) = effect {
            self.0.retain(|(running, _)| running != timer);
        }
        if let Effect::SetTimer { timer, after } = *effect {
            self.0.push((timer, now + after));
        }
    }

    fn next(&self) -> Option<Moment> {
        self.0.iter().map(|&(_, at)| at).min()
    }

    fn take_due(&mut self, now: Moment) -> Option<Timer> {
        let place =
            (0..self.0.len()).filter(|&place| self.0[place].1 <= now).min_by_key(|&place| self.0[place].1)?;
        Some(self.0.remove(place).0)
    }
}

/// The schedule for a response that the layer above must repeat itself.
#[derive(Debug, Clone, Copy)]
pub struct Repeats {
    next: Moment,
    interval: Duration,
    until: Moment,
}

impl Repeats {
    pub fn new(now: Moment) -> Self {
        Self { next: now + T1, interval: T1, until: now + TIMEOUT }
    }

    pub fn deadline(&self) -> Moment {
        self.next.min(self.until)
    }

    pub fn is_exhausted(&self, now: Moment) -> bool {
        now >= self.until
    }

    pub fn take_due(&mut self, now: Moment) -> bool {
        let due = now >= self.next;
        if due {
            self.interval = (self.interval * 2).min(T2);
            self.next = now + self.interval;
        }
        due
    }
}

fn reliability(flow: Flow) -> Reliability {
    if flow.transport == Transport::Udp { Reliability::Unreliable } else { Reliability::Reliable }
}

impl Exchange {
    pub fn new(rng: StdRng) -> Self {
        Self {
            now: Moment::START,
            rng,
            outputs: VecDeque::new(),
            replies: VecDeque::new(),
            clients: BTreeMap::new(),
            servers: BTreeMap::new(),
            timers: BTreeSet::new(),
            last_id: 0,
        }
    }

    /// For tags, branches and the like: 64 random bits.
    pub fn token(&mut self) -> String {
        format!("{:016x}", self.rng.random::<u64>())
    }

    pub fn between(&mut self, least: Duration, most: Duration) -> Duration {
        self.rng.random_range(least..=most.max(least))
    }

    pub fn io(&mut self, io: Io) {
        self.outputs.push_back(Output::Io(io));
    }

    pub fn len(&self) -> usize {
        self.clients.len() + self.servers.len()
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        self.timers.first().map(|&(at, ..)| at)
    }

    pub fn handle_timeout(&mut self) {
        while self.poll_timeout().is_some_and(|at| at <= self.now) {
            match self.timers.pop_first() {
                Some((_, Side::Client, key)) => self.client_timeout(&key),
                Some((_, Side::Server, key)) => self.server_timeout(&key),
                None => {}
            }
        }
    }

    fn reschedule(&mut self, side: Side, key: &str, before: Option<Moment>, after: Option<Moment>) {
        if let Some(at) = before {
            self.timers.remove(&(at, side, key.to_owned()));
        }
        self.timers.extend(after.map(|at| (at, side, key.to_owned())));
    }

    fn transmit(&mut self, flow: Flow, local: Option<SocketAddr>, sip_call_id: String, bytes: Bytes) {
        let traffic = Traffic { sip_call_id, inbound: false, flow, local, bytes: bytes.clone() };
        self.outputs.push_back(Output::Traffic(traffic));
        self.io(Io::Send { flow, bytes });
    }
}
