//! Keys, from the dial tone to the call.

use std::time::Duration;

use super::Action;
use super::hook::FLASH_PATIENCE;
use super::line::Context;
use super::state::{Attempt, Call, CallKind, Dialling, Front, Parked, Prompt, State};
use crate::base::{Key, Tone};
use crate::dialplan::{Collector, Dialled, Outcome, Step};

/// Ten pulses of a slow dial, and the gap that ends them.
const LONGEST_ROTARY_DIGIT: Duration = Duration::from_millis(2500);

impl Context {
    pub fn begin_after_lifting(&mut self) -> State {
        match self.services.hotline().or_else(|| self.settings.plan.hotline.clone()) {
            Some(hotline) if hotline.delay.is_zero() => self.call_hotline(&hotline.number),
            Some(hotline) => self.prompt_for_number(None, hotline.delay, Some(hotline.number)),
            None => self.begin_dialling(None),
        }
    }

    pub fn begin_dialling(&self, held: Option<Call>) -> State {
        let patience = if held.is_some() { FLASH_PATIENCE } else { self.settings.plan.timers.first_key };
        self.prompt_for_number(held, patience, None)
    }

    fn prompt_for_number(&self, held: Option<Call>, patience: Duration, hotline: Option<String>) -> State {
        let collector = Collector::new(self.settings.plan.clone());
        State::Dialling(Dialling { collector, held, prompt: Prompt::new(self.now, patience), hotline })
    }

    pub fn dial_moving(&mut self, mut state: State) -> State {
        match &mut state {
            State::Dialling(Dialling { prompt, .. })
            | State::Choosing { prompt, .. }
            | State::Conference { prompt: Some(prompt), .. } => {
                prompt.dial_moving = true;
                prompt.until = prompt.until.max(self.now + LONGEST_ROTARY_DIGIT);
            }
            State::Idle
            | State::Ringing { .. }
            | State::Storing { .. }
            | State::Engaged { .. }
            | State::Conference { prompt: None, .. }
            | State::Transferring { .. } => {}
        }
        state
    }

    pub fn rotary_digit(&mut self, state: State, key: Key) -> State {
        if !self.view(&state).heard.is_empty() {
            self.act(Action::SendKey(key));
        }
        self.key(state, key)
    }

    pub fn key(&mut self, state: State, key: Key) -> State {
        match state {
            State::Dialling(mut dialling) => match dialling.collector.press(key) {
                Step::Wait(wait) => {
                    State::Dialling(Dialling { prompt: Prompt::new(self.now, wait), ..dialling })
                }
                Step::Decided(outcome) => self.carry_out(outcome, &dialling.collector, dialling.held),
            },
            State::Choosing { front, parked, .. } => self.order(key, front, parked),
            State::Conference { active, joined, prompt: Some(_) } => {
                self.order_in_conference(key, active, joined)
            }
            State::Idle
            | State::Ringing { .. }
            | State::Storing { .. }
            | State::Engaged { .. }
            | State::Conference { prompt: None, .. }
            | State::Transferring { .. } => state,
        }
    }

    pub fn no_more_keys(&mut self, Dialling { collector, held, hotline, .. }: Dialling) -> State {
        match (held, hotline) {
            (held, _) if !collector.is_empty() => self.carry_out(collector.finish(), &collector, held),
            (Some(call), _) => self.return_to(Parked::Held(call)),
            (None, Some(number)) => self.call_hotline(&number),
            (None, None) => State::notice(self.now, Tone::Congestion, None),
        }
    }

    fn carry_out(&mut self, outcome: Outcome, collector: &Collector, held: Option<Call>) -> State {
        match outcome {
            Outcome::Call(dialled) => self.place(dialled, held),
            Outcome::Service { service, arguments, prefixes } => {
                self.serve(service, &arguments, &prefixes, held)
            }
            Outcome::Barred | Outcome::Invalid => {
                self.act(Action::Rejected { keys: collector.text(), barred: outcome == Outcome::Barred });
                State::notice(self.now, Tone::SpecialInformation, held)
            }
        }
    }

    pub fn place(&mut self, dialled: Dialled, held: Option<Call>) -> State {
        if dialled.service.is_none() {
            self.last_dialled = Some(dialled.clone());
        }
        State::Engaged { front: Front::Calling(self.attempt(dialled)), parked: held.map(Parked::Held) }
    }

    fn call_hotline(&mut self, number: &str) -> State {
        let Outcome::Call(dialled) = Collector::resolve_hotline(&self.settings.plan, number) else {
            return State::notice(self.now, Tone::SpecialInformation, None);
        };
        State::Engaged {
            front: Front::Calling(Attempt { hotline: true, ..self.attempt(dialled) }),
            parked: None,
        }
    }

    fn attempt(&mut self, mut dialled: Dialled) -> Attempt {
        dialled.withhold = (dialled.withhold || self.settings.withhold) && !dialled.emergency;
        let kind = match dialled {
            Dialled { emergency: true, .. } => CallKind::Emergency,
            Dialled { without_waiting: true, .. } => CallKind::WithoutWaiting,
            _ => CallKind::Ordinary,
        };
        if dialled.emergency {
            self.last_emergency = Some(self.now);
        }
        let (id, service) = (self.next_call.advance(), dialled.service);
        self.act(Action::Dial(id, dialled));
        Attempt { call: Call { id, kind, placed: true }, ringing: false, hotline: false, service }
    }
}
