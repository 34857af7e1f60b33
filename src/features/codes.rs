//! Service codes that are served here.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::line::Context;
use super::state::{Call, State};
use super::{Action, Change, Target, Ticket};
use crate::base::Tone;
use crate::dialplan::{Collector, Dialled, Feature, Outcome, Service, Switch};

/// A disk that takes longer than this gets the negative tone.
const STORE_PATIENCE: Duration = Duration::from_secs(8);
const NO_REPLY_SECONDS: RangeInclusive<u8> = 1..=180;
const HOTLINE_SECONDS: RangeInclusive<u8> = 0..=30;
const MAX_SPEED_DIALS: usize = 100;

enum Request {
    Store(Change),
    Call(Dialled),
    Confirm,
}

impl Context {
    pub fn serve(
        &mut self,
        service: Service,
        arguments: &[String],
        prefixes: &Dialled,
        held: Option<Call>,
    ) -> State {
        let argument =
            |index: usize| arguments.get(index).map(String::as_str).filter(|text| !text.is_empty());
        match self.interpret(service, argument(0), argument(1)) {
            Some(Request::Store(change)) => {
                State::Storing { ticket: self.store(change), held, until: self.now + STORE_PATIENCE }
            }
            Some(Request::Call(mut dialled)) => {
                if !dialled.emergency {
                    dialled.number.insert_str(0, &prefixes.number);
                    dialled.withhold |= prefixes.withhold;
                    dialled.without_waiting |= prefixes.without_waiting;
                }
                self.place(dialled, held)
            }
            Some(Request::Confirm) => State::notice(self.now, Tone::Positive, held),
            None => State::notice(self.now, Tone::Negative, held),
        }
    }

    /// None stands for the negative tone.
    fn interpret(&self, service: Service, first: Option<&str>, second: Option<&str>) -> Option<Request> {
        let services = &self.services;
        match service {
            Service::Set(Feature::SpeedDial, Switch::Query) => {
                services.speed_dial.get(first?).map(|_| Request::Confirm)
            }
            Service::Set(feature, Switch::Query) => services.is_on(feature).then_some(Request::Confirm),
            Service::Set(feature, switch) => {
                self.change(feature, switch == Switch::On, first, second).map(Request::Store)
            }
            Service::Redial => self.last_dialled.clone().map(Request::Call),
            Service::CallReturn => self.callable(self.last_caller.as_ref()?).map(Request::Call),
            Service::SpeedDial => self.callable(services.speed_dial.get(first?)?).map(Request::Call),
            Service::Withhold | Service::WithoutWaiting => None,
        }
    }

    fn change(
        &self,
        feature: Feature,
        on: bool,
        first: Option<&str>,
        second: Option<&str>,
    ) -> Option<Change> {
        match (feature, on) {
            (Feature::Forward(kind), true) => {
                let target = activate(self.services.forwarding(kind), first, second, NO_REPLY_SECONDS)?;
                self.allowed_target(target.active_number()?).map(|_| Change::Forward(kind, target))
            }
            (Feature::Hotline, true) => {
                let target = activate(&self.services.hotline, first, second, HOTLINE_SECONDS)?;
                // Otherwise every lift of the handset would be an emergency call.
                self.callable(target.active_number()?)
                    .filter(|call| !call.emergency)
                    .map(|_| Change::Hotline(target))
            }
            (Feature::SpeedDial, true) => {
                let (code, number, stored) = (first?, second?, &self.services.speed_dial);
                let has_room = stored.len() < MAX_SPEED_DIALS || stored.contains_key(code);
                self.callable(number).filter(|_| has_room)?;
                Some(Change::SpeedDial { code: code.to_owned(), number: Some(number.to_owned()) })
            }
            (Feature::SpeedDial, false) => Some(Change::SpeedDial { code: first?.to_owned(), number: None }),
            _ => Some(Change::Switch(feature, on)),
        }
    }

    /// A caller's number comes from outside, so it must never act as a service code.
    fn callable(&self, number: &str) -> Option<Dialled> {
        match Collector::resolve(&self.settings.plan, number) {
            Outcome::Call(dialled) if dialled.service.is_none() && !number.contains(['*', '#']) => {
                Some(dialled)
            }
            _ => None,
        }
    }

    pub fn store(&mut self, change: Change) -> Ticket {
        self.last_ticket.0 += 1;
        self.act(Action::Store { ticket: self.last_ticket, change });
        self.last_ticket
    }

    pub fn stored(&mut self, state: State, finished: Ticket, success: bool) -> State {
        match state {
            State::Storing { ticket, held, .. } if ticket == finished => {
                State::notice(self.now, if success { Tone::Positive } else { Tone::Negative }, held)
            }
            other => other,
        }
    }
}

/// Without a new number, the stored number and time apply again.
fn activate(
    stored: &Target,
    number: Option<&str>,
    seconds: Option<&str>,
    allowed: RangeInclusive<u8>,
) -> Option<Target> {
    let delay_seconds = match seconds {
        Some(text) => Some(text.parse().ok().filter(|seconds| allowed.contains(seconds))?),
        None => stored.delay_seconds.filter(|_| number.is_none()),
    };
    Some(Target {
        active: true,
        number: number.map(str::to_owned).or_else(|| stored.number.clone()),
        delay_seconds,
    })
}
