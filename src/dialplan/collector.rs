//! Matches keys against a plan as they are dialled.

use std::sync::Arc;
use std::time::Duration;

use super::pattern::Progress;
use super::{Action, Feature, Plan, Provider, Rule, Service, Switch};
use crate::base::Key;

const MAX_KEYS: usize = 64;

/// A call that is ready to be placed.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Dialled {
    pub number: String,
    /// The account that the rule names, in place of the line's.
    pub account: Option<String>,
    pub emergency: bool,
    pub withhold: bool,
    pub without_waiting: bool,
    /// What this call asks of the network, if it is a service code.
    pub service: Option<Service>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Call(Dialled),
    /// `prefixes` holds those that came before the code.
    Service {
        service: Service,
        arguments: Vec<String>,
        prefixes: Dialled,
    },
    Barred,
    Invalid,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    Decided(Outcome),
    /// If no key comes within this time, [`Collector::finish`] decides.
    Wait(Duration),
}

/// The rules that can still match, in the plan's order.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Candidates(Vec<(usize, Progress)>);

impl Candidates {
    pub fn all(plan: &Plan) -> Self {
        Self(plan.rules.iter().map(|rule| rule.pattern.start()).enumerate().collect())
    }

    pub fn after(&self, plan: &Plan, key: Key) -> Self {
        let advance = |&(index, progress): &(usize, Progress)| {
            Some((index, plan.rules[index].pattern.advance(progress, key)?))
        };
        Self(self.0.iter().filter_map(advance).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The rules that match as it stands, by their place in the plan. The first one wins.
    pub fn complete(&self, plan: &Plan) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter(|&&(index, progress)| plan.rules[index].pattern.is_complete(progress))
            .map(|&(index, _)| index)
    }

    /// The rules that could take another key.
    pub fn growing(&self, plan: &Plan) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter(|&&(index, progress)| plan.rules[index].pattern.can_grow(progress))
            .map(|&(index, _)| index)
    }

    pub fn winner<'a>(&self, plan: &'a Plan) -> Option<&'a Rule> {
        self.complete(plan).next().map(|index| &plan.rules[index])
    }

    /// How long to wait for another key after `last`.
    pub fn wait(&self, plan: &Plan, last: Key) -> Duration {
        match self.winner(plan) {
            None if self.is_empty() => Duration::ZERO,
            None => plan.timers.incomplete,
            Some(Rule { action: Action::Service(service, _), .. }) if service.is_prefix() => {
                plan.timers.incomplete
            }
            Some(Rule { wait: Some(wait), .. }) => *wait,
            Some(rule) if last == Key::HASH && rule.pattern.closes_with_hash() => Duration::ZERO,
            // Nothing that is still alive could allow the call.
            Some(Rule { action: Action::Bar, .. })
                if self.growing(plan).all(|index| plan.rules[index].action == Action::Bar) =>
            {
                Duration::ZERO
            }
            Some(_) if self.growing(plan).next().is_some() => plan.timers.complete,
            Some(_) => Duration::ZERO,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Collector {
    plan: Arc<Plan>,
    /// What prefixes such as `*31*` asked for. Its number holds those that the network serves.
    prefixes: Dialled,
    total_keys: usize,
    /// Since the last prefix.
    keys: Vec<Key>,
    candidates: Candidates,
    within_alias: bool,
}

impl Collector {
    pub fn new(plan: Arc<Plan>) -> Self {
        let candidates = Candidates::all(&plan);
        Self {
            plan,
            prefixes: Dialled::default(),
            total_keys: 0,
            keys: Vec::new(),
            candidates,
            within_alias: false,
        }
    }

    /// What dialling a whole stored number does.
    pub fn resolve(plan: &Arc<Plan>, number: &str) -> Outcome {
        Self::new(plan.clone()).dial_whole(number)
    }

    /// A number that the plan does not know is sent as it stands: the plan may name no other.
    pub fn resolve_hotline(plan: &Arc<Plan>, number: &str) -> Outcome {
        match Self::resolve(plan, number) {
            Outcome::Service { .. } | Outcome::Invalid => {
                Outcome::Call(Dialled { number: number.to_owned(), ..Dialled::default() })
            }
            known => known,
        }
    }

    pub(super) fn candidates(&self) -> &Candidates {
        &self.candidates
    }

    pub(super) fn has_prefix(&self) -> bool {
        self.prefixes != Dialled::default()
    }

    fn dial_whole(mut self, number: &str) -> Outcome {
        for (position, symbol) in number.char_indices() {
            let is_last = position + 1 == number.len();
            match Key::from_symbol(symbol).map(|key| self.press(key)) {
                Some(Step::Wait(_)) => {}
                Some(Step::Decided(outcome)) if is_last || outcome == Outcome::Barred => return outcome,
                Some(Step::Decided(_)) | None => return Outcome::Invalid,
            }
        }
        self.finish()
    }

    pub fn is_empty(&self) -> bool {
        self.total_keys == 0
    }

    /// Whether the keys so far are an outside prefix, after which the dial tone returns.
    pub fn wants_dial_tone(&self) -> bool {
        !self.keys.is_empty()
            && self
                .candidates
                .0
                .iter()
                .any(|&(index, progress)| self.plan.rules[index].pattern.wants_dial_tone(progress))
    }

    pub fn alive(&self) -> impl Iterator<Item = &Rule> {
        self.candidates.0.iter().map(|&(index, _)| &self.plan.rules[index])
    }

    pub fn winner(&self) -> Option<&Rule> {
        self.candidates.winner(&self.plan).filter(|_| !self.keys.is_empty() && !self.is_emergency())
    }

    pub fn press(&mut self, key: Key) -> Step {
        self.total_keys += 1;
        if self.total_keys > MAX_KEYS {
            return Step::Decided(Outcome::Invalid);
        }
        let mut next = self.candidates.after(&self.plan, key);
        if (key.is_digit() || next.is_empty()) && self.take_prefix() {
            next = self.candidates.after(&self.plan, key);
        }
        if key == Key::HASH && self.plan.send_key && next.is_empty() {
            return Step::Decided(self.finish());
        }
        self.keys.push(key);
        self.candidates = next;

        let dialled = self.text();
        let wait = self.candidates.wait(&self.plan, key);
        if self.is_emergency() {
            Step::Decided(self.finish())
        } else if self.plan.emergency.iter().any(|number| number.starts_with(&dialled)) {
            // No rule may cut an emergency number short.
            Step::Wait(wait.max(self.plan.timers.complete).max(Duration::from_secs(2)))
        } else if wait.is_zero() {
            Step::Decided(self.finish())
        } else {
            Step::Wait(wait)
        }
    }

    /// Sets the keys so far aside if they are a prefix, so that a number can follow.
    fn take_prefix(&mut self) -> bool {
        let Some(&Rule { action: Action::Service(service, provider), .. }) = self.winner() else {
            return false;
        };
        match service {
            Service::Withhold => self.prefixes.withhold = true,
            Service::WithoutWaiting => self.prefixes.without_waiting = true,
            _ => return false,
        }
        if provider == Provider::Network {
            let code = self.text();
            self.prefixes.number += &code;
        }
        self.keys.clear();
        self.candidates = Candidates::all(&self.plan);
        true
    }

    /// The keys since the last prefix.
    pub fn text(&self) -> String {
        self.keys.iter().map(|key| key.symbol()).collect()
    }

    pub(super) fn is_emergency(&self) -> bool {
        self.plan.emergency.contains(&self.text())
    }

    /// Decides on the keys so far.
    pub fn finish(&self) -> Outcome {
        if self.is_emergency() {
            return self.call(self.text(), None, None);
        }
        let Some(rule) = self.winner() else { return Outcome::Invalid };
        match &rule.action {
            Action::Call { send: None, account } => self.call(self.text(), account.clone(), None),
            Action::Call { send: Some(template), account } => {
                self.call(template.fill(&rule.pattern, &self.keys), account.clone(), None)
            }
            Action::Bar => Outcome::Barred,
            Action::Alias(_) if self.within_alias => Outcome::Invalid,
            Action::Alias(template) => {
                let inner = Self {
                    prefixes: self.prefixes.clone(),
                    within_alias: true,
                    ..Self::new(self.plan.clone())
                };
                inner.dial_whole(&template.fill(&rule.pattern, &self.keys))
            }
            Action::Service(service, _) if service.is_prefix() => Outcome::Invalid,
            &Action::Service(service, provider) => {
                self.request(service, provider, rule.pattern.captures(&self.keys))
            }
        }
    }

    fn request(&self, service: Service, provider: Provider, arguments: Vec<String>) -> Outcome {
        if provider == Provider::Local {
            return Outcome::Service { service, arguments, prefixes: self.prefixes.clone() };
        }
        let target =
            arguments.first().filter(|_| matches!(service, Service::Set(Feature::Forward(_), Switch::On)));
        if target.is_some_and(|target| {
            target.len() < self.keys.len() && Self::resolve(&self.plan, target) == Outcome::Barred
        }) {
            return Outcome::Barred;
        }
        self.call(self.text(), None, Some(service))
    }

    fn call(&self, number: String, account: Option<String>, service: Option<Service>) -> Outcome {
        // A rewritten number counts too, such as 112 after an outside prefix.
        if self.plan.emergency.contains(&number) {
            return Outcome::Call(Dialled { number, emergency: true, ..Dialled::default() });
        }
        if number.is_empty() {
            return Outcome::Invalid;
        }
        Outcome::Call(Dialled {
            number: format!("{}{number}", self.prefixes.number),
            account,
            service,
            ..self.prefixes.clone()
        })
    }
}
