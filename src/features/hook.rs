//! Lifting, hanging up, and the R key.

use std::time::Duration;

use super::line::Context;
use super::state::{Attempt, Call, CallKind, Dialling, Front, Parked, Prompt, State};
use crate::base::Refusal;

/// P9: how long the telephone rings for a party that the user hung up on.
const RECALL_TIME: Duration = Duration::from_secs(60);
/// P9: hanging up this soon after R means that the R was a slip of the hand.
const FUMBLE_TIME: Duration = Duration::from_secs(2);
/// The wait for the first key after R.
pub const FLASH_PATIENCE: Duration = Duration::from_secs(10);

impl Context {
    pub fn lift(&mut self, state: State) -> State {
        match state {
            State::Idle => self.begin_after_lifting(),
            State::Ringing { party, .. } => self.return_to(party),
            State::Dialling(_)
            | State::Storing { .. }
            | State::Engaged { .. }
            | State::Choosing { .. }
            | State::Conference { .. }
            | State::Transferring { .. } => state,
        }
    }

    pub fn hang_up(&mut self, state: State) -> State {
        let (parked, unused_prompt) = match state {
            State::Idle | State::Ringing { .. } => return state,
            State::Transferring { .. } => (None, None),
            State::Dialling(Dialling { collector, held, prompt, .. }) => {
                (held.map(Parked::Held), collector.is_empty().then_some(prompt))
            }
            State::Storing { held, .. } => (held.map(Parked::Held), None),
            State::Engaged { front, parked } => {
                self.release_front(front);
                (parked, None)
            }
            State::Choosing { front, parked, prompt } => {
                self.release_front(front);
                (Some(parked), Some(prompt))
            }
            State::Conference { active, joined, .. } => {
                self.release(active);
                self.release(joined);
                (None, None)
            }
        };
        let fumbled = unused_prompt
            .is_some_and(|prompt| self.now - prompt.since <= FUMBLE_TIME + self.settings.hang_up_delay);
        match parked {
            Some(party) if !fumbled => State::Ringing { party, recall_until: Some(self.now + RECALL_TIME) },
            Some(party) => {
                self.dismiss(party, Refusal::Busy);
                State::Idle
            }
            None => State::Idle,
        }
    }

    pub fn flash(&mut self, state: State) -> State {
        let prompt = Prompt::new(self.now, FLASH_PATIENCE);
        match state {
            State::Idle | State::Ringing { .. } | State::Storing { .. } | State::Transferring { .. } => state,
            State::Dialling(Dialling { held: Some(call), .. }) => self.return_to(Parked::Held(call)),
            State::Dialling(Dialling { held: None, .. }) => self.begin_dialling(None),
            State::Engaged { ref front, .. }
                if matches!(front.call(), Some(Call { kind: CallKind::Emergency, .. })) =>
            {
                state
            }
            State::Engaged { front, parked: Some(parked) } => State::Choosing { front, parked, prompt },
            State::Engaged { front, parked: None } => self.flash_with_nobody_parked(front),
            State::Choosing { front, parked, .. } => State::Engaged { front, parked: Some(parked) },
            State::Conference { active, joined, prompt: before } => {
                State::Conference { active, joined, prompt: before.is_none().then_some(prompt) }
            }
        }
    }

    fn flash_with_nobody_parked(&mut self, front: Front) -> State {
        match front {
            Front::Talking(call) => {
                let held = self.hold(call);
                self.begin_dialling(Some(held))
            }
            Front::Calling(Attempt { hotline: false, .. }) => State::Engaged { front, parked: None },
            // R is the only way to a dial tone on a hot line, and so to switching it off.
            Front::Calling(Attempt { hotline: true, .. }) | Front::Notice { .. } | Front::Silence => {
                self.release_front(front);
                self.begin_dialling(None)
            }
        }
    }
}
