//! An incoming call rings every line with its number, and the first to answer gets it.

use super::Gateway;
use super::calls::{Progress, Role};
use crate::base::{CallId, Caller, ForwardKind, Identity, LineId, Refusal};
use crate::dialplan::Dialled;
use crate::features::{CallEvent, Event};
use crate::sip::{Agent, Command};

#[derive(Debug)]
pub struct Offer {
    /// Those that have not let go of it.
    pub lines: Vec<LineId>,
    /// A busy line's forwarding, which counts only if no other line takes the call.
    when_busy: Option<(LineId, Dialled)>,
}

impl Gateway {
    pub(super) fn offer(&mut self, id: CallId, called: &str, mut caller: Caller) {
        let Some(account) = self.calls.get(&id).map(|call| call.account) else { return };
        let is_on_account = |name| account == Agent::INTERNAL || self.account_id(name) == Some(account);
        let ports =
            self.lines.iter().filter(|port| port.has_number(called) && is_on_account(&port.settings.account));
        // A line that shares its number does not wait for itself.
        let is_the_caller = |line: LineId| {
            account == Agent::INTERNAL
                && caller.identity.number().is_some_and(|number| self.lines[line.0].has_number(number))
                && self.is_calling_inside(line)
        };
        let lines: Vec<_> = ports.map(|port| port.id).filter(|&line| !is_the_caller(line)).collect();
        let (Some(&first), Some(call)) = (lines.first(), self.calls.get_mut(&id)) else {
            self.command(id, Command::Refuse(Refusal::UnknownNumber));
            self.close(id, "no line has this number");
            return;
        };
        let numbering = &self.lines[first.0].settings.features.numbering;
        if let Identity::Known { number: Some(number), .. } = &mut caller.identity {
            *number = numbering.dialable(number);
        }
        caller.diversions.iter_mut().for_each(|step| step.from = numbering.dialable(&step.from));
        (call.line, call.party) = (Some(first), caller.identity.clone());
        (call.diversions, call.alert) = (caller.diversions.clone(), caller.alert.clone());
        call.role = Role::Offered(Offer { lines: lines.clone(), when_busy: None });
        lines.into_iter().for_each(|line| self.tell(line, Event::Offered(id, caller.clone())));
    }

    fn is_calling_inside(&self, line: LineId) -> bool {
        self.calls.values().any(|call| {
            call.account == Agent::INTERNAL
                && !call.is_answered()
                && matches!(call.role, Role::OnLine(owner) if owner == line)
        })
    }

    fn offer_mut(&mut self, id: CallId) -> Option<&mut Offer> {
        if let Role::Offered(offer) = &mut self.calls.get_mut(&id)?.role { Some(offer) } else { None }
    }

    pub(super) fn alert(&mut self, id: CallId, waiting: bool) {
        if let Some(call) = self.calls.get_mut(&id).filter(|call| call.progress == Progress::New) {
            call.progress = Progress::Ringing;
            self.command(id, Command::Alert { waiting });
        }
    }

    /// Gives the call to one line, and stops the others.
    fn claim(&mut self, line: LineId, id: CallId, role: Role) -> bool {
        let Some(others) = self.offer_mut(id).map(|offer| std::mem::take(&mut offer.lines)) else {
            return false;
        };
        others
            .into_iter()
            .filter(|&other| other != line)
            .for_each(|other| self.tell(other, Event::Call(id, CallEvent::Ended)));
        self.calls.get_mut(&id).map(|call| (call.line, call.role) = (Some(line), role)).is_some()
    }

    pub(super) fn answer(&mut self, line: LineId, id: CallId) {
        if self.claim(line, id, Role::OnLine(line)) {
            self.accept(line, id);
        } else {
            self.tell(line, Event::Call(id, CallEvent::Ended));
        }
    }

    pub(super) fn accept(&mut self, line: LineId, id: CallId) {
        self.calls.entry(id).and_modify(|call| call.mark_answered(self.now));
        self.command(id, Command::Answer(self.lines[line.0].number().to_owned()));
    }

    pub(super) fn refuse(&mut self, line: LineId, id: CallId, refusal: Refusal) {
        let Some(offer) = self.offer_mut(id) else { return };
        offer.lines.retain(|&other| other != line);
        if !offer.lines.is_empty() {
            return;
        }
        if let Some((line, to)) = offer.when_busy.take() {
            self.claim(line, id, Role::Joined);
            return self.divert(line, id, &to, ForwardKind::Busy);
        }
        self.turn_down(id, refusal);
    }

    pub(super) fn turn_down(&mut self, id: CallId, refusal: Refusal) {
        self.command(id, Command::Refuse(refusal));
        let reason = match refusal {
            Refusal::Busy | Refusal::Declined => "refused as busy",
            Refusal::NoAnswer => "nobody answered",
            Refusal::Anonymous => "refused as anonymous",
            Refusal::UnknownNumber | Refusal::Congestion => "it could not be forwarded",
        };
        self.close(id, reason);
    }

    pub(super) fn forward(&mut self, line: LineId, id: CallId, to: Dialled, kind: ForwardKind) {
        match self.offer_mut(id) {
            Some(offer) if kind == ForwardKind::Busy => {
                offer.when_busy.get_or_insert((line, to));
                self.refuse(line, id, Refusal::Busy);
            }
            Some(_) => {
                self.claim(line, id, Role::Joined);
                self.divert(line, id, &to, kind);
            }
            None => {}
        }
    }
}
