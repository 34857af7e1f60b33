//! Two calls that belong to each other and no longer to a line: forwarding and transfer.

use super::Gateway;
use super::calls::Role;
use crate::base::{CallId, Diversion, ForwardKind, Identity, LineId, Refusal};
use crate::dialplan::Dialled;
use crate::features::Event;
use crate::sip::profile::{Forward, Transfer};
use crate::sip::{Command, Dial};

/// It also ends a loop through a network that drops Diversion.
const JOINS_PER_LINE: usize = 3;

#[derive(Debug, Clone, Copy)]
pub struct Join {
    pub line: LineId,
    /// The caller who is forwarded, or the party who was held.
    pub first: CallId,
    pub second: CallId,
    pub stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Neither is answered.
    Forwarding,
    /// The first is held until the second answers.
    AwaitingTarget,
    Referring,
    Bridged,
}

impl Join {
    pub fn partner_of(&self, call: CallId) -> Option<CallId> {
        [(self.first, self.second), (self.second, self.first)]
            .into_iter()
            .find(|&(one, _)| one == call)
            .map(|(_, other)| other)
    }
}

impl Gateway {
    fn take_join(&mut self, call: CallId) -> Option<Join> {
        let place = self.joins.iter().position(|join| join.partner_of(call).is_some())?;
        Some(self.joins.swap_remove(place))
    }

    pub(super) fn divert(&mut self, line: LineId, id: CallId, to: &Dialled, kind: ForwardKind) {
        let Some(call) = self.calls.get(&id) else { return };
        let from = self.lines[line.0].number().to_owned();
        let redirects = self
            .agent
            .account(call.account)
            .is_some_and(|account| account.profile.forward == Forward::Redirect);
        if redirects && self.account_for(line, to) == Some(call.account) {
            self.command(id, Command::Redirect { from, to: to.number.clone(), kind });
            self.close(id, &format!("forwarded to {}", to.number));
            return;
        }
        let step = Diversion { from, kind, private: to.withhold };
        let origin = Dial {
            on_behalf_of: call.party.number().map(str::to_owned),
            withhold: call.party == Identity::Withheld,
            diversions: [step].into_iter().chain(call.diversions.iter().cloned()).collect(),
            ..Dial::default()
        };
        let second = self.lines[line.0].features.new_call();
        if self.joins.iter().filter(|join| join.line == line).count() >= JOINS_PER_LINE {
            self.turn_down(id, Refusal::Busy);
        } else if self.place(line, second, to, Role::Joined, origin) {
            self.command(id, Command::AnnounceForwarding);
            self.joins.push(Join { line, first: id, second, stage: Stage::Forwarding });
        } else {
            self.turn_down(id, Refusal::Congestion);
        }
    }

    pub(super) fn transfer(&mut self, line: LineId, first: CallId, second: CallId) {
        for id in [first, second] {
            self.calls.entry(id).and_modify(|call| {
                call.role = Role::Joined;
                call.limit_ringing(self.now);
            });
        }
        let join = Join { line, first, second, stage: Stage::AwaitingTarget };
        if self.calls.get(&second).is_some_and(|call| call.is_answered()) {
            self.connect(join);
        } else {
            self.joins.push(join);
            self.tell(line, Event::Transferred);
        }
    }

    /// For a transfer whose two calls are answered.
    fn connect(&mut self, join: Join) {
        let account_of = |id| self.calls.get(&id).map(|call| call.account);
        let shared = account_of(join.first).filter(|&account| Some(account) == account_of(join.second));
        let refers = shared
            .and_then(|id| self.agent.account(id))
            .is_some_and(|account| account.profile.transfer == Transfer::Refer);
        if refers {
            self.hold(join.second, true);
        }
        if refers && self.agent.refer(self.now, join.first, join.second) {
            self.joins.push(Join { stage: Stage::Referring, ..join });
        } else {
            self.bridge(join);
            self.confirm_transfer(join);
        }
    }

    fn bridge(&mut self, join: Join) {
        [join.first, join.second].into_iter().for_each(|id| self.hold(id, false));
        self.joins.push(Join { stage: Stage::Bridged, ..join });
        if self.closes_a_circle(join) {
            self.fail(join.first, Refusal::Congestion, "both ends were transferred to each other".to_owned());
        }
    }

    /// Calls between our own lines can be bridged until no person is left in them to hang up.
    fn closes_a_circle(&self, join: Join) -> bool {
        let other_end = |id: CallId| {
            let own = &self.calls.get(&id)?.sip_call_id;
            self.calls
                .iter()
                .find(|&(&other, call)| other != id && call.sip_call_id == *own)
                .map(|(&id, _)| id)
        };
        let onward = |&id: &CallId| other_end(self.joins.iter().find_map(|join| join.partner_of(id))?);
        std::iter::successors(other_end(join.second), onward)
            .take(self.joins.len())
            .any(|id| id == join.first)
    }

    fn confirm_transfer(&mut self, join: Join) {
        if self.lines[join.line.0].features.awaits_transfer(join.first) {
            self.tell(join.line, Event::Transferred);
        }
    }

    pub(super) fn join_ringing(&mut self, id: CallId) {
        let forwarding = self.joins.iter().find(|join| join.second == id && join.stage == Stage::Forwarding);
        if let Some(first) = forwarding.map(|join| join.first) {
            self.command(first, Command::Alert { waiting: false });
        }
    }

    pub(super) fn join_answered(&mut self, id: CallId) {
        let Some(join) = self.take_join(id) else { return };
        match join.stage {
            Stage::Forwarding if id == join.second => {
                self.accept(join.line, join.first);
                self.bridge(join);
            }
            Stage::AwaitingTarget if id == join.second => self.connect(join),
            _ => self.joins.push(join),
        }
    }

    pub(super) fn join_lost(&mut self, id: CallId, refusal: Option<Refusal>) {
        let Some(join) = self.take_join(id) else { return };
        match join.stage {
            Stage::Forwarding if id == join.second => {
                self.turn_down(join.first, refusal.unwrap_or(Refusal::Congestion))
            }
            // The target leaves us once it has the transferred party; the verdict is still to come.
            Stage::Referring if id == join.second => self.joins.push(join),
            Stage::Referring => self.complete_refer(join),
            _ => join
                .partner_of(id)
                .into_iter()
                .for_each(|partner| self.release(partner, "the other party of the bridge left")),
        }
    }

    fn complete_refer(&mut self, join: Join) {
        [join.first, join.second].into_iter().for_each(|id| self.release(id, "transferred"));
        self.confirm_transfer(join);
    }

    pub(super) fn refer_ended(&mut self, id: CallId, success: bool) {
        let Some(join) = self.take_join(id) else { return };
        let [held, target] =
            [join.first, join.second].map(|id| Some(id).filter(|id| self.calls.contains_key(id)));
        if success {
            self.complete_refer(join);
        } else if self.lines[join.line.0].features.awaits_transfer(join.first) {
            for id in held.into_iter().chain(target) {
                self.calls.entry(id).and_modify(|call| call.role = Role::OnLine(join.line));
            }
            self.tell(join.line, Event::TransferFailed { held, target });
        } else if target.is_some() {
            // The user has gone, trusting that the two will meet.
            self.bridge(join);
        } else {
            self.release(join.first, "the transfer failed");
        }
    }
}
