//! Requests that reach us, and our responses.

use std::net::SocketAddr;

use bytes::Bytes;
use sipx_sip::StatusCode;
use sipx_sip::transaction::{Output as Effect, ServerState, ServerTransaction};

use super::{Exchange, MAX_DATAGRAM, Side, Timers, reliability};
use crate::sip::wire::{Method, Request, Response, param};
use crate::sip::{Flow, Transport};

/// Each lasts for 32 s, so this allows 250 requests a second.
const MAX_SERVERS: usize = 8192;

/// A request, and the way back to its sender.
#[derive(Debug, Clone)]
pub struct Received {
    pub request: Request,
    /// Where it came from.
    pub flow: Flow,
    /// Ours, for a request outside a dialog.
    pub tag: String,
    return_flow: Flow,
    /// Of the transaction, without the method.
    origin: String,
}

impl Received {
    pub fn new(mut request: Request, flow: Flow, tag: String) -> Option<Self> {
        let via = request.fields.top_via()?;
        let sent_by = via.sent_by()?;
        let mut return_flow = flow;
        if flow.transport == Transport::Udp && param(&via.0, "rport").is_none() {
            return_flow.remote =
                SocketAddr::new(flow.remote.ip(), sent_by.port.unwrap_or(flow.transport.default_port()));
        }
        // More than RFC 3261 asks for, which also serves senders whose branches are not unique.
        let (branch, call_id, sequence) =
            (via.branch().unwrap_or_default(), request.fields.call_id(), request.fields.sequence());
        let origin = format!("{} {sent_by} {branch} {call_id} {sequence}", flow.remote.ip());
        request.fields.set_top_via(&via.stamped(flow.remote));
        Some(Self { request, flow, tag, return_flow, origin })
    }

    pub fn response(&self, status: u16) -> Response {
        Response::to(&self.request, status, &self.tag)
    }

    /// Whether this CANCEL or ACK belongs to that INVITE's transaction.
    pub fn concerns(&self, invite: &Self) -> bool {
        self.origin == invite.origin
    }

    fn key(&self, method: &Method) -> String {
        format!("{} {method}", self.origin)
    }

    fn own_key(&self) -> String {
        self.key(if self.request.method == Method::Ack { &Method::Invite } else { &self.request.method })
    }

    fn encode(&self, response: &Response) -> Bytes {
        let bytes = response.to_bytes(false);
        if bytes.len() > MAX_DATAGRAM && self.flow.transport == Transport::Udp {
            response.to_bytes(true)
        } else {
            bytes
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    New,
    /// A repeat, or the ACK of a refusal.
    Absorbed,
    Overloaded,
}

#[derive(Debug)]
pub struct Server {
    machine: ServerTransaction,
    timers: Timers,
    flow: Flow,
    sip_call_id: String,
    last_response: Option<Bytes>,
}

fn skeleton(received: &Received) -> sipx_sip::Request {
    let placeholder = sipx_sip::Uri::sip(sipx_sip::Host::Ip(received.flow.remote.ip()));
    sipx_sip::Request::new(received.request.method.clone(), placeholder)
}

impl Exchange {
    pub fn has_seen(&self, received: &Received) -> bool {
        self.servers.contains_key(&received.own_key())
    }

    pub fn has_invite_for(&self, cancel: &Received) -> bool {
        self.servers.contains_key(&cancel.key(&Method::Invite))
    }

    /// Every new request but ACK must then get a final response.
    pub fn admit(&mut self, received: &Received) -> Admission {
        let (key, is_ack) = (received.own_key(), received.request.method == Method::Ack);
        match self.servers.get(&key).map(|server| server.machine.state()) {
            None | Some(ServerState::Accepted) if is_ack => Admission::New,
            Some(_) => {
                self.step_server(&key, |server| server.machine.on_request(&skeleton(received)));
                Admission::Absorbed
            }
            None if self.servers.len() >= MAX_SERVERS => Admission::Overloaded,
            None => {
                let (machine, _) = ServerTransaction::new(
                    skeleton(received),
                    reliability(received.flow),
                    Default::default(),
                );
                let (flow, sip_call_id) = (received.return_flow, received.request.fields.call_id());
                self.servers.insert(
                    key,
                    Server { machine, timers: Timers::default(), flow, sip_call_id, last_response: None },
                );
                Admission::New
            }
        }
    }

    pub fn respond(&mut self, received: &Received, response: &Response) {
        let Some(status) = StatusCode::new(response.status) else { return };
        self.step_server(&received.own_key(), |server| {
            let effects = server.machine.on_tu_response(sipx_sip::Response::new(status, ""));
            if !effects.is_empty() {
                server.last_response = Some(received.encode(response));
            }
            effects
        });
    }

    pub fn respond_with(&mut self, received: &Received, status: u16) {
        self.respond(received, &received.response(status));
    }

    /// Keeps no state and leaves no trace.
    pub fn turn_away(&mut self, received: &Received, status: u16) {
        if received.request.method != Method::Ack {
            self.io(crate::sip::Io::Send {
                flow: received.return_flow,
                bytes: received.encode(&received.response(status)),
            });
        }
    }

    pub(super) fn server_timeout(&mut self, key: &str) {
        let now = self.now;
        self.step_server(key, |server| {
            server.timers.take_due(now).map(|timer| server.machine.on_timer(timer)).unwrap_or_default()
        });
    }

    fn step_server(&mut self, key: &str, step: impl FnOnce(&mut Server) -> Vec<Effect>) {
        let Some(mut server) = self.servers.remove(key) else { return };
        let before = server.timers.next();
        for effect in step(&mut server) {
            server.timers.apply(self.now, &effect);
            if let (Effect::Send(_), Some(bytes)) = (effect, &server.last_response) {
                self.transmit(server.flow, None, server.sip_call_id.clone(), bytes.clone());
            }
        }
        let lives = !server.machine.state().is_terminated();
        self.reschedule(Side::Server, key, before, server.timers.next().filter(|_| lives));
        if lives {
            self.servers.insert(key.to_owned(), server);
        }
    }
}
