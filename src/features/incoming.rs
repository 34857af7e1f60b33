//! Whether a new call rings, waits, is forwarded or is refused.

use std::time::Duration;

use super::Action;
use super::line::Context;
use super::state::{Call, CallKind, Front, Offer, Parked, State};
use crate::base::{CallId, Caller, ForwardKind, Identity, Refusal};
use crate::dialplan::{Collector, Dialled, Outcome, admits};

/// A caller whose CANCEL is lost must not make the telephone ring for ever.
const MAX_RINGING: Duration = Duration::from_secs(180);
/// After an emergency call, nothing that the user has set keeps a call back from ringing.
const CALL_BACK_TIME: Duration = Duration::from_secs(30 * 60);
/// The limit of the public networks.
const MAX_DIVERSIONS: usize = 5;

impl Context {
    pub fn offered(&mut self, state: State, id: CallId, caller: &Caller) -> State {
        let screened = !self.expects_call_back();
        if screened && self.services.reject_anonymous && caller.identity == Identity::Withheld {
            self.act(Action::Refuse(id, Refusal::Anonymous));
            return state;
        }
        if self.forward(id, caller, ForwardKind::Always) {
            return state;
        }
        let disturb = !(screened && self.services.do_not_disturb);
        match state {
            State::Idle if disturb => {
                State::Ringing { party: self.alert(id, caller, false), recall_until: None }
            }
            State::Engaged {
                front: front @ Front::Talking(Call { kind: CallKind::Ordinary, .. }),
                parked: None,
            } if disturb && self.services.waiting => {
                State::Engaged { front, parked: Some(self.alert(id, caller, true)) }
            }
            State::Idle
            | State::Ringing { .. }
            | State::Dialling(_)
            | State::Storing { .. }
            | State::Engaged { .. }
            | State::Choosing { .. }
            | State::Conference { .. }
            | State::Transferring { .. } => {
                if !self.forward(id, caller, ForwardKind::Busy) {
                    self.act(Action::Refuse(id, Refusal::Busy));
                }
                state
            }
        }
    }

    fn expects_call_back(&self) -> bool {
        self.last_emergency.is_some_and(|at| self.now - at < CALL_BACK_TIME)
    }

    fn alert(&mut self, id: CallId, caller: &Caller, waiting: bool) -> Parked {
        self.last_caller = caller.identity.number().map(str::to_owned);
        self.act(Action::Alert { call: id, waiting });
        let on_no_reply = self.forwarding_target(caller, ForwardKind::NoReply);
        let patience = if on_no_reply.is_some() { self.services.no_reply_time() } else { MAX_RINGING };
        Parked::Waiting(Offer { id, until: self.now + patience, on_no_reply })
    }

    fn forward(&mut self, call: CallId, caller: &Caller, kind: ForwardKind) -> bool {
        self.forwarding_target(caller, kind).map(|to| self.act(Action::Forward { call, to, kind })).is_some()
    }

    /// None also where forwarding would go round in a circle; the call is then treated as usual.
    fn forwarding_target(&self, caller: &Caller, kind: ForwardKind) -> Option<Dialled> {
        let target = self.allowed_target(self.services.forwarding(kind).active_number()?)?;
        let mut visited =
            caller.diversions.iter().map(|step| step.from.as_str()).chain(caller.identity.number());
        let same = |one: &str, other: &str| self.settings.numbering.same(one, other);
        let loops = visited.any(|number| same(number, &self.settings.number) || same(number, &target.number));
        (!loops && caller.diversions.len() < MAX_DIVERSIONS && !self.expects_call_back()).then_some(target)
    }

    /// The plan is asked each time, since it may have changed since the number was stored.
    pub fn allowed_target(&self, number: &str) -> Option<Dialled> {
        let Outcome::Call(target) = Collector::resolve(&self.settings.plan, number) else { return None };
        let is_own = self.settings.numbering.same(&target.number, &self.settings.number);
        (!target.emergency
            && target.service.is_none()
            && !is_own
            && admits(&self.settings.plan, &self.settings.numbering, number))
        .then_some(Dialled { withhold: self.settings.withhold, ..target })
    }
}
