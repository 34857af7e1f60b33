//! Our requests, and what comes of them.

use std::time::Duration;

use bytes::Bytes;
use sipx_sip::StatusCode;
use sipx_sip::transaction::{ClientState, ClientTransaction, Output as Effect, Timer, TuEvent};

use super::{Exchange, MAX_DATAGRAM, Side, TIMEOUT, Timers, reliability};
use crate::base::{AccountId, CallId, Moment};
use crate::sip::net::Path;
use crate::sip::wire::{Method, Request, Response};
use crate::sip::{Flow, Io, TlsPeer, Transport};

/// RFC 3261 18.1.1.
const LARGE_REQUEST: usize = 1300;
const CONNECT_PATIENCE: Duration = Duration::from_secs(8);
/// The caller is waiting, and UDP may well work.
const DETOUR_PATIENCE: Duration = Duration::from_millis(1500);

/// Stays the same when a request is repeated with credentials.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TxId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    pub account: AccountId,
    pub call: Option<CallId>,
}

/// How a request travels.
#[derive(Debug, Clone, PartialEq)]
pub struct Route {
    pub path: Path,
    pub tls: Option<TlsPeer>,
    /// Keep datagrams small: try TCP for a large request, and shorten it if that fails.
    pub avoid_fragments: bool,
}

impl Route {
    pub fn open(&self) -> Io {
        Io::Open { flow: self.path.flow, tls: self.tls.clone(), patience: CONNECT_PATIENCE }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Answered,
    /// The response is a 408 of our own making.
    TimedOut,
    /// The response is a 503 of our own making.
    Unreachable(String),
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub id: TxId,
    pub owner: Owner,
    pub route: Route,
    pub request: Request,
    pub response: Response,
    pub outcome: Outcome,
    /// How often the request has been repeated with credentials.
    pub challenges: u8,
    pub cancelled: bool,
}

impl Reply {
    /// In plain words.
    pub fn failure(&self) -> String {
        let flow = self.route.path.flow;
        match &self.outcome {
            Outcome::Answered => self.response.summary(),
            Outcome::TimedOut => format!("no answer from {flow}"),
            Outcome::Unreachable(cause) => format!("cannot reach {flow}: {cause}"),
        }
    }
}

#[derive(Debug)]
enum Cancel {
    No,
    /// A CANCEL must wait for a provisional response (RFC 3261 9.1).
    Wanted,
    Sent {
        give_up: Option<Moment>,
    },
}

#[derive(Debug)]
pub struct Client {
    id: TxId,
    owner: Owner,
    route: Route,
    /// Differs from the route's while a large request goes by TCP.
    flow: Flow,
    request: Request,
    machine: ClientTransaction,
    timers: Timers,
    challenges: u8,
    cancel: Cancel,
    /// For each fork that answered, by its tag.
    acks: Vec<(Option<String>, Flow, Bytes)>,
}

impl Client {
    fn is_pending(&self) -> bool {
        matches!(self.machine.state(), ClientState::Calling | ClientState::Trying | ClientState::Proceeding)
    }

    fn deadline(&self) -> Option<Moment> {
        let give_up = if let Cancel::Sent { give_up } = self.cancel { give_up } else { None };
        self.timers.next().into_iter().chain(give_up).min()
    }

    fn reply(&self, response: Response, outcome: Outcome) -> Reply {
        let (route, request) = (self.route.clone(), self.request.clone());
        let cancelled = !matches!(self.cancel, Cancel::No);
        Reply {
            id: self.id,
            owner: self.owner,
            route,
            request,
            response,
            outcome,
            challenges: self.challenges,
            cancelled,
        }
    }

    fn failure(&self, outcome: Outcome) -> Reply {
        self.reply(
            Response::to(&self.request, if outcome == Outcome::TimedOut { 408 } else { 503 }, ""),
            outcome,
        )
    }

    /// A CANCEL or the ACK of a refusal, which share the INVITE's branch.
    fn companion(&self, method: Method) -> Request {
        let mut request = Request::new(method.clone(), &self.request.target.0);
        request.fields.set("Via", self.request.fields.text("Via").unwrap_or_default());
        for name in ["Route", "From", "To", "Call-ID", "Session-ID"] {
            request.fields.copy(&self.request.fields, name);
        }
        request.fields.add("CSeq", format!("{} {method}", self.request.fields.sequence()));
        request
    }
}

fn key(fields: &crate::sip::wire::Fields) -> Option<String> {
    Some(format!("{} {}", fields.top_via()?.branch()?, fields.sequence_method()?))
}

fn encode(request: &Request, route: &Route, flow: Flow) -> Bytes {
    let fits = |bytes: &Bytes| {
        bytes.len() <= MAX_DATAGRAM || flow.transport != Transport::Udp || !route.avoid_fragments
    };
    let (mut request, mut bytes) = (request.clone(), request.to_bytes(false));
    if !fits(&bytes) {
        bytes = request.to_bytes(true);
    }
    for dispensable in ["Accept", "Allow", "User-Agent"] {
        if !fits(&bytes) {
            request.fields.remove(dispensable);
            bytes = request.to_bytes(true);
        }
    }
    bytes
}

impl Exchange {
    pub fn request(&mut self, owner: Owner, route: Route, request: Request) -> TxId {
        self.last_id += 1;
        self.launch(TxId(self.last_id), owner, route, request, 0);
        TxId(self.last_id)
    }

    /// Sends a request that was challenged again, to the same server.
    pub fn repeat(&mut self, challenged: Reply) {
        self.launch(
            challenged.id,
            challenged.owner,
            challenged.route,
            challenged.request,
            challenged.challenges + 1,
        );
    }

    fn stamp(&mut self, request: &mut Request, path: Path, transport: Transport) {
        let branch = self.token();
        request
            .fields
            .set("Via", format!("SIP/2.0/{} {};branch=z9hG4bK{branch};rport", transport.name(), path.local));
    }

    fn launch(&mut self, id: TxId, owner: Owner, route: Route, mut request: Request, challenges: u8) {
        let mut flow = route.path.flow;
        self.stamp(&mut request, route.path, flow.transport);
        if flow.transport.is_stream() {
            self.io(route.open());
        } else if route.avoid_fragments
            && flow.transport == Transport::Udp
            && request.to_bytes(false).len() > LARGE_REQUEST
        {
            flow = Flow { transport: Transport::Tcp, owner: Some(owner.account), ..flow };
            self.stamp(&mut request, route.path, flow.transport);
            self.io(Io::Open { flow, tls: None, patience: DETOUR_PATIENCE });
        }
        self.start(id, owner, route, flow, request, challenges);
    }

    fn start(&mut self, id: TxId, owner: Owner, route: Route, flow: Flow, request: Request, challenges: u8) {
        // The machine needs only the method; what it asks to send is written from our own copy.
        let placeholder = sipx_sip::Uri::sip(sipx_sip::Host::Ip(flow.remote.ip()));
        let skeleton = sipx_sip::Request::new(request.method.clone(), placeholder);
        let (machine, effects) = ClientTransaction::new(skeleton, reliability(flow), Default::default());
        let Some(key) = key(&request.fields) else { return };
        let (timers, cancel, acks) = (Timers::default(), Cancel::No, Vec::new());
        self.clients.insert(
            key.clone(),
            Client { id, owner, route, flow, request, machine, timers, challenges, cancel, acks },
        );
        self.step_client(&key, None, |_| effects);
    }

    /// `response` is the one that the step feeds to the machine.
    fn step_client(
        &mut self,
        key: &str,
        response: Option<&Response>,
        step: impl FnOnce(&mut Client) -> Vec<Effect>,
    ) {
        let Some(mut client) = self.clients.remove(key) else { return };
        let before = client.deadline();
        let mut lives = true;
        for effect in step(&mut client) {
            client.timers.apply(self.now, &effect);
            match (effect, response) {
                (Effect::Send(_), None) => self.send_on(&client, &client.request),
                (Effect::Send(_), Some(refusal)) => {
                    let mut ack = client.companion(Method::Ack);
                    ack.fields.set("To", refusal.fields.text("To").unwrap_or_default());
                    self.send_on(&client, &ack);
                }
                (Effect::ToTu(_), Some(response)) => self.deliver(&client, response),
                (Effect::ToTu(event), None) if matches!(*event, TuEvent::Timeout) => {
                    self.replies.push_back(client.failure(Outcome::TimedOut));
                }
                (Effect::Terminated(_), _) => lives = false,
                _ => {}
            }
        }
        if matches!((&client.cancel, client.machine.state()), (Cancel::Wanted, ClientState::Proceeding)) {
            client.cancel = Cancel::Sent { give_up: Some(self.now + TIMEOUT) };
            self.last_id += 1;
            let cancel = client.companion(Method::Cancel);
            self.start(TxId(self.last_id), client.owner, client.route.clone(), client.flow, cancel, 0);
        }
        self.reschedule(Side::Client, key, before, client.deadline().filter(|_| lives));
        if lives {
            self.clients.insert(key.to_owned(), client);
        }
    }

    fn send_on(&mut self, client: &Client, request: &Request) {
        let bytes = encode(request, &client.route, client.flow);
        self.transmit(client.flow, Some(client.route.path.local), request.fields.call_id(), bytes);
    }

    fn deliver(&mut self, client: &Client, response: &Response) {
        let tag = response.fields.tag("To");
        match client.acks.iter().find(|(acknowledged, ..)| *acknowledged == tag) {
            Some((_, flow, ack)) => {
                self.transmit(*flow, Some(client.route.path.local), response.fields.call_id(), ack.clone());
            }
            None => self.replies.push_back(client.reply(response.clone(), Outcome::Answered)),
        }
    }

    pub fn expects(&self, response: &Response) -> bool {
        key(&response.fields).is_some_and(|key| self.clients.contains_key(&key))
    }

    pub fn take_response(&mut self, response: &Response) {
        let (Some(key), Some(status)) = (key(&response.fields), StatusCode::new(response.status)) else {
            return;
        };
        self.step_client(&key, Some(response), |client| {
            client.machine.on_response(sipx_sip::Response::new(status, ""))
        });
    }

    pub(super) fn client_timeout(&mut self, key: &str) {
        let now = self.now;
        self.step_client(key, None, |client| {
            let timer = client.timers.take_due(now);
            match (timer, &mut client.cancel) {
                (Some(timer), _) => client.machine.on_timer(timer),
                (None, Cancel::Sent { give_up }) => {
                    *give_up = None;
                    if client.is_pending() { give_up_effects() } else { Vec::new() }
                }
                (None, _) => Vec::new(),
            }
        });
    }

    /// Acknowledges a 2xx, now and each time that it is repeated.
    pub fn acknowledge(&mut self, reply: &Reply, route: &Route, mut ack: Request) {
        let flow = route.path.flow;
        // RFC 3261 13.2.2.4, but only for the server that asked for them.
        for name in ["Authorization", "Proxy-Authorization"]
            .into_iter()
            .filter(|_| flow.remote == reply.route.path.flow.remote)
        {
            ack.fields.copy(&reply.request.fields, name);
        }
        self.stamp(&mut ack, route.path, flow.transport);
        let bytes = encode(&ack, route, flow);
        self.transmit(flow, Some(route.path.local), ack.fields.call_id(), bytes.clone());
        let client = key(&reply.request.fields).and_then(|key| self.clients.get_mut(&key));
        if let Some(client) = client.filter(|client| client.acks.len() < 16) {
            client.acks.push((reply.response.fields.tag("To"), flow, bytes));
        }
    }

    fn pending(&self, belongs: impl Fn(&Client) -> bool) -> Vec<String> {
        self.clients
            .iter()
            .filter(|(_, client)| client.is_pending() && belongs(client))
            .map(|(key, _)| key.clone())
            .collect()
    }

    pub fn has_pending(&self) -> bool {
        self.clients.values().any(Client::is_pending)
    }

    /// Cancels an INVITE as soon as that is allowed.
    pub fn cancel(&mut self, id: TxId) {
        for key in self.pending(|client| client.id == id && matches!(client.cancel, Cancel::No)) {
            self.step_client(&key, None, |client| {
                client.cancel = Cancel::Wanted;
                // Repeating it could make a telephone ring for a call that was given up.
                vec![Effect::ClearTimer(Timer::A)]
            });
        }
    }

    /// Stops waiting for ever for the answer to a re-INVITE whose call is over.
    pub fn expire(&mut self, id: TxId) {
        let give_up = Some(self.now + TIMEOUT);
        for key in self.pending(|client| client.id == id) {
            self.step_client(&key, None, |client| {
                client.cancel = Cancel::Sent { give_up };
                Vec::new()
            });
        }
    }

    /// Drops a request other than INVITE, whose answer no longer matters.
    pub fn abandon(&mut self, id: TxId) {
        for key in self.pending(|client| client.id == id) {
            self.step_client(&key, None, |client| client.machine.on_transport_error());
        }
    }

    pub fn flow_failed(&mut self, flow: Flow, cause: &str) {
        // A call that is ringing can still be answered over a new connection.
        let is_affected =
            |client: &Client| client.flow == flow && client.machine.state() != ClientState::Proceeding;
        for key in self.pending(is_affected) {
            let Some(mut client) = self.clients.remove(&key) else { continue };
            self.reschedule(Side::Client, &key, client.deadline(), None);
            let direct = client.route.path.flow;
            if direct == flow || !matches!(client.cancel, Cancel::No) {
                self.replies.push_back(client.failure(Outcome::Unreachable(cause.to_owned())));
            } else {
                let via = client.request.fields.text("Via").unwrap_or_default();
                client.request.fields.set("Via", via.replacen("/TCP", "/UDP", 1));
                self.start(client.id, client.owner, client.route, direct, client.request, client.challenges);
            }
        }
    }
}

/// For an INVITE that got no final response even after its CANCEL.
fn give_up_effects() -> Vec<Effect> {
    vec![Effect::ToTu(Box::new(TuEvent::Timeout)), Effect::Terminated(sipx_sip::transaction::Reason::Timeout)]
}
