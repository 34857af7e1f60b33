//! What happens when nothing happens.

use super::Action;
use super::line::Context;
use super::state::{Dialling, Front, Parked, State};
use crate::base::{ForwardKind, Moment, Refusal, Tone};

impl State {
    /// An unanswered call has a deadline of its own beside this one.
    pub fn deadline(&self) -> Option<Moment> {
        match self {
            Self::Idle | Self::Transferring { .. } => None,
            Self::Ringing { recall_until, .. } => *recall_until,
            Self::Dialling(Dialling { prompt, .. }) | Self::Choosing { prompt, .. } => Some(prompt.until),
            Self::Conference { prompt, .. } => prompt.map(|prompt| prompt.until),
            Self::Storing { until, .. }
            | Self::Engaged { front: Front::Notice { until, .. }, parked: None }
            | Self::Engaged {
                front: Front::Notice { until, tone: Tone::Positive | Tone::Negative }, ..
            } => Some(*until),
            // P8: with someone parked, the tone goes on as a reminder.
            Self::Engaged { .. } => None,
        }
    }
}

impl Context {
    pub fn time_passed(&mut self, mut state: State) -> State {
        if let Some(offer) = state.offer().filter(|offer| offer.until <= self.now) {
            let call = offer.id;
            self.act(match offer.on_no_reply.clone() {
                Some(to) => Action::Forward { call, to, kind: ForwardKind::NoReply },
                None => Action::Refuse(call, Refusal::NoAnswer),
            });
            state = self.lose(state, call, None);
        }
        if state.deadline().is_none_or(|deadline| deadline > self.now) {
            return state;
        }
        match state {
            State::Idle | State::Transferring { .. } => state,
            State::Ringing { party, .. } => {
                self.dismiss(party, Refusal::NoAnswer);
                State::Idle
            }
            State::Dialling(dialling) => self.no_more_keys(dialling),
            State::Storing { held, .. } => State::notice(self.now, Tone::Negative, held),
            State::Engaged { parked: Some(held @ Parked::Held(_)), .. } => self.return_to(held),
            State::Engaged { parked, .. } => State::Engaged { front: Front::Silence, parked },
            State::Choosing { front, parked, .. } => State::Engaged { front, parked: Some(parked) },
            State::Conference { active, joined, .. } => State::Conference { active, joined, prompt: None },
        }
    }
}
