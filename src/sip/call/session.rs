//! An answered call.
//!
//! Commands only change what is wanted. `advance` then sends one request at a time until the
//! session matches, which is how hold survives glare, refusals and a user who changes their mind.

use std::collections::VecDeque;
use std::time::Duration;

use super::invite::{add_capabilities, add_mmtel};
use super::peer::{reason_suffix, serve_other};
use super::refer::Transfers;
use super::session_timer::{self, SessionTimer};
use super::{Context, Peer, Phase};
use crate::base::{Key, Moment, Stream};
use crate::sip::link::retry_after;
use crate::sip::sdp::{self, Description};
use crate::sip::transaction::{Outcome, Received, Repeats, Reply, TIMEOUT, TxId};
use crate::sip::wire::{Method, Response};
use crate::sip::{CallEvent, Command};

/// Causes of ITU-T Q.850.
const NORMAL_CLEARING: u8 = 16;
pub const INCOMPATIBLE: u8 = 88;
const TIMER_EXPIRED: u8 = 102;

/// Some networks lose a re-INVITE that follows an ACK within 50 ms.
const AFTER_ACK: Duration = Duration::from_millis(80);
/// Of a request that is refused for another reason than glare.
const MAX_REFUSALS: u8 = 3;
const MAX_QUEUED_KEYS: usize = 32;
const LINGER: Duration = Duration::from_secs(4);

#[derive(Debug)]
pub struct Session {
    pub peer: Peer,
    pub(super) transfers: Transfers,
    /// We chose the Call-ID, so we wait longer after glare.
    placed: bool,
    turn: Turn,
    not_before: Moment,
    /// Whether the peer knows that we hold it. What we want is in `peer.media`.
    holds: bool,
    /// Something other than hold needs a new offer.
    needs_offer: bool,
    refusals: u8,
    timer: Option<SessionTimer>,
    least_interval: Option<Duration>,
    stream: Option<Stream>,
    /// For INFO. The first is on its way.
    keys: VecDeque<Key>,
    /// Released, with when the BYE is due. It must also wait for the ACK of our 200 (RFC 3261 15).
    closing: Option<Moment>,
}

#[derive(Debug)]
enum Turn {
    Free,
    /// `holds` is what our offer says.
    Ours {
        id: TxId,
        holds: bool,
        give_up: Moment,
    },
    /// Our 200 to an INVITE awaits its ACK.
    Theirs {
        invite: Box<Received>,
        response: Response,
        repeats: Repeats,
    },
}

impl Session {
    fn new(cx: &mut Context, peer: Peer, timer: Option<SessionTimer>, placed: bool) -> Box<Self> {
        let mut session = Box::new(Self {
            peer,
            transfers: Transfers::default(),
            placed,
            turn: Turn::Free,
            not_before: cx.now() + AFTER_ACK,
            holds: false,
            needs_offer: false,
            refusals: 0,
            timer,
            least_interval: None,
            stream: None,
            keys: VecDeque::new(),
            closing: None,
        });
        session.announce_stream(cx);
        session
    }

    pub fn placed(cx: &mut Context, peer: Peer, timer: Option<SessionTimer>) -> Box<Self> {
        Self::new(cx, peer, timer, true)
    }

    /// Sends `response`.
    pub fn taken(
        cx: &mut Context,
        peer: Peer,
        timer: Option<SessionTimer>,
        invite: Received,
        response: Response,
    ) -> Box<Self> {
        let mut session = Self::new(cx, peer, timer, false);
        session.accept_invite(cx, invite, response);
        session
    }

    pub fn is_closing(&self) -> bool {
        self.closing.is_some()
    }

    pub fn want_hold(&mut self, hold: bool) {
        self.peer.media.holding = hold;
        self.refusals = 0;
    }

    fn accept_invite(&mut self, cx: &mut Context, invite: Received, response: Response) {
        cx.exchange.respond(&invite, &response);
        self.turn = Turn::Theirs { invite: Box::new(invite), response, repeats: Repeats::new(cx.now()) };
    }

    fn announce_stream(&mut self, cx: &mut Context) {
        let stream = self.peer.media.stream();
        if stream != self.stream {
            self.stream.clone_from(&stream);
            cx.emit(CallEvent::Stream(stream));
        }
    }

    fn hang_up(mut self: Box<Self>, cx: &mut Context, cause: u8, reason: &str) -> Phase {
        self.peer.say_goodbye(cx, cause);
        self.close(cx, reason)
    }

    fn close(self: Box<Self>, cx: &mut Context, reason: &str) -> Phase {
        if let Turn::Ours { id, .. } = self.turn {
            cx.exchange.expire(id);
        }
        if self.is_closing() { Phase::Over } else { cx.end(None, reason) }
    }

    pub fn command(mut self: Box<Self>, cx: &mut Context, command: Command) -> Phase {
        match command {
            Command::Hold(hold) => self.want_hold(hold),
            Command::Release | Command::Refuse(_) => self.closing = Some(cx.now()),
            Command::Linger => self.closing = Some(cx.now() + LINGER),
            Command::RefuseReferral => self.refuse_referral(cx),
            Command::CarryData => {
                self.peer.media.carrying_data = true;
                self.needs_offer |= !self.peer.media.can_carry_data();
            }
            Command::SendKey(key) if self.keys.len() < MAX_QUEUED_KEYS => {
                self.keys.push_back(key);
                if self.keys.len() == 1 {
                    self.send_key(cx);
                }
            }
            Command::Probe => {
                let options = self.peer.dialog.request(Method::Options);
                self.peer.send(cx, options);
            }
            _ => {}
        }
        self.advance(cx)
    }

    fn send_key(&mut self, cx: &mut Context) {
        if let Some(key) = self.keys.front() {
            let mut info = self.peer.dialog.request(Method::Info);
            info.set_body("application/dtmf-relay", format!("Signal={key}\r\nDuration=160\r\n"));
            self.peer.send(cx, info);
        }
    }

    fn wants_change(&self) -> bool {
        (self.needs_offer || self.holds != self.peer.media.holding) && self.refusals < MAX_REFUSALS
    }

    pub fn deadline(&self) -> Option<Moment> {
        let turn = match &self.turn {
            Turn::Free if self.wants_change() => Some(self.not_before),
            Turn::Free => self.timer.and_then(|timer| timer.refresh_at()).map(|at| at.max(self.not_before)),
            Turn::Ours { give_up, .. } => Some(*give_up),
            Turn::Theirs { repeats, .. } => Some(repeats.deadline()),
        };
        let bye = self.closing.filter(|_| !matches!(self.turn, Turn::Theirs { .. }));
        [turn, bye, self.timer.map(|timer| timer.expiry()), self.transfers.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn advance(mut self: Box<Self>, cx: &mut Context) -> Phase {
        let now = cx.now();
        self.follow_link(cx);
        self.expire_referral(cx);
        if self.timer.is_some_and(|timer| timer.expiry() <= now) {
            return self.hang_up(cx, TIMER_EXPIRED, "the session was not refreshed");
        }
        match &mut self.turn {
            Turn::Theirs { repeats, .. } if repeats.is_exhausted(now) => {
                return self.hang_up(cx, TIMER_EXPIRED, "no ACK");
            }
            Turn::Theirs { invite, response, repeats } => {
                if repeats.take_due(now) {
                    cx.exchange.respond(invite, response);
                }
                // Only the ACK that confirms the dialog is worth waiting for.
                if self.closing.is_some() && invite.request.fields.tag("To").is_some() {
                    return self.hang_up(cx, NORMAL_CLEARING, "");
                }
            }
            _ if self.closing.is_some_and(|at| at <= now) => return self.hang_up(cx, NORMAL_CLEARING, ""),
            Turn::Ours { give_up, .. } if *give_up <= now => {
                return self.hang_up(cx, TIMER_EXPIRED, "the far party no longer answers");
            }
            Turn::Ours { .. } => {}
            Turn::Free => {
                let refresh_is_due =
                    self.timer.and_then(|timer| timer.refresh_at()).is_some_and(|at| at <= now);
                if now >= self.not_before && (self.wants_change() || refresh_is_due) {
                    self.renegotiate(cx);
                }
            }
        }
        Phase::Established(self)
    }

    /// After a new connection or a change of address, the peer needs our new Contact.
    fn follow_link(&mut self, cx: &Context) {
        let current = self.peer.dialog.path;
        let Some(path) = cx
            .link
            .path()
            .filter(|path| cx.link.is_ready() && path.flow.remote.ip() == current.flow.remote.ip())
        else {
            return;
        };
        if path.flow == current.flow && path.contact != current.contact {
            self.peer.dialog.path = path;
            self.peer.media.move_to(path.local.ip());
            (self.needs_offer, self.refusals) = (true, 0);
        }
    }

    fn renegotiate(&mut self, cx: &mut Context) {
        let changes = self.wants_change();
        let method = if !changes && self.peer.allows_update { Method::Update } else { Method::Invite };
        let mut request = self.peer.refresher(cx, method.clone());
        add_capabilities(&mut request.fields);
        request.fields.add_each("Session-Expires", self.timer.map(|timer| timer.header()));
        request.fields.add_each("Min-SE", self.least_interval.map(|least| least.as_secs()));
        if method == Method::Invite {
            add_mmtel(&mut request.fields, &cx.link.account.profile);
            request.set_body(
                sdp::CONTENT_TYPE,
                if changes { self.peer.media.offer() } else { self.peer.media.same_offer() },
            );
        }
        let holds = if changes { self.peer.media.holding } else { self.holds };
        self.turn = Turn::Ours { id: self.peer.send(cx, request), holds, give_up: cx.now() + 2 * TIMEOUT };
    }

    pub fn reply(mut self: Box<Self>, cx: &mut Context, reply: &Reply) -> Phase {
        let Response { status, fields, .. } = &reply.response;
        let is_this_dialog = fields.tag("To") == self.peer.dialog.remote_tag;
        match (&self.turn, &reply.request.method) {
            (&Turn::Ours { id, .. }, _) if id == reply.id && *status < 200 => {
                self.take_provisional(cx, reply)
            }
            (&Turn::Ours { id, holds, .. }, _) if id == reply.id => {
                return self.renegotiated(cx, reply, holds);
            }
            (_, Method::Invite) if reply.response.is_success() && !is_this_dialog => cx.dismiss(reply),
            _ if *status < 200 => {}
            (_, Method::Refer) => self.referral_replied(cx, reply),
            (_, Method::Info) => {
                self.keys.pop_front();
                self.send_key(cx);
            }
            (_, Method::Options) if matches!(status, 408 | 481) => {
                return self.hang_up(cx, TIMER_EXPIRED, "the far party has vanished");
            }
            _ => {}
        }
        self.advance(cx)
    }

    fn take_provisional(&mut self, cx: &mut Context, reply: &Reply) {
        let fields = &reply.response.fields;
        let Some(number) = fields.number("RSeq").filter(|_| fields.lists("Require", "100rel")) else {
            return;
        };
        if let Some(answer) =
            Description::of(&reply.response.content()).filter(|_| self.peer.media.awaits_answer())
        {
            let _ = self.peer.media.take_answer(&answer);
        }
        let mut prack = self.peer.dialog.request(Method::Prack);
        prack.fields.add("RAck", format!("{number} {} INVITE", reply.request.fields.sequence()));
        self.peer.send(cx, prack);
    }

    fn renegotiated(mut self: Box<Self>, cx: &mut Context, reply: &Reply, holds: bool) -> Phase {
        let (now, fields) = (cx.now(), &reply.response.fields);
        let is_invite = reply.request.method == Method::Invite;
        (self.turn, self.not_before) = (Turn::Free, now + AFTER_ACK);
        let second = Duration::from_secs(1);
        match (reply.response.status, fields.seconds("Min-SE")) {
            (200..300, _) => {
                self.peer.dialog.take_target(fields);
                if is_invite {
                    let dialog = &self.peer.dialog;
                    cx.exchange.acknowledge(
                        reply,
                        &cx.link.route(dialog.next_hop()),
                        dialog.ack(&reply.request),
                    );
                    // An answer that we cannot use leaves the audio as it was.
                    let _ = Description::of(&reply.response.content())
                        .map(|answer| self.peer.media.take_answer(&answer));
                    (self.holds, self.needs_offer, self.refusals) = (holds, false, 0);
                }
                self.timer = SessionTimer::of_response(now, fields);
            }
            (481, _) => return self.close(cx, "the far party no longer knows the call"),
            (408, _) => return self.hang_up(cx, TIMER_EXPIRED, "the far party no longer answers"),
            // RFC 3261 14.1.
            (491, _) if self.placed => {
                self.not_before = now + cx.exchange.between(second * 21 / 10, second * 4)
            }
            (491, _) => self.not_before = now + cx.exchange.between(AFTER_ACK, second * 2),
            (422, least @ Some(interval)) if least > self.least_interval => {
                self.least_interval = least;
                self.timer.iter_mut().for_each(|timer| timer.interval = timer.interval.max(interval));
            }
            (405 | 501, _) if !is_invite => self.peer.allows_update = false,
            (status, _) => self.refused(now, reply, status >= 500 || reply.outcome != Outcome::Answered),
        }
        self.peer.media.withdraw_offer();
        self.announce_stream(cx);
        self.advance(cx)
    }

    /// A party that refuses hold gets the music all the same, so only retrieval is insisted on.
    fn refused(&mut self, now: Moment, reply: &Reply, is_passing: bool) {
        let insists = is_passing || (self.holds && !self.peer.media.holding);
        self.refusals = if insists { self.refusals.saturating_add(1) } else { MAX_REFUSALS };
        self.not_before =
            now + retry_after(&reply.response.fields).unwrap_or(Duration::from_secs(1)).max(AFTER_ACK);
        self.timer
            .iter_mut()
            .filter(|timer| timer.refresh_at() <= Some(now))
            .for_each(|timer| timer.postpone_refresh(now));
    }

    pub fn request(mut self: Box<Self>, cx: &mut Context, received: &Received) -> Phase {
        match received.request.method {
            Method::Bye => {
                cx.exchange.respond_with(received, 200);
                return self
                    .close(cx, &format!("the far party hung up{}", reason_suffix(&received.request.fields)));
            }
            Method::Ack => {
                if let Err(unacceptable) = self.take_ack(cx, received) {
                    return self.hang_up(cx, INCOMPATIBLE, &unacceptable.to_string());
                }
            }
            Method::Invite | Method::Update => self.take_refresh(cx, received),
            // For a 180 that our 200 has overtaken.
            Method::Prack => cx.exchange.respond_with(received, 200),
            Method::Refer if !self.is_closing() => self.take_referral(cx, received),
            Method::Notify => self.take_notify(cx, received),
            _ => serve_other(cx, received),
        }
        self.announce_stream(cx);
        self.advance(cx)
    }

    fn take_ack(&mut self, cx: &Context, ack: &Received) -> Result<(), sdp::Unacceptable> {
        let Turn::Theirs { invite, .. } = &self.turn else { return Ok(()) };
        if invite.request.fields.sequence() != ack.request.fields.sequence() {
            return Ok(());
        }
        (self.turn, self.not_before) = (Turn::Free, self.not_before.max(cx.now() + AFTER_ACK));
        if !self.peer.media.awaits_answer() {
            return Ok(());
        }
        let taken = self.peer.media.take_answer(&Description::of(&ack.request.content()).unwrap_or_default());
        taken.or_else(|unacceptable| if self.peer.media.is_agreed() { Ok(()) } else { Err(unacceptable) })
    }

    /// A re-INVITE or an UPDATE. A re-INVITE also stands in for an ACK that was lost.
    fn take_refresh(&mut self, cx: &mut Context, received: &Received) {
        let (fields, is_invite) = (&received.request.fields, received.request.method == Method::Invite);
        let mut response = match session_timer::refusal(received) {
            _ if is_invite && self.peer.media.awaits_answer() => received.response(491),
            Some(refusal) => refusal,
            None => self.peer.answer_offer(cx, received),
        };
        if !response.is_success() {
            return cx.exchange.respond(received, &response);
        }
        self.peer.note_methods(fields);
        self.timer = SessionTimer::grant(cx.now(), fields, &mut response.fields, &cx.link.account.profile);
        // Our answer has told the peer as much as a re-INVITE would, and retrieval may be tried anew.
        if !response.body.is_empty() && self.holds && !self.peer.media.holding {
            self.refusals = 0;
        }
        if !is_invite {
            return cx.exchange.respond(received, &response);
        }
        if response.body.is_empty() {
            response.set_body(sdp::CONTENT_TYPE, self.peer.media.requested_offer());
        }
        add_capabilities(&mut response.fields);
        self.accept_invite(cx, received.clone(), response);
    }
}
