//! The order digit after R (P2 and P4 to P10). A digit that means nothing here changes nothing.

use super::Action;
use super::line::Context;
use super::state::{Attempt, Call, Front, Parked, State};
use crate::base::{CallId, Key, Refusal, Tone};

impl Context {
    pub fn order(&mut self, key: Key, front: Front, parked: Parked) -> State {
        match (key.symbol(), front, parked) {
            ('0', front, parked) => {
                self.dismiss(parked, Refusal::Busy);
                State::Engaged { front, parked: None }
            }
            ('2', Front::Talking(active), parked) => {
                let held = self.hold(active);
                State::Engaged { front: Front::Talking(self.take(parked)), parked: Some(Parked::Held(held)) }
            }
            // An unanswered call cannot be held, so toggling away from it ends it.
            ('1' | '2', front, parked) => {
                self.release_front(front);
                self.return_to(parked)
            }
            ('3', Front::Talking(active), parked @ Parked::Held(_)) => {
                State::Conference { active, joined: self.take(parked), prompt: None }
            }
            (
                '4',
                Front::Talking(target) | Front::Calling(Attempt { call: target, .. }),
                Parked::Held(held),
            ) => {
                self.act(Action::Transfer { held: held.id, target: target.id });
                State::Transferring { held: held.id }
            }
            (_, front, parked) => State::Engaged { front, parked: Some(parked) },
        }
    }

    pub fn order_in_conference(&mut self, key: Key, active: Call, joined: Call) -> State {
        match key.symbol() {
            '2' => State::Engaged {
                front: Front::Talking(active),
                parked: Some(Parked::Held(self.hold(joined))),
            },
            _ => State::Conference { active, joined, prompt: None },
        }
    }

    pub fn transferred(&mut self, state: State) -> State {
        match state {
            State::Transferring { .. } => State::notice(self.now, Tone::Positive, None),
            other => other,
        }
    }

    pub fn transfer_failed(&mut self, state: State, held: Option<CallId>, target: Option<CallId>) -> State {
        let mut calls = [target, held].into_iter().flatten().map(Call::taken);
        let State::Transferring { .. } = state else {
            calls.for_each(|call| self.release(call));
            return state;
        };
        match calls.next() {
            Some(first) => {
                let front = Front::Talking(self.take(Parked::Held(first)));
                State::Engaged { front, parked: calls.next().map(Parked::Held) }
            }
            None => State::notice(self.now, Tone::Busy, None),
        }
    }
}
