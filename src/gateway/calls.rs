//! The table of calls, and what the user agent reports of them.

use std::sync::Arc;
use std::time::Duration;

use super::offers::Offer;
use super::{Direction, Gateway, Output};
use crate::base::{AccountId, CallId, Codec, Diversion, Identity, LineId, Moment, Refusal, WallClock};
use crate::dialplan;
use crate::features::{self, Event};
use crate::media::{self, Meter, Route};
use crate::sip::{CallEvent, Command, Ending};

/// After this long without RTP or RTCP, the far party is asked whether it is still there.
const SILENCE: Duration = Duration::from_secs(90);
/// For a call that no user is waiting for, and so nobody would give up.
const MAX_RINGING: Duration = Duration::from_secs(180);

/// Who is responsible for a call.
#[derive(Debug)]
pub enum Role {
    /// The user agent has not offered it yet.
    Arriving,
    Offered(Offer),
    OnLine(LineId),
    /// It is part of a join.
    Joined,
    /// It was placed at the wish of that call's far party, and will take its place.
    Successor(CallId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    New,
    Ringing,
    Answered(Moment),
}

#[derive(Debug)]
pub struct Call {
    /// Its number in the log.
    pub serial: u64,
    pub sip_call_id: String,
    pub account: AccountId,
    pub direction: Direction,
    pub role: Role,
    /// The line whose call it is or was.
    pub line: Option<LineId>,
    pub party: Identity,
    pub answered_by: Option<Identity>,
    pub diversions: Vec<Diversion>,
    pub alert: Option<String>,
    pub is_emergency: bool,
    pub began: WallClock,
    pub progress: Progress,
    pub held: bool,
    /// Its line takes it for answered, because it has succeeded a call that was.
    pub rings_anew: bool,
    pub codec: Option<Codec>,
    pub is_encrypted: bool,
    pub carries_data: bool,
    /// None until the media engine has the leg.
    pub route: Option<Route>,
    pub meter: Arc<Meter>,
    watch: Option<Watch>,
}

#[derive(Debug, Clone, Copy)]
enum Watch {
    Answer {
        by: Moment,
    },
    /// `datagrams` is the meter's count at the last look.
    Audio {
        by: Moment,
        datagrams: u32,
    },
}

impl Call {
    pub fn new(gateway: &mut Gateway, account: AccountId, direction: Direction, role: Role) -> Self {
        gateway.last_serial += 1;
        Self {
            serial: gateway.last_serial,
            sip_call_id: String::new(),
            account,
            direction,
            role,
            line: None,
            party: Identity::Known { number: None, name: None },
            answered_by: None,
            diversions: Vec::new(),
            alert: None,
            is_emergency: false,
            began: gateway.clock.clone(),
            progress: Progress::New,
            held: false,
            rings_anew: false,
            codec: None,
            is_encrypted: false,
            carries_data: false,
            route: None,
            meter: Arc::default(),
            watch: None,
        }
    }

    pub fn is_answered(&self) -> bool {
        matches!(self.progress, Progress::Answered(_))
    }

    pub fn mark_answered(&mut self, now: Moment) {
        (self.progress, self.watch) =
            (Progress::Answered(now), Some(Watch::Audio { by: now + SILENCE, datagrams: 0 }));
    }

    pub fn limit_ringing(&mut self, now: Moment) {
        self.watch.get_or_insert(Watch::Answer { by: now + MAX_RINGING });
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.watch.map(|(Watch::Answer { by } | Watch::Audio { by, .. })| by)
    }

    /// The number that forwarded the call last, if it may be shown.
    pub fn redirected_by(&self) -> Option<&str> {
        self.diversions.first().filter(|step| !step.private).map(|step| step.from.as_str())
    }
}

impl Gateway {
    pub(super) fn call_event(&mut self, id: CallId, event: CallEvent) {
        if let CallEvent::Began { account, sip_call_id } = event {
            return self.began(id, account, sip_call_id);
        }
        let Some(call) = self.calls.get_mut(&id) else { return };
        match event {
            CallEvent::Began { .. } => {}
            CallEvent::Offered { called, caller } => self.offer(id, &called, caller),
            CallEvent::Ringing => {
                call.progress = Progress::Ringing;
                match call.role {
                    Role::OnLine(line) => self.tell(line, Event::Call(id, features::CallEvent::Ringing)),
                    Role::Joined => self.join_ringing(id),
                    Role::Arriving | Role::Offered(_) | Role::Successor(_) => {}
                }
            }
            CallEvent::Answered(identity) => {
                call.answered_by = identity;
                self.answered(id);
            }
            CallEvent::Stream(stream) => {
                call.codec = stream.as_ref().map(|stream| stream.codec).or(call.codec);
                call.is_encrypted = stream.as_ref().is_some_and(|stream| stream.srtp.is_some());
                self.media(media::Command::Connect(id, stream));
            }
            CallEvent::Key(key) => self.media(media::Command::PlayKey(id, key)),
            CallEvent::Redirected(number) => self.redirected(id, &number),
            CallEvent::Referred(number) => self.referred(id, number),
            CallEvent::ReferEnded { success } => self.refer_ended(id, success),
            CallEvent::Replaces { old, party } => self.replace(old, id, party),
            CallEvent::Ended(ending) => self.ended(id, ending),
        }
    }

    fn began(&mut self, id: CallId, account: AccountId, sip_call_id: String) {
        if id.is_incoming() {
            let call = Call::new(self, account, Direction::In, Role::Arriving);
            self.calls.insert(id, call);
        }
        let (Some(call), Some(account)) = (self.calls.get_mut(&id), self.agent.account(account)) else {
            return;
        };
        call.sip_call_id.clone_from(&sip_call_id);
        self.journal.open_call(call.serial, sip_call_id);
        let (dscp, with_opus) = (account.profile.dscp_media, account.profile.codecs.contains(&Codec::Opus));
        self.outputs.push_back(Output::OpenPort { call: id, dscp, with_opus, meter: call.meter.clone() });
    }

    pub(super) fn port_opened(&mut self, id: CallId, port: Result<u16, String>) {
        match (self.calls.get_mut(&id), port) {
            (Some(call), Ok(port)) => {
                call.route = Some(Route::Silence);
                self.command(id, Command::UsePort(port));
            }
            (Some(_), Err(cause)) => self.fail(id, Refusal::Congestion, format!("no RTP port: {cause}")),
            (None, _) => self.media(media::Command::Close(id)),
        }
    }

    pub(super) fn answered(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id) else { return };
        call.mark_answered(self.now);
        match call.role {
            Role::OnLine(line) => self.tell(line, Event::Call(id, features::CallEvent::Answered)),
            Role::Joined => self.join_answered(id),
            Role::Successor(old) => self.successor_answered(old, id),
            Role::Arriving | Role::Offered(_) => {}
        }
    }

    /// Whether the plan of the call's line lets somebody else send it to this number.
    pub(super) fn admits(&self, id: CallId, number: &str) -> bool {
        let settings =
            self.calls.get(&id).and_then(|call| call.line).map(|line| &self.lines[line.0].settings.features);
        settings.is_some_and(|settings| dialplan::admits(&settings.plan, &settings.numbering, number))
    }

    fn redirected(&mut self, id: CallId, number: &str) {
        let is_unchanged = |call: &Call| call.is_emergency || call.party.number() == Some(number);
        if self.calls.get(&id).is_some_and(is_unchanged) || self.admits(id, number) {
            self.command(id, Command::Follow);
        } else {
            self.fail(
                id,
                Refusal::UnknownNumber,
                format!("redirected to {number}, which the dial plan bars"),
            );
        }
    }

    pub(super) fn hold(&mut self, id: CallId, hold: bool) {
        if let Some(call) = self.calls.get_mut(&id) {
            call.held = hold;
            self.command(id, Command::Hold(hold));
        }
    }

    pub(super) fn carry_data(&mut self, id: CallId) {
        if let Some(call) = self.calls.get_mut(&id) {
            call.carries_data = true;
            call.line.into_iter().for_each(|line| self.note(line, false, "fax or modem"));
            self.command(id, Command::CarryData);
        }
    }

    /// Ends a call whose owner knows that already.
    pub(super) fn release(&mut self, id: CallId, reason: &str) {
        self.command(id, Command::Release);
        self.close(id, reason);
        if let Some(successor) = self.successor_of(id) {
            self.release(successor, reason);
        }
    }

    /// Ends a call, and tells its owner.
    pub(super) fn fail(&mut self, id: CallId, refusal: Refusal, reason: String) {
        self.command(id, Command::Release);
        self.ended(id, Ending { refusal: Some(refusal), reason });
    }

    fn ended(&mut self, id: CallId, Ending { refusal, reason }: Ending) {
        // A blind transfer: the far party leaves without waiting for the outcome.
        if let Some(successor) = self.successor_of(id) {
            self.succeed(id, successor);
            self.close(id, "transferred by the far party");
            return;
        }
        let Some(call) = self.close(id, &reason) else { return };
        let event = Event::Call(id, refusal.map_or(features::CallEvent::Ended, features::CallEvent::Failed));
        match call.role {
            Role::Arriving => {}
            Role::Offered(offer) => offer.lines.iter().for_each(|&line| self.tell(line, event.clone())),
            Role::OnLine(line) => self.tell(line, event),
            Role::Joined => self.join_lost(id, refusal),
            Role::Successor(old) => self.agent.report_referral(self.now, old, false),
        }
    }

    /// Takes a call out of the table and into the log.
    pub(super) fn close(&mut self, id: CallId, reason: &str) -> Option<Call> {
        let call = self.calls.remove(&id)?;
        self.media(media::Command::Close(id));
        self.record(&call, reason);
        Some(call)
    }

    pub(super) fn watch_calls(&mut self) {
        let is_due = |call: &Call| call.deadline().is_some_and(|at| at <= self.now);
        let due: Vec<_> = self.calls.iter().filter(|(_, call)| is_due(call)).map(|(&id, _)| id).collect();
        for id in due {
            let Some(call) = self.calls.get_mut(&id) else { continue };
            let Some(Watch::Audio { datagrams: before, .. }) = call.watch else {
                self.fail(id, Refusal::NoAnswer, "nobody answered".to_owned());
                continue;
            };
            let datagrams = call.meter.datagrams();
            call.watch = Some(Watch::Audio { by: self.now + SILENCE, datagrams });
            if datagrams == before {
                self.command(id, Command::Probe);
            }
        }
    }
}
