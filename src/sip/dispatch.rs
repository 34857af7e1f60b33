//! Decides whom an arriving message is for, and whether it may come in at all.

use std::time::Duration;

use bytes::Bytes;

use super::call::{EXTENSIONS, Incoming, Phase, session_refusal};
use super::link::{ALLOW, Link, USER_AGENT};
use super::net::Path;
use super::transaction::{Admission, Received};
use super::wire::{self, Malformed, Message, Method, Request, Response, param};
use super::{Agent, Flow, Output, Traffic, Transport, sdp};
use crate::base::{AccountId, CallId, Moment};

const ACCEPT: &str = "application/sdp, multipart/mixed";
/// Beyond this many in a second, a stranger's request gets no answer at all.
const REFUSALS_PER_SECOND: u32 = 20;

/// Counts the messages that were turned away, and limits the answers to them.
#[derive(Debug, Default)]
pub struct Strangers {
    pub total: u64,
    second_began: Moment,
    this_second: u32,
}

impl Strangers {
    fn deserves_answer(&mut self, now: Moment) -> bool {
        if now - self.second_began >= Duration::from_secs(1) {
            (self.second_began, self.this_second) = (now, 0);
        }
        self.total += 1;
        self.this_second = self.this_second.saturating_add(1);
        self.this_second <= REFUSALS_PER_SECOND
    }
}

impl Agent {
    pub(super) fn receive(&mut self, flow: Flow, bytes: &Bytes) {
        let (request, refusal) = match wire::parse(bytes) {
            Ok(Message::Request(request)) => (request, None),
            Ok(Message::Response(response)) => {
                // The branch is a secret between us and those who saw the request.
                if self.exchange.expects(&response) {
                    self.note_traffic(flow, response.fields.call_id(), bytes);
                    self.exchange.take_response(&response);
                }
                return;
            }
            Err(Malformed { refusal: Some((request, status)) }) => (*request, Some(status)),
            Err(Malformed { refusal: None }) => return,
        };
        let Some(received) = Received::new(request, flow, self.exchange.token()) else { return };
        let call = self.call_of(&received);
        let is_trusted = self.trusts(flow);
        if let Some(status) =
            refusal.or((!is_trusted && call.is_none() && !self.exchange.has_seen(&received)).then_some(403))
        {
            if is_trusted || self.strangers.deserves_answer(self.exchange.now) {
                self.exchange.turn_away(&received, status);
            }
            return;
        }
        self.note_traffic(flow, received.request.fields.call_id(), bytes);
        match (self.exchange.admit(&received), screen(&received)) {
            (Admission::Absorbed, _) => {}
            (Admission::Overloaded, _) => self.exchange.turn_away(&received, 503),
            (Admission::New, Some(refusal)) => self.exchange.respond(&received, &refusal),
            (Admission::New, None) => match call {
                Some(call) => self.step_call(call, |cx, phase| within_call(cx, phase, &received)),
                None => self.outside_calls(received),
            },
        }
    }

    fn note_traffic(&mut self, flow: Flow, sip_call_id: String, bytes: &Bytes) {
        let local =
            self.links.values().filter(|link| link.trusts(flow)).find_map(Link::path).map(|path| path.local);
        let traffic = Traffic { sip_call_id, inbound: true, flow, local, bytes: bytes.clone() };
        self.exchange.outputs.push_back(Output::Traffic(traffic));
    }

    fn call_of(&mut self, received: &Received) -> Option<CallId> {
        let fields = &received.request.fields;
        if received.request.method == Method::Cancel {
            let is_cancelled =
                |phase: &Phase| matches!(phase, Phase::Incoming(call) if received.concerns(call.invite()));
            return self.calls.iter().find(|(_, call)| is_cancelled(&call.phase)).map(|(&id, _)| id);
        }
        self.find_dialog(&fields.call_id(), Some(&fields.tag("To")?), fields.tag("From").as_deref())
    }

    fn find_dialog(
        &mut self,
        call_id: &str,
        local_tag: Option<&str>,
        remote_tag: Option<&str>,
    ) -> Option<CallId> {
        self.calls
            .iter_mut()
            .find_map(|(&id, call)| call.phase.dialog_mut(call_id, local_tag, remote_tag).map(|_| id))
    }

    fn outside_calls(&mut self, received: Received) {
        let (fields, account) = (&received.request.fields, self.account_for(&received));
        let status =
            match (&received.request.method, account.and_then(|account| self.links.get_mut(&account))) {
                (Method::Ack, _) => return,
                (Method::Cancel, _) if self.exchange.has_invite_for(&received) => 200,
                (Method::Notify, Some(link)) => link.notified(&mut self.exchange, &received),
                _ if fields.tag("To").is_some() => 481,
                (Method::Options, _) => {
                    let response = received.response(200).with("Allow", ALLOW).with("Accept", ACCEPT);
                    return self.exchange.respond(
                        &received,
                        &response.with("Supported", "100rel, timer, replaces").with("Server", USER_AGENT),
                    );
                }
                (Method::Invite, Some(link)) => {
                    let account = link.id;
                    return self.take_invite(received, account);
                }
                (Method::Refer, _) => 403,
                _ => 481,
            };
        self.exchange.respond_with(&received, status);
    }

    /// Among the accounts that trust the sender, the one that the request fits best.
    fn account_for(&self, received: &Received) -> Option<AccountId> {
        let request = &received.request;
        let users = called_users(request);
        let fit = |link: &&Link| {
            let account = &link.account;
            let is_ours = |user: &Option<String>| {
                user.as_ref().is_some_and(|user| {
                    account.is_own_user(user) || account.line_number(user).is_some() || link.is_alias(user)
                })
            };
            let is_from_server = link.path().is_some_and(|path| path.flow == received.flow);
            (
                link.awaits_notify(&request.fields.call_id()),
                users.each_ref().map(is_ours),
                is_from_server,
                std::cmp::Reverse(link.id),
            )
        };
        self.links
            .values()
            .filter(|link| link.trusts(received.flow) && !link.is_retired())
            .max_by_key(fit)
            .map(|link| link.id)
    }

    fn take_invite(&mut self, invite: Received, account: AccountId) {
        let replaced = self.replaced_call(&invite.request);
        let is_merged = self.calls.values().any(
            |call| matches!(&call.phase, Phase::Incoming(other) if is_same_invite(other.invite(), &invite)),
        );
        let Some(link) = self.links.get(&account) else { return };
        let number = match &replaced {
            Ok(Some((_, number))) => Some(number.clone()),
            _ => called_number(link, &invite.request),
        };
        let refusal = match (replaced, number, link.path(), session_refusal(&invite)) {
            (Err(status), ..) => invite.response(status),
            _ if is_merged => invite.response(482),
            (.., Some(too_short)) => too_short,
            (_, None, ..) => invite.response(404),
            (Ok(replaced), Some(number), Some(path), None) if self.calls.len() < self.max_calls => {
                // Requests of the dialog go back the way that this one came, unless it was a detour.
                let is_direct =
                    invite.flow.transport == Transport::Udp && path.flow.transport == Transport::Udp;
                let path = if is_direct { Path { flow: invite.flow, ..path } } else { path };
                let (call, old) = (self.next_call.advance(), replaced.map(|(old, _)| old));
                return self.step(call, account, |cx, _| Incoming::begin(cx, invite, path, number, old));
            }
            _ => invite.response(486),
        };
        self.exchange.respond(&invite, &refusal);
    }

    /// With our number in that call (RFC 3891 section 3).
    fn replaced_call(&mut self, invite: &Request) -> Result<Option<(CallId, String)>, u16> {
        let Some(replaces) = invite.fields.text("Replaces") else { return Ok(None) };
        let call_id = replaces.split(';').next().unwrap_or_default().trim();
        let found = self.find_dialog(
            call_id,
            param(&replaces, "to-tag").as_deref(),
            param(&replaces, "from-tag").as_deref(),
        );
        match found.and_then(|id| Some((id, &self.calls.get(&id)?.phase))) {
            Some((_, Phase::Established(session))) if session.is_closing() => Err(603),
            Some((_, Phase::Established(_))) if param(&replaces, "early-only").is_some() => Err(486),
            Some((id, Phase::Established(session))) => Ok(Some((id, session.peer.number.clone()))),
            Some((id, Phase::Outgoing(call))) => Ok(Some((id, call.own_number().to_owned()))),
            Some((_, Phase::Incoming(_) | Phase::Over)) | None => Err(481),
        }
    }
}

fn within_call(cx: &mut super::call::Context, mut phase: Phase, received: &Received) -> Phase {
    let fields = &received.request.fields;
    let is_numbered = !matches!(received.request.method, Method::Ack | Method::Cancel);
    let dialog =
        phase.dialog_mut(&fields.call_id(), fields.tag("To").as_deref(), fields.tag("From").as_deref());
    if is_numbered && dialog.is_some_and(|dialog| !dialog.take_sequence(fields.sequence())) {
        cx.exchange.respond_with(received, 500);
        return phase;
    }
    phase.request(cx, received)
}

/// The checks of RFC 3261 8.2.1 to 8.2.3.
fn screen(received: &Received) -> Option<Response> {
    let request = &received.request;
    match request.method {
        Method::Ack | Method::Cancel => return None,
        Method::Other(_) => return Some(received.response(501)),
        Method::Register | Method::Subscribe | Method::Message | Method::Publish => {
            return Some(received.response(405).with("Allow", ALLOW));
        }
        _ => {}
    }
    let mut unsupported = request.fields.list("Require");
    unsupported.retain(|option| {
        !EXTENSIONS.iter().chain(&["mediasec"]).any(|known| option.eq_ignore_ascii_case(known))
    });
    let content = request.content();
    let is_session = matches!(request.method, Method::Invite | Method::Update | Method::Prack);
    let takes_sdp = |range: &String| {
        [sdp::CONTENT_TYPE, "application/*", "*/*"].iter().any(|kind| range.to_lowercase().starts_with(kind))
    };
    let accepted = request.fields.list("Accept");
    if !matches!(request.target.scheme().as_str(), "sip" | "sips" | "tel") {
        Some(received.response(416))
    } else if !unsupported.is_empty() {
        Some(received.response(420).with("Unsupported", unsupported.join(", ")))
    } else if content.broken && is_session {
        Some(received.response(400))
    } else if is_session && !content.needs_only(&[sdp::CONTENT_TYPE]) {
        Some(received.response(415).with("Accept", ACCEPT))
    } else if request.method == Method::Invite && !accepted.is_empty() && !accepted.iter().any(takes_sdp) {
        Some(received.response(406))
    } else {
        None
    }
}

/// The same request, come by two ways (RFC 3261 8.2.2.2).
fn is_same_invite(one: &Received, other: &Received) -> bool {
    let identity = |Request { fields, target, .. }: &Request| {
        (fields.call_id(), fields.tag("From"), fields.sequence(), target.user())
    };
    identity(&one.request) == identity(&other.request)
}

/// Of the Request-URI, P-Called-Party-ID and To.
fn called_users(request: &Request) -> [Option<String>; 3] {
    let user_in = |name| request.fields.address(name)?.uri.user();
    [request.target.user(), user_in("P-Called-Party-ID"), user_in("To")]
}

fn called_number(link: &Link, request: &Request) -> Option<String> {
    let account = &link.account;
    let [target, called_party, to] = called_users(request);
    let line = |user: &Option<String>| account.line_number(user.as_ref()?).cloned();
    if !account.profile.register {
        return if target.is_some() { line(&target) } else { line(&to) };
    }
    // A registrar sends every call to our one Contact, and names the number elsewhere.
    let beyond_contact = target.clone().filter(|user| !account.is_own_user(user));
    let named = line(&beyond_contact).or(line(&called_party)).or(line(&to));
    named.or_else(|| account.line_number(&account.number).cloned())
}
