//! A call that reaches us, until it is answered.

use std::time::Duration;

use rand::RngExt;

use super::invite::add_capabilities;
use super::peer::{reason_suffix, serve_other};
use super::session_timer::SessionTimer;
use super::{Context, Peer, Phase, Session};
use crate::base::{CallId, Moment, Refusal};
use crate::sip::dialog::Dialog;
use crate::sip::link::USER_AGENT;
use crate::sip::net::Path;
use crate::sip::sdp::{self, Description, Negotiation};
use crate::sip::transaction::{Received, Repeats};
use crate::sip::wire::{self, Method, Response, diversion_value};
use crate::sip::{CallEvent, Command};

/// How long the caller may take to reserve its resources.
const PRECONDITION_PATIENCE: Duration = Duration::from_secs(40);
/// A proxy may give up on an INVITE after three silent minutes (RFC 3261 13.3.1.1).
const REMINDER: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Incoming {
    invite: Received,
    peer: Peer,
    /// The call that this one is to replace (RFC 3891).
    replaces: Option<CallId>,
    /// The line has been told.
    offered: bool,
    /// Our answer, until a response has carried it reliably.
    answer: Option<String>,
    unacknowledged: Option<Reliable>,
    last_reliable: u32,
    /// What waits for a PRACK.
    next: Option<Command>,
    /// The last provisional response that was asked for, and when to say it again.
    reminder: Option<(Command, Moment)>,
    give_up: Option<Moment>,
    hold: bool,
}

/// A provisional response that is repeated until its PRACK (RFC 3262).
#[derive(Debug)]
struct Reliable {
    response: Response,
    repeats: Repeats,
}

fn status_of(refusal: Refusal) -> u16 {
    match refusal {
        Refusal::Busy => 486,
        Refusal::Declined => 603,
        Refusal::Anonymous => 433,
        Refusal::UnknownNumber => 404,
        // Not 503, which would make a network shun the whole gateway.
        Refusal::NoAnswer | Refusal::Congestion => 480,
    }
}

impl Incoming {
    /// `number` is the one of ours that is called.
    pub fn begin(
        cx: &mut Context,
        invite: Received,
        path: Path,
        number: String,
        replaces: Option<CallId>,
    ) -> Phase {
        cx.emit(CallEvent::Began { account: cx.link.id, sip_call_id: invite.request.fields.call_id() });
        cx.exchange.respond_with(&invite, 100);
        let media = Negotiation::new(cx.link.account.clone(), path, 0, &mut cx.exchange.rng);
        let mut peer = Peer { dialog: Dialog::as_server(&invite, path), media, number, allows_update: false };
        peer.note_methods(&invite.request.fields);
        Phase::Incoming(Box::new(Self {
            give_up: Some(cx.now() + PRECONDITION_PATIENCE),
            invite,
            peer,
            replaces,
            offered: false,
            answer: None,
            unacknowledged: None,
            last_reliable: cx.exchange.rng.random_range(0..1 << 20),
            next: None,
            reminder: None,
            hold: false,
        }))
    }

    pub fn dialog_mut(&mut self) -> &mut Dialog {
        &mut self.peer.dialog
    }

    pub fn invite(&self) -> &Received {
        &self.invite
    }

    pub fn command(mut self: Box<Self>, cx: &mut Context, command: Command) -> Phase {
        // A 2xx must wait only for the PRACK of a response with SDP.
        let must_wait = match (&command, &self.unacknowledged) {
            (Command::Answer(_), Some(reliable)) => !reliable.response.body.is_empty(),
            (Command::Alert { .. } | Command::AnnounceForwarding, Some(_)) => true,
            _ => false,
        };
        match command {
            _ if must_wait => self.next = Some(command),
            Command::UsePort(port) => return self.negotiate(cx, port),
            Command::Alert { waiting } => {
                let mut response = self.response(cx, 180);
                response.fields.add_if(waiting, "Alert-Info", "<urn:alert:service:call-waiting>");
                self.send_provisional(cx, response, cx.link.account.profile.reliable_ringing);
                self.reminder = Some((command, cx.now() + REMINDER));
            }
            Command::AnnounceForwarding => {
                self.send_provisional(cx, self.response(cx, 181), false);
                self.reminder = None;
            }
            Command::Answer(number) => return self.accept(cx, &number),
            Command::Hold(hold) => self.hold = hold,
            Command::Refuse(refusal) => return self.refuse(cx, status_of(refusal)),
            Command::Release | Command::Linger => return self.refuse(cx, 480),
            Command::Redirect { from, to, kind } => {
                let account = &cx.link.account;
                let diversion =
                    diversion_value(&account.identity_uri(&account.numbering.global(&from)), kind, false);
                let contact = format!("<{}>", account.dialled_uri(&to));
                let mut response =
                    self.invite.response(302).with("Contact", contact).with("Diversion", diversion);
                response.fields.copy(&self.invite.request.fields, "Diversion");
                cx.exchange.respond(&self.invite, &response);
                return Phase::Over;
            }
            Command::Follow
            | Command::RefuseReferral
            | Command::SendKey(_)
            | Command::CarryData
            | Command::Probe => {}
        }
        Phase::Incoming(self)
    }

    fn negotiate(mut self: Box<Self>, cx: &mut Context, port: u16) -> Phase {
        self.peer.media.use_port(port);
        if let Some(offer) = Description::of(&self.invite.request.content()) {
            match self.peer.media.answer(&offer) {
                Ok(answer) => self.answer = Some(answer),
                Err(unacceptable) => return self.fail(cx, 488, unacceptable.to_string()),
            }
        }
        if self.peer.media.uses_preconditions() && self.invite.request.fields.supports("100rel") {
            let mut response = self.response(cx, 183).with("Require", "precondition");
            response.set_body(sdp::CONTENT_TYPE, self.answer.take().unwrap_or_default());
            self.send_provisional(cx, response, true);
        }
        self.offer_when_ready(cx)
    }

    fn offer_when_ready(mut self: Box<Self>, cx: &mut Context) -> Phase {
        // Without a reliable answer, the caller has no way to report progress.
        if self.offered || !(self.peer.media.preconditions_met() || self.answer.is_some()) {
            return Phase::Incoming(self);
        }
        self.offered = true;
        self.give_up = self.invite.request.fields.seconds("Expires").map(|expires| cx.now() + expires);
        let (caller, number) = (wire::caller(&self.invite.request.fields), self.peer.number.clone());
        match self.replaces {
            Some(old) => cx.emit(CallEvent::Replaces { old, party: caller.identity }),
            None => cx.emit(CallEvent::Offered { called: number, caller }),
        }
        Phase::Incoming(self)
    }

    /// One that creates the dialog.
    fn response(&self, cx: &Context, status: u16) -> Response {
        let mut response = self.invite.response(status);
        response.fields.copy(&self.invite.request.fields, "Record-Route");
        response.fields.add("Contact", self.peer.contact(cx));
        add_capabilities(&mut response.fields);
        cx.link.add_access_network(&mut response.fields);
        response.with("Server", USER_AGENT)
    }

    fn send_provisional(&mut self, cx: &mut Context, mut response: Response, prefer_reliable: bool) {
        let theirs = &self.invite.request.fields;
        // The first reliable response to an INVITE without an offer must make one.
        let needs_offer = !self.peer.media.is_agreed() && !self.peer.media.awaits_answer();
        if theirs.lists("Require", "100rel") || (prefer_reliable && theirs.supports("100rel") && !needs_offer)
        {
            if needs_offer {
                response.set_body(sdp::CONTENT_TYPE, self.peer.media.offer());
            }
            self.last_reliable += 1;
            response.fields.append("Require", "100rel");
            response.fields.add("RSeq", self.last_reliable);
            self.unacknowledged =
                Some(Reliable { response: response.clone(), repeats: Repeats::new(cx.now()) });
        }
        cx.exchange.respond(&self.invite, &response);
    }

    fn accept(mut self: Box<Self>, cx: &mut Context, number: &str) -> Phase {
        let account = cx.link.account.clone();
        let mut response = self.response(cx, 200);
        let timer = SessionTimer::grant(
            cx.now(),
            &self.invite.request.fields,
            &mut response.fields,
            &account.profile,
        );
        let identity = format!("<{}>", account.identity_uri(&account.own_user(number)));
        response.fields.add_if(account.profile.assert_when_answering, "P-Asserted-Identity", identity);
        let offer = (!self.peer.media.is_agreed()).then(|| self.peer.media.offer());
        if let Some(description) = self.answer.or(offer) {
            response.set_body(sdp::CONTENT_TYPE, description);
        }
        let mut session = Session::taken(cx, self.peer, timer, self.invite, response);
        session.want_hold(self.hold);
        Phase::Established(session)
    }

    fn refuse(&self, cx: &mut Context, status: u16) -> Phase {
        cx.exchange.respond_with(&self.invite, status);
        Phase::Over
    }

    fn fail(&self, cx: &mut Context, status: u16, reason: String) -> Phase {
        self.refuse(cx, status);
        cx.end(None, reason)
    }

    /// Also the CANCEL of the INVITE.
    pub fn request(mut self: Box<Self>, cx: &mut Context, received: &Received) -> Phase {
        let fields = &received.request.fields;
        match received.request.method {
            Method::Cancel | Method::Bye => {
                cx.exchange.respond(received, &Response::to(&received.request, 200, &self.invite.tag));
                return self.fail(cx, 487, format!("the caller gave up{}", reason_suffix(fields)));
            }
            Method::Prack => return self.acknowledged(cx, received),
            // An offer must wait until the INVITE's has been answered (RFC 3311 5.2).
            Method::Update if self.answer.is_some() && !received.request.body.is_empty() => {
                cx.exchange.respond_with(received, 491)
            }
            Method::Update => {
                let response = self.peer.answer_offer(cx, received);
                cx.exchange.respond(received, &response);
            }
            _ => serve_other(cx, received),
        }
        self.offer_when_ready(cx)
    }

    fn acknowledged(mut self: Box<Self>, cx: &mut Context, prack: &Received) -> Phase {
        let is_it = prack.request.fields.number("RAck") == Some(self.last_reliable);
        if self.unacknowledged.take_if(|_| is_it).is_none() {
            cx.exchange.respond_with(prack, 481);
            return Phase::Incoming(self);
        }
        if self.peer.media.awaits_answer() {
            cx.exchange.respond_with(prack, 200);
            let answer = Description::of(&prack.request.content()).unwrap_or_default();
            if let Err(unacceptable) = self.peer.media.take_answer(&answer) {
                return self.fail(cx, 488, unacceptable.to_string());
            }
        } else if self.answer.is_some() {
            cx.exchange.respond_with(prack, 200);
        } else {
            let response = self.peer.answer_offer(cx, prack);
            cx.exchange.respond(prack, &response);
        }
        match self.next.take() {
            Some(command) => self.command(cx, command),
            None => self.offer_when_ready(cx),
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        let repeat = self.unacknowledged.as_ref().map(|reliable| reliable.repeats.deadline());
        [repeat, self.give_up, self.reminder.as_ref().map(|&(_, at)| at)].into_iter().flatten().min()
    }

    pub fn advance(mut self: Box<Self>, cx: &mut Context) -> Phase {
        let now = cx.now();
        match (self.give_up.is_some_and(|at| at <= now), self.offered) {
            (true, true) => return self.fail(cx, 487, "the INVITE expired".to_owned()),
            (true, false) => {
                return self.fail(cx, 580, "the caller's preconditions were never met".to_owned());
            }
            (false, _) => {}
        }
        if let Some(Reliable { response, repeats }) = &mut self.unacknowledged {
            if repeats.is_exhausted(now) {
                return self.fail(cx, 500, "no PRACK".to_owned());
            }
            if repeats.take_due(now) {
                cx.exchange.respond(&self.invite, response);
            }
        }
        match self.reminder.take_if(|(_, at)| *at <= now) {
            Some((alert, _)) if self.next.is_none() => self.command(cx, alert),
            _ => Phase::Incoming(self),
        }
    }
}
