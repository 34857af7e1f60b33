//! The far side puts another call in the place of one of ours: by REFER, or by Replaces.

use super::Gateway;
use super::calls::Role;
use super::joins::Stage;
use crate::base::{CallId, Identity, Refusal};
use crate::features::Event;
use crate::sip::{Command, Dial};

impl Gateway {
    pub(super) fn successor_of(&self, id: CallId) -> Option<CallId> {
        self.calls
            .iter()
            .find(|(_, call)| matches!(call.role, Role::Successor(old) if old == id))
            .map(|(&id, _)| id)
    }

    /// Only a call with a settled owner can be handed on.
    fn can_be_succeeded(&self, id: CallId) -> bool {
        let is_bridged =
            self.joins.iter().any(|join| join.stage == Stage::Bridged && join.partner_of(id).is_some());
        self.successor_of(id).is_none()
            && self.calls.get(&id).is_some_and(|call| is_bridged || matches!(call.role, Role::OnLine(_)))
    }

    pub(super) fn referred(&mut self, old: CallId, number: String) {
        let allowed =
            self.calls.get(&old).filter(|_| self.can_be_succeeded(old) && self.admits(old, &number));
        let Some((line, account)) = allowed.and_then(|call| Some((call.line?, call.account))) else {
            return self.command(old, Command::RefuseReferral);
        };
        let (new, dial) =
            (self.lines[line.0].features.new_call(), Dial { number, ..self.dial_from(line, account) });
        if self.agent.accept_referral(self.now, old, new, dial.clone()) {
            self.add_outgoing(line, new, account, &dial, Role::Successor(old));
        }
    }

    pub(super) fn successor_answered(&mut self, old: CallId, new: CallId) {
        self.agent.report_referral(self.now, old, true);
        self.succeed(old, new);
        self.agent.command(self.now, old, Command::Linger);
        self.close(old, "transferred by the far party");
    }

    pub(super) fn replace(&mut self, old: CallId, new: CallId, party: Identity) {
        let replaceable = self.calls.get(&old).filter(|_| self.can_be_succeeded(old));
        let Some((line, was_answered)) = replaceable.and_then(|call| Some((call.line?, call.is_answered())))
        else {
            return self.turn_down(new, Refusal::Declined);
        };
        self.calls.entry(new).and_modify(|call| call.party = party);
        self.accept(line, new);
        self.succeed(old, new);
        self.release(old, "replaced by the far side");
        if !was_answered {
            self.answered(new);
        }
    }

    /// Hands the role of `old` to `new`.
    pub(super) fn succeed(&mut self, old: CallId, new: CallId) {
        let Some(before) = self.calls.get_mut(&old) else { return };
        let (role, line, held, is_emergency) = (
            std::mem::replace(&mut before.role, Role::Arriving),
            before.line,
            before.held,
            before.is_emergency,
        );
        if let Role::OnLine(line) = role {
            self.tell(line, Event::Replaced { old, new });
        }
        for id in self
            .joins
            .iter_mut()
            .flat_map(|join| [&mut join.first, &mut join.second])
            .filter(|id| **id == old)
        {
            *id = new;
        }
        self.calls.entry(new).and_modify(|call| {
            (call.role, call.line, call.is_emergency, call.rings_anew) = (role, line, is_emergency, true)
        });
        self.hold(new, held);
        // The verdict on our own REFER would have come in the old call.
        if self.joins.iter().any(|join| join.stage == Stage::Referring && join.first == new) {
            self.refer_ended(new, false);
        }
    }
}
