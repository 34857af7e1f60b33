//! A call that we place, until it is answered.

use std::time::Duration;

use super::invite::Invitation;
use super::peer::{reason_suffix, serve_other};
use super::session_timer::SessionTimer;
use super::{Context, Peer, Phase, Referral, Session};
use crate::base::{Moment, Refusal, Stream};
use crate::sip::dialog::Dialog;
use crate::sip::link::{FAILOVER_PATIENCE, Way};
use crate::sip::sdp::{self, Description, Negotiation};
use crate::sip::transaction::{Outcome, Received, Reply, TxId};
use crate::sip::wire::{self, Fields, Method, Response};
use crate::sip::{CallEvent, Command, Dial, Flow};

const MAX_FORKS: usize = 16;
/// Of 3xx and 422 together.
const MAX_RESTARTS: u8 = 5;
/// Long enough for the link to find one dead server and register with the next.
const LINK_PATIENCE: Duration = Duration::from_secs(20);
/// Early media that was announced and has not come by then gives way to our own ringback.
const EARLY_MEDIA_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub struct Outgoing {
    invitation: Invitation,
    port: Option<u16>,
    stage: Stage,
    tried: Vec<Flow>,
    /// Why the last server was given up.
    failure: Option<String>,
    restarts: u8,
    hold: bool,
    stream: Option<Stream>,
}

#[derive(Debug)]
enum Stage {
    /// For the RTP port, and for the link to find a server.
    Waiting {
        until: Moment,
    },
    Inviting(Box<Attempt>),
    /// For leave to follow a 3xx.
    Redirected(Referral),
}

#[derive(Debug)]
struct Attempt {
    id: TxId,
    flow: Flow,
    /// As every fork starts.
    media: Negotiation,
    /// The one that last said something about early media comes last.
    forks: Vec<Fork>,
    /// Set while the server has not answered at all, and there is another.
    patience: Option<Moment>,
    ringback_at: Option<Moment>,
    /// Some fork has said where its audio comes from, so audio from elsewhere is none of ours.
    knows_a_source: bool,
}

/// An early dialog.
#[derive(Debug)]
struct Fork {
    peer: Peer,
    last_reliable: Option<u32>,
    /// By P-Early-Media (RFC 5009).
    authorised: Option<bool>,
    /// Its answer has been superseded by an UPDATE, so a repeat of it must not count.
    renegotiated: bool,
}

fn refusal_of(status: u16) -> Refusal {
    match status {
        486 | 600 => Refusal::Busy,
        603 => Refusal::Declined,
        404 | 410 | 484 | 485 | 604 => Refusal::UnknownNumber,
        433 => Refusal::Anonymous,
        408 | 480 | 487 => Refusal::NoAnswer,
        _ => Refusal::Congestion,
    }
}

impl Outgoing {
    pub fn begin(cx: &mut Context, dial: Dial, referral: Option<Referral>) -> Phase {
        let call_id = cx.exchange.token() + &cx.exchange.token();
        cx.emit(CallEvent::Began { account: cx.link.id, sip_call_id: call_id.clone() });
        if dial.emergency {
            cx.link.hurry(cx.exchange);
        }
        Phase::Outgoing(Box::new(Self {
            invitation: Invitation {
                dial,
                call_id,
                tag: cx.exchange.token(),
                sequence: 0,
                referral,
                least_interval: None,
            },
            port: None,
            stage: Stage::Waiting { until: cx.now() + LINK_PATIENCE },
            tried: Vec::new(),
            failure: None,
            restarts: 0,
            hold: false,
            stream: None,
        }))
    }

    pub fn dialogs_mut(&mut self) -> impl Iterator<Item = &mut Dialog> {
        let forks =
            if let Stage::Inviting(attempt) = &mut self.stage { &mut attempt.forks[..] } else { &mut [] };
        forks.iter_mut().map(|fork| &mut fork.peer.dialog)
    }

    pub fn own_number(&self) -> &str {
        &self.invitation.dial.from
    }

    pub fn command(mut self: Box<Self>, cx: &mut Context, command: Command) -> Phase {
        match (command, &self.stage) {
            (Command::UsePort(port), _) => self.port = Some(port),
            (Command::Hold(hold), _) => self.hold = hold,
            (Command::Follow, Stage::Redirected(referral)) => {
                self.invitation.referral = Some(referral.clone());
                return self.start_over(cx);
            }
            (Command::Release | Command::Refuse(_), stage) => {
                if let Stage::Inviting(attempt) = stage {
                    cx.exchange.cancel(attempt.id);
                }
                return Phase::Over;
            }
            _ => {}
        }
        self.advance(cx)
    }

    pub fn deadline(&self) -> Option<Moment> {
        match &self.stage {
            Stage::Waiting { until } => Some(*until),
            Stage::Inviting(attempt) => attempt.patience.or(attempt.ringback_at),
            Stage::Redirected(_) => None,
        }
    }

    pub fn advance(mut self: Box<Self>, cx: &mut Context) -> Phase {
        let now = cx.now();
        match &mut self.stage {
            Stage::Waiting { until } => {
                match (cx.link.way(now, self.invitation.dial.emergency, &self.tried), self.port) {
                    (Way::Open(path), Some(port)) => {
                        let mut media =
                            Negotiation::new(cx.link.account.clone(), path, port, &mut cx.exchange.rng);
                        let request = self.invitation.request(cx, path, media.opening_offer());
                        let patience = cx.link.has_other_servers().then_some(now + FAILOVER_PATIENCE);
                        let id = cx.send(path, request);
                        let attempt = Attempt {
                            id,
                            flow: path.flow,
                            media,
                            forks: Vec::new(),
                            patience,
                            ringback_at: None,
                            knows_a_source: false,
                        };
                        self.stage = Stage::Inviting(Box::new(attempt));
                    }
                    (Way::Open(_) | Way::Pending, _) if now < *until => {}
                    _ => {
                        let unready = if cx.link.is_ready() {
                            "the server has asked for a pause"
                        } else {
                            "the account is not registered"
                        };
                        return cx.end(
                            Some(Refusal::Congestion),
                            self.failure.unwrap_or_else(|| unready.to_owned()),
                        );
                    }
                }
            }
            Stage::Inviting(attempt) if attempt.patience.is_some_and(|at| at <= now) => {
                let flow = attempt.flow;
                cx.exchange.cancel(attempt.id);
                return self.move_on(cx, flow, &Outcome::TimedOut, format!("no answer from {flow}"));
            }
            Stage::Inviting(attempt) => {
                if attempt.ringback_at.take_if(|at| *at <= now).is_some() {
                    cx.emit(CallEvent::Ringing);
                }
            }
            Stage::Redirected(_) => {}
        }
        Phase::Outgoing(self)
    }

    fn start_over(mut self: Box<Self>, cx: &mut Context) -> Phase {
        self.stage = Stage::Waiting { until: cx.now() + LINK_PATIENCE };
        self.announce_stream(cx);
        self.advance(cx)
    }

    fn move_on(
        mut self: Box<Self>,
        cx: &mut Context,
        flow: Flow,
        outcome: &Outcome,
        failure: String,
    ) -> Phase {
        cx.link.distrust(cx.exchange, flow, outcome);
        if !cx.link.has_other_servers() {
            return cx.end(Some(Refusal::Congestion), failure);
        }
        self.tried.push(flow);
        self.failure = Some(failure);
        self.start_over(cx)
    }

    pub fn reply(mut self: Box<Self>, cx: &mut Context, reply: &Reply) -> Phase {
        let is_invite = reply.request.method == Method::Invite;
        match &mut self.stage {
            Stage::Inviting(attempt) if attempt.id == reply.id => {
                attempt.patience = None;
                self.invitation.sequence = reply.request.fields.sequence();
                match reply.response.status {
                    ..200 => attempt.progress(cx, reply, &self.invitation.dial.from),
                    200..300 => return self.answered(cx, reply),
                    _ => return self.failed(cx, reply),
                }
            }
            _ if is_invite && reply.response.is_success() => cx.dismiss(reply),
            Stage::Inviting(attempt) if !is_invite && reply.response.is_final() => {
                attempt.early_reply(cx, reply)
            }
            _ => {}
        }
        self.announce_stream(cx);
        Phase::Outgoing(self)
    }

    fn answered(self: Box<Self>, cx: &mut Context, reply: &Reply) -> Phase {
        let Stage::Inviting(mut attempt) = self.stage else { return Phase::Over };
        let fields = &reply.response.fields;
        let mut fork = attempt.take_fork(reply, &self.invitation.dial.from);
        fork.peer.dialog.take_routes(fields);
        fork.peer.note_methods(fields);
        let answer = Description::of(&reply.response.content()).filter(|_| !fork.renegotiated);
        let mut peer = fork.peer;
        let is_agreed =
            answer.map_or(peer.media.is_agreed(), |answer| peer.media.take_answer(&answer).is_ok());
        cx.exchange.acknowledge(
            reply,
            &cx.link.route(peer.dialog.next_hop()),
            peer.dialog.ack(&reply.request),
        );
        if !is_agreed {
            peer.say_goodbye(cx, super::session::INCOMPATIBLE);
            return cx.end(Some(Refusal::Congestion), sdp::Unacceptable.to_string());
        }
        peer.media.withdraw_offer();
        let mut session = Session::placed(cx, peer, SessionTimer::of_response(cx.now(), fields));
        session.want_hold(self.hold);
        cx.emit(CallEvent::Answered(wire::answerer(fields)));
        session.advance(cx)
    }

    fn failed(mut self: Box<Self>, cx: &mut Context, reply: &Reply) -> Phase {
        let Response { status, fields, .. } = &reply.response;
        cx.link.note_overload(cx.now(), reply);
        self.restarts += 1;
        let may_restart = self.restarts <= MAX_RESTARTS;
        if reply.outcome != Outcome::Answered || matches!(status, 305 | 503) {
            return self.move_on(cx, reply.route.path.flow, &reply.outcome, reply.failure());
        }
        match (status, Referral::of_redirect(fields), fields.seconds("Min-SE")) {
            (300..=302, Some(referral), _) if may_restart => {
                cx.emit(CallEvent::Redirected(referral.number.clone()));
                self.stage = Stage::Redirected(referral);
                return Phase::Outgoing(self);
            }
            (422, _, least @ Some(_)) if may_restart && least > self.invitation.least_interval => {
                self.invitation.least_interval = least;
                return self.start_over(cx);
            }
            // A network that has lost our registration answers so (3GPP TS 24.229 5.1.2A.1.6).
            (403 | 504, ..) => cx.link.register_again(cx.exchange),
            _ => {}
        }
        cx.end(Some(refusal_of(*status)), reply.failure() + &reason_suffix(fields))
    }

    pub fn request(mut self: Box<Self>, cx: &mut Context, received: &Received) -> Phase {
        let tag = received.request.fields.tag("From");
        let forks =
            if let Stage::Inviting(attempt) = &mut self.stage { &mut attempt.forks } else { &mut Vec::new() };
        match (forks.iter().position(|fork| fork.peer.dialog.remote_tag == tag), &received.request.method) {
            (Some(place), Method::Update) => {
                let fork = &mut forks[place];
                let response = fork.peer.answer_offer(cx, received);
                fork.renegotiated |= !response.body.is_empty();
                fork.take_authorisation(&received.request.fields);
                cx.exchange.respond(received, &response);
            }
            (Some(place), Method::Bye) => {
                forks.remove(place);
                cx.exchange.respond_with(received, 200);
            }
            _ => serve_other(cx, received),
        }
        self.announce_stream(cx);
        Phase::Outgoing(self)
    }

    fn announce_stream(&mut self, cx: &mut Context) {
        let stream = match &self.stage {
            Stage::Inviting(attempt) => attempt.early_stream(cx.link.account.profile.early_media_unannounced),
            Stage::Waiting { .. } | Stage::Redirected(_) => None,
        };
        if stream != self.stream {
            self.stream.clone_from(&stream);
            cx.emit(CallEvent::Stream(stream));
        }
    }
}

impl Attempt {
    fn take_fork(&mut self, reply: &Reply, number: &str) -> Fork {
        let tag = reply.response.fields.tag("To");
        match self.forks.iter().position(|fork| fork.peer.dialog.remote_tag == tag) {
            Some(place) => self.forks.remove(place),
            None => {
                let dialog = Dialog::as_client(reply);
                let peer = Peer {
                    dialog,
                    media: self.media.clone(),
                    number: number.to_owned(),
                    allows_update: false,
                };
                Fork { peer, last_reliable: None, authorised: None, renegotiated: false }
            }
        }
    }

    fn progress(&mut self, cx: &mut Context, reply: &Reply, number: &str) {
        let Response { status, fields, .. } = &reply.response;
        if *status == 100 {
            return;
        }
        let place = self.forks.iter().position(|fork| fork.peer.dialog.remote_tag == fields.tag("To"));
        let mut fork = self.take_fork(reply, number);
        let reliable = fields.number("RSeq").filter(|_| fields.lists("Require", "100rel"));
        let is_next = |number: u32| fork.last_reliable.is_none_or(|last| number == last.wrapping_add(1));
        let answer = Description::of(&reply.response.content()).filter(|_| !fork.renegotiated);
        let mut speaks_of_media = false;
        if reliable.is_none_or(is_next) {
            fork.peer.dialog.take_routes(fields);
            fork.peer.note_methods(fields);
            speaks_of_media = answer.is_some_and(|answer| fork.peer.media.take_answer(&answer).is_ok());
            self.knows_a_source |= speaks_of_media;
            speaks_of_media |= fork.take_authorisation(fields);
            if let Some(number) = reliable {
                fork.last_reliable = Some(number);
                let mut prack = fork.peer.dialog.request(Method::Prack);
                prack.fields.add("RAck", format!("{number} {} INVITE", reply.request.fields.sequence()));
                fork.peer.send(cx, prack);
            }
            if *status == 180 {
                cx.emit(CallEvent::Ringing);
            } else if speaks_of_media && !fork.peer.media.uses_preconditions() {
                self.ringback_at.get_or_insert(cx.now() + EARLY_MEDIA_PATIENCE);
            }
        }
        if *status != 199 && self.forks.len() < MAX_FORKS {
            self.forks.insert(place.filter(|_| !speaks_of_media).unwrap_or(self.forks.len()), fork);
        }
    }

    /// The final response to a PRACK or an UPDATE.
    fn early_reply(&mut self, cx: &mut Context, reply: &Reply) {
        let tag = reply.request.fields.tag("To");
        let Some(fork) = self.forks.iter_mut().find(|fork| fork.peer.dialog.remote_tag == tag) else {
            return;
        };
        fork.take_authorisation(&reply.response.fields);
        let peer = &mut fork.peer;
        match reply.request.method {
            Method::Prack if reply.response.is_success() && peer.media.owes_confirmation() => {
                let mut update = peer.refresher(cx, Method::Update);
                update.set_body(sdp::CONTENT_TYPE, peer.media.offer());
                peer.send(cx, update);
                fork.renegotiated = true;
            }
            Method::Update => {
                let answer =
                    Description::of(&reply.response.content()).filter(|_| reply.response.is_success());
                if answer.is_none_or(|answer| peer.media.take_answer(&answer).is_err()) {
                    peer.media.withdraw_offer();
                }
            }
            _ => {}
        }
    }

    /// The latest fork that the network vouches for, or else the latest that it does not bar.
    fn early_stream(&self, take_unannounced: bool) -> Option<Stream> {
        let latest = |authorised| {
            self.forks
                .iter()
                .rev()
                .filter(|fork| fork.authorised == authorised)
                .find_map(|fork| fork.peer.media.stream())
        };
        let may_listen = take_unannounced
            && !self.knows_a_source
            && self.forks.iter().any(|fork| fork.authorised != Some(false));
        latest(Some(true))
            .or_else(|| latest(None))
            .or_else(|| self.media.listening_stream().filter(|_| may_listen))
    }
}

impl Fork {
    /// True if the message has a word on early media.
    fn take_authorisation(&mut self, fields: &Fields) -> bool {
        let verdict =
            fields.list("P-Early-Media").iter().find_map(|value| match value.to_ascii_lowercase().as_str() {
                "sendrecv" | "sendonly" => Some(true),
                "recvonly" | "inactive" => Some(false),
                _ => None,
            });
        self.authorised = verdict.or(self.authorised);
        verdict.is_some()
    }
}
