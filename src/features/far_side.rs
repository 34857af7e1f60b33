//! What far parties do to the calls that a line has.

use super::line::Context;
use super::state::{Attempt, Dialling, Front, State};
use super::{Action, CallEvent, Change};
use crate::base::{CallId, ForwardKind, Refusal, Tone};
use crate::dialplan::{Feature, Service, Switch};

impl Context {
    pub fn far_side(&mut self, state: State, id: CallId, event: CallEvent) -> State {
        match event {
            CallEvent::Ringing => {
                with_attempt(state, id, |attempt| Front::Calling(Attempt { ringing: true, ..attempt }))
            }
            CallEvent::Answered => with_attempt(state, id, |attempt| self.answered(attempt)),
            CallEvent::Failed(refusal) => self.lose(state, id, Some(refusal)),
            CallEvent::Ended => self.lose(state, id, None),
        }
    }

    fn answered(&mut self, attempt: Attempt) -> Front {
        // The special dial tone (P14) follows the last such code that the network accepted.
        if let Some(Service::Set(
            Feature::Forward(ForwardKind::Always),
            switch @ (Switch::On | Switch::Off),
        )) = attempt.service
        {
            self.store(Change::NetworkForwarding(switch == Switch::On));
        }
        Front::Talking(attempt.call)
    }

    /// Takes the call out of wherever it is.
    pub fn lose(&mut self, state: State, id: CallId, refusal: Option<Refusal>) -> State {
        let is_front = |front: &Front| front.call().is_some_and(|call| call.id == id);
        match state {
            State::Idle | State::Transferring { .. } => state,
            State::Ringing { party, .. } if party.id() == id => State::Idle,
            // The user may be half-way through a number, and can finish it.
            State::Dialling(dialling) => {
                State::Dialling(Dialling { held: dialling.held.filter(|call| call.id != id), ..dialling })
            }
            State::Storing { ticket, held, until } => {
                State::Storing { ticket, held: held.filter(|call| call.id != id), until }
            }
            State::Engaged { front, parked } if is_front(&front) => {
                if parked.is_none() && matches!(front, Front::Talking(_)) {
                    self.act(Action::Disconnected);
                }
                State::Engaged { front: self.after_loss(refusal, parked.is_some()), parked }
            }
            State::Engaged { front, parked } => {
                State::Engaged { front, parked: parked.filter(|parked| parked.id() != id) }
            }
            State::Choosing { front, parked, prompt } if is_front(&front) => {
                State::Choosing { front: self.after_loss(refusal, true), parked, prompt }
            }
            State::Choosing { front, parked, .. } if parked.id() == id => {
                State::Engaged { front, parked: None }
            }
            State::Conference { active, joined, .. } if active.id == id => State::talking(joined),
            State::Conference { active, joined, .. } if joined.id == id => State::talking(active),
            State::Ringing { .. } | State::Choosing { .. } | State::Conference { .. } => state,
        }
    }

    fn after_loss(&self, refusal: Option<Refusal>, someone_is_parked: bool) -> Front {
        let tone = match refusal {
            Some(Refusal::Busy | Refusal::Declined) => Tone::Busy,
            Some(Refusal::UnknownNumber | Refusal::Anonymous) => Tone::SpecialInformation,
            Some(Refusal::NoAnswer | Refusal::Congestion) => Tone::Congestion,
            None if someone_is_parked => Tone::Congestion,
            None => Tone::Busy,
        };
        Front::notice(self.now, tone)
    }
}

fn with_attempt(state: State, id: CallId, change: impl FnOnce(Attempt) -> Front) -> State {
    match state {
        State::Engaged { front: Front::Calling(attempt), parked } if attempt.call.id == id => {
            State::Engaged { front: change(attempt), parked }
        }
        State::Choosing { front: Front::Calling(attempt), parked, prompt } if attempt.call.id == id => {
            State::Choosing { front: change(attempt), parked, prompt }
        }
        other => other,
    }
}
