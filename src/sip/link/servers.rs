//! Which server to use, and when to move on to the next.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::locator::Candidate;
use super::{Link, Stage, retry_after};
use crate::base::Moment;
use crate::sip::net::Path;
use crate::sip::transaction::{Exchange, Outcome, Reply};
use crate::sip::{Flow, Io};

/// How long a server that failed is tried last.
const AVOIDANCE: Duration = Duration::from_secs(30);
/// The longest wait between rounds while the network is down.
const MAX_BACK_OFF: Duration = Duration::from_secs(60);
/// How often an account that does not register looks its servers up again.
const RELOCATION: Duration = Duration::from_secs(60);
/// The least time between two registrations that the network provokes.
const PROVOCATION_GAP: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct Servers {
    known: Vec<Flow>,
    untried: VecDeque<Flow>,
    avoided: Vec<(Flow, Moment)>,
    /// By Retry-After.
    held_back: Vec<(Flow, Moment)>,
    failed_rounds: u32,
    provoked_at: Option<Moment>,
}

fn is_listed(list: &[(Flow, Moment)], now: Moment, flow: Flow) -> bool {
    list.iter().any(|&(listed, until)| listed == flow && now < until)
}

fn list(list: &mut Vec<(Flow, Moment)>, now: Moment, flow: Flow, time: Duration) {
    list.retain(|&(listed, until)| listed != flow && now < until);
    list.push((flow, now + time));
}

impl Servers {
    pub fn includes(&self, address: IpAddr) -> bool {
        self.known.iter().any(|flow| flow.remote.ip() == address)
    }

    pub fn count(&self) -> usize {
        self.known.len()
    }

    pub fn has_untried(&self) -> bool {
        !self.untried.is_empty()
    }

    pub fn holds_back(&self, now: Moment, flow: Flow) -> bool {
        is_listed(&self.held_back, now, flow)
    }

    pub fn forgive(&mut self) {
        *self = Self { known: std::mem::take(&mut self.known), ..Self::default() };
    }

    pub fn succeeded(&mut self) {
        self.failed_rounds = 0;
    }
}

impl Link {
    /// Starts a round through the servers.
    pub(super) fn begin(&mut self, exchange: &mut Exchange) {
        self.stop_registering(exchange);
        self.stage = Stage::Locating;
        self.locator.begin(exchange.now);
        self.go_on_locating(exchange);
    }

    /// An emergency call must not wait for a back-off to end.
    pub fn hurry(&mut self, exchange: &mut Exchange) {
        if self.path.is_none() && matches!(self.stage, Stage::Resting { .. }) {
            self.begin(exchange);
        }
    }

    /// The network seems to have forgotten us.
    pub fn register_again(&mut self, exchange: &Exchange) {
        if let (Stage::Resting { until }, true) = (&mut self.stage, self.binding.is_some()) {
            let at = self
                .servers
                .provoked_at
                .map_or(exchange.now, |last| exchange.now.max(last + PROVOCATION_GAP));
            self.servers.provoked_at = Some(at.min(*until));
            *until = at.min(*until);
        }
    }

    pub(super) fn go_on_locating(&mut self, exchange: &mut Exchange) {
        let Stage::Locating = self.stage else { return };
        let Some(mut candidates) = self.locator.poll(exchange, &self.account) else { return };
        if candidates.is_empty() {
            let name = &self.account.proxy.as_ref().unwrap_or(&self.account.domain).host;
            self.error = Some(match &self.locator.failure {
                Some(cause) => format!("cannot look up {name}: {cause}"),
                None => format!("DNS has no server for {name}; check `domain` and `proxy`"),
            });
        }
        let flow = |candidate: &Candidate| Flow {
            transport: candidate.transport,
            remote: candidate.address,
            owner: candidate.transport.is_stream().then_some(self.id),
        };
        let (now, current) = (exchange.now, self.path.map(|path| path.flow));
        candidates.sort_by_key(|candidate| {
            (
                is_listed(&self.servers.avoided, now, flow(candidate)),
                candidate.rank,
                Some(flow(candidate)) != current,
            )
        });
        let flows: Vec<_> = candidates.iter().map(flow).collect();
        self.servers.untried =
            flows.iter().copied().filter(|&flow| !self.servers.holds_back(now, flow)).collect();
        self.servers.known = flows;
        self.try_next_server(exchange);
    }

    fn try_next_server(&mut self, exchange: &mut Exchange) {
        let now = exchange.now;
        if let Some(flow) = self.servers.untried.pop_front() {
            self.stage = Stage::Opening(flow);
            return exchange.io(self.route(Path { flow, local: flow.remote, contact: flow.remote }).open());
        }
        self.servers.failed_rounds += 1;
        let longest = MAX_BACK_OFF.min(Duration::from_secs(1 << self.servers.failed_rounds.min(8)));
        let back_off = now + exchange.between(longest / 2, longest);
        let free_at = |flow: &Flow| {
            let hold = self.servers.held_back.iter().find(|&&(held, until)| held == *flow && now < until);
            hold.map_or(back_off, |&(_, until)| until)
        };
        self.stage =
            Stage::Resting { until: self.servers.known.iter().map(free_at).min().unwrap_or(back_off) };
    }

    pub(super) fn opened(&mut self, exchange: &mut Exchange, flow: Flow, local: SocketAddr) {
        let current = self.path.filter(|path| path.flow == flow);
        match self.stage {
            Stage::Opening(awaited) if awaited == flow => {
                let path = current.filter(|path| path.local == local).unwrap_or(Path {
                    flow,
                    local,
                    contact: local,
                });
                if self.binding.is_none() {
                    self.path = Some(path);
                }
                if self.account.profile.register {
                    return self.register(exchange, path, 0);
                }
                self.stage = Stage::Resting { until: exchange.now + RELOCATION };
                self.come_up(exchange, path, self.subscriptions.is_empty());
            }
            // Our address has changed.
            Stage::Resting { .. } if self.is_ready() && current.is_some_and(|path| path.local != local) => {
                self.begin(exchange)
            }
            _ => {}
        }
    }

    /// `anew` is false for a mere refresh.
    pub(super) fn come_up(&mut self, exchange: &mut Exchange, path: Path, anew: bool) {
        let moved = self.path.replace(path) != Some(path);
        self.error = None;
        self.servers.succeeded();
        self.schedule_keep_alive(exchange);
        if anew || moved {
            self.subscribe(exchange);
        }
    }

    pub(super) fn flow_failed(&mut self, exchange: &mut Exchange, flow: Flow, cause: &str) {
        let was_up = self.is_ready() && self.path.is_some_and(|path| path.flow == flow);
        if was_up {
            self.unbind();
            self.path.take_if(|_| !self.account.profile.register);
        }
        match self.stage {
            Stage::Opening(awaited) if awaited == flow => {
                self.server_failed(exchange, flow, format!("cannot reach {flow}: {cause}"));
            }
            Stage::Resting { .. } if was_up => {
                self.error = Some(format!("lost {flow}: {cause}"));
                let pause = exchange.between(Duration::from_millis(200), Duration::from_secs(1));
                self.stage = Stage::Resting { until: exchange.now + pause };
            }
            _ => {}
        }
    }

    pub(super) fn server_failed(&mut self, exchange: &mut Exchange, flow: Flow, error: String) {
        self.stop_registering(exchange);
        self.error = Some(error);
        list(&mut self.servers.avoided, exchange.now, flow, AVOIDANCE);
        self.try_next_server(exchange);
    }

    /// Obeys Retry-After, where it speaks of the server and not of the called user.
    pub fn note_overload(&mut self, now: Moment, reply: &Reply) {
        if let Some(wait) =
            retry_after(&reply.response.fields).filter(|_| (500..600).contains(&reply.response.status))
        {
            list(&mut self.servers.held_back, now, reply.route.path.flow, wait);
        }
    }

    /// A call could not get through this server. `outcome` says how it failed.
    pub fn distrust(&mut self, exchange: &mut Exchange, flow: Flow, outcome: &Outcome) {
        list(&mut self.servers.avoided, exchange.now, flow, AVOIDANCE);
        let is_current =
            self.path.is_some_and(|path| path.flow == flow) && matches!(self.stage, Stage::Resting { .. });
        if is_current
            && (self.has_other_servers() || (*outcome != Outcome::Answered && self.binding.is_some()))
        {
            self.begin(exchange);
        }
    }

    pub fn close_connection(&mut self, exchange: &mut Exchange) {
        if let Some(path) = self.path.filter(|path| path.flow.transport.is_stream()) {
            exchange.io(Io::Close(path.flow));
        }
    }
}
