//! Finds what a plan's author did not mean, by walking every state of the matcher.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::{Action, Collector, Origin, Plan, Rule, Step};
use crate::base::Key;

/// Steps of one rule over one key. A few seconds of a Pi's time.
const MAX_WORK: usize = 40_000_000;
/// Rules remembered in all the states that were seen.
const MAX_MEMORY: usize = 2_000_000;
const MAX_TIES: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
    Note,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingKind {
    NeverWins,
    ShadowedService,
    ShadowedEmergency,
    Tie,
    Wait,
    FailedExample,
    TooComplex,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub kind: FindingKind,
    #[serde(flatten)]
    pub origin: Origin,
    /// The keys that show it.
    pub example: String,
    pub message: String,
}

/// How a rule lost a number that it matches.
#[derive(Debug, Clone)]
struct Loss {
    /// None for an emergency number.
    to: Option<usize>,
    number: String,
    /// The part of it after which the matter was decided.
    decided_at: String,
}

/// Rules are named by their place in the plan.
#[derive(Debug, Default)]
struct Survey {
    wins: HashSet<usize>,
    losses: BTreeMap<usize, Loss>,
    /// Those of service codes to rules that are no service.
    shadows: BTreeMap<usize, Loss>,
    ties: BTreeMap<(usize, usize), String>,
    waits: BTreeMap<usize, (usize, String, Duration)>,
    is_whole: bool,
}

/// Of the rules that the plan only inherits, it reports no more than shadowed service codes.
pub fn check(plan: &Arc<Plan>, own_file: &str) -> Vec<Finding> {
    let survey = Survey::of(plan);
    let mut report = Report { plan, own_file, findings: Vec::new() };
    for place in 0..plan.rules.len() {
        report.emergencies(place);
        report.losses(place, &survey);
    }
    survey.ties.iter().for_each(|(&pair, number)| report.tie(pair, number, &survey));
    survey
        .waits
        .iter()
        .for_each(|(&place, (longer, number, wait))| report.wait(place, *longer, number, *wait));
    if !survey.is_whole {
        let message = "the patterns allow too many states to walk them all, so rules that never win may have been missed".to_owned();
        let origin = Origin { file: own_file.into(), line: 1 };
        report.findings.push(Finding {
            severity: Severity::Warning,
            kind: FindingKind::TooComplex,
            origin,
            example: String::new(),
            message,
        });
    }
    report.findings
}

impl Survey {
    /// Breadth first, so that each example is a shortest one.
    fn of(plan: &Arc<Plan>) -> Self {
        let (mut survey, mut seen) = (Self::default(), HashSet::new());
        let (mut work, mut memory) = (0, 0);
        let mut queue = VecDeque::from([Collector::new(plan.clone())]);
        while let Some(before) = queue.pop_front() {
            work += 16 * (before.candidates().len() + 8);
            if work > MAX_WORK || memory > MAX_MEMORY {
                return survey;
            }
            for key in (0..16).filter_map(Key::from_code) {
                let mut after = before.clone();
                let step = after.press(key);
                // The send key adds nothing, and after a prefix the plan begins anew.
                if after.text().len() != before.text().len() + 1 || after.has_prefix() {
                    survey.note_prefix(plan, &before, key, &after);
                    continue;
                }
                survey.visit(plan, &after, &step);
                let emergency_prefix = Some(after.text())
                    .filter(|text| plan.emergency.iter().any(|number| number.starts_with(text)));
                if matches!(step, Step::Wait(_))
                    && seen.insert((after.candidates().clone(), emergency_prefix))
                {
                    memory += after.candidates().len() + 4;
                    queue.push_back(after);
                }
            }
        }
        Self { is_whole: true, ..survey }
    }

    fn visit(&mut self, plan: &Plan, state: &Collector, step: &Step) {
        let candidates = state.candidates();
        let winner = candidates.complete(plan).next().filter(|_| !state.is_emergency());
        self.wins.extend(winner);
        for loser in candidates.complete(plan).filter(|&place| Some(place) != winner) {
            self.lose(plan, loser, winner, || (state.text(), state.text()));
            if let Some(winner) = winner.filter(|_| self.ties.len() < MAX_TIES) {
                self.ties.entry((winner, loser)).or_insert_with(|| state.text());
            }
        }
        match (step, winner) {
            (Step::Decided(_), _) => {
                for cut in candidates.growing(plan).filter(|&place| Some(place) != winner) {
                    self.lose(plan, cut, winner, || {
                        (completed(&plan.rules[cut], state.text()), state.text())
                    });
                }
            }
            (&Step::Wait(wait), Some(winner))
                if plan.rules[winner].wait.is_none()
                    && candidates.growing(plan).all(|place| place != winner) =>
            {
                if let Some(longer) = candidates.growing(plan).next() {
                    self.waits.entry(winner).or_insert_with(|| (longer, state.text(), wait));
                }
            }
            (Step::Wait(_), _) => {}
        }
    }

    /// The rules that could have taken the key after a prefix lose to it.
    fn note_prefix(&mut self, plan: &Plan, before: &Collector, key: Key, after: &Collector) {
        let Some(prefix) = before.candidates().complete(plan).next().filter(|_| after.has_prefix()) else {
            return;
        };
        let next = before.candidates().after(plan, key);
        for cut in next.complete(plan).chain(next.growing(plan)) {
            self.lose(plan, cut, Some(prefix), || {
                (completed(&plan.rules[cut], format!("{}{key}", before.text())), before.text())
            });
        }
    }

    fn lose(&mut self, plan: &Plan, place: usize, to: Option<usize>, example: impl Fn() -> (String, String)) {
        let loss = || {
            let (number, decided_at) = example();
            Loss { to, number, decided_at }
        };
        self.losses.entry(place).or_insert_with(loss);
        if is_service(&plan.rules[place]) && to.is_none_or(|winner| !is_service(&plan.rules[winner])) {
            self.shadows.entry(place).or_insert_with(loss);
        }
    }
}

fn is_service(rule: &Rule) -> bool {
    matches!(rule.action, Action::Service(..) | Action::Alias(_))
}

/// A number for the rule that begins with these keys, and is longer if it can be.
fn completed(rule: &Rule, keys: String) -> String {
    let rest = rule.pattern.after_keys(&keys).map(|progress| rule.pattern.shortest_continuation(progress));
    keys + &rest.unwrap_or_default()
}

struct Report<'a> {
    plan: &'a Plan,
    own_file: &'a str,
    findings: Vec<Finding>,
}

impl Report<'_> {
    fn is_own(&self, place: usize) -> bool {
        *self.plan.rules[place].origin.file == *self.own_file
    }

    fn name(&self, place: usize) -> String {
        let rule = &self.plan.rules[place];
        if self.is_own(place) {
            format!("\"{}\" (line {})", rule.name, rule.origin.line)
        } else {
            format!("\"{}\" ({})", rule.name, rule.origin)
        }
    }

    /// At the first of the rules that the author can edit.
    fn add(
        &mut self,
        severity: Severity,
        kind: FindingKind,
        rules: &[usize],
        example: &str,
        message: String,
    ) {
        if let Some(&place) = rules.iter().find(|&&place| self.is_own(place)) {
            let origin = self.plan.rules[place].origin.clone();
            self.findings.push(Finding { severity, kind, origin, example: example.to_owned(), message });
        }
    }

    fn emergencies(&mut self, place: usize) {
        let rule = &self.plan.rules[place];
        let is_harmless = |number: &String| match &rule.action {
            Action::Call { send, account } => {
                let keys: Vec<_> = number.chars().filter_map(Key::from_symbol).collect();
                let is_unchanged =
                    send.as_ref().is_none_or(|send| send.fill(&rule.pattern, &keys) == *number);
                is_unchanged && account.as_deref().is_none_or(|account| account == "emergency")
            }
            _ => false,
        };
        for number in
            self.plan.emergency.iter().filter(|number| rule.pattern.matches(number) && !is_harmless(number))
        {
            let message = format!(
                "{} would shadow the emergency number {number}, which goes out at once and unchanged all the same",
                self.name(place)
            );
            self.add(Severity::Warning, FindingKind::ShadowedEmergency, &[place], number, message);
        }
    }

    fn losses(&mut self, place: usize, survey: &Survey) {
        let rule = &self.plan.rules[place];
        let never_wins = survey.is_whole && !survey.wins.contains(&place);
        let is_emergency_only = |loss: &&Loss| loss.to.is_none() && loss.number == loss.decided_at;
        let (loss, kind, verdict) = match (survey.shadows.get(&place), survey.losses.get(&place)) {
            (Some(loss), _) => (loss, FindingKind::ShadowedService, "is a service code that is shadowed"),
            (None, Some(loss)) if never_wins && self.is_own(place) && !is_emergency_only(&loss) => {
                (loss, FindingKind::NeverWins, "can never win")
            }
            _ => return,
        };
        let winner = loss.to.map_or("the emergency number".to_owned(), |winner| self.name(winner));
        let why = match loss.decided_at == loss.number {
            true => format!("{} goes to {winner}", loss.number),
            false => format!("{} is cut short after {} by {winner}", loss.number, loss.decided_at),
        };
        let rules: Vec<_> = [place].into_iter().chain(loss.to.filter(|_| is_service(rule))).collect();
        self.add(
            Severity::Warning,
            kind,
            &rules,
            &loss.number,
            format!("{} {verdict}: {why}", self.name(place)),
        );
    }

    /// An exception that stands before its general rule is no tie.
    fn tie(&mut self, (winner, loser): (usize, usize), number: &str, survey: &Survey) {
        let (first, second) = (&self.plan.rules[winner], &self.plan.rules[loser]);
        if survey.wins.contains(&loser) && self.is_own(loser) && !first.pattern.is_within(&second.pattern) {
            let severity = if first.action == second.action { Severity::Note } else { Severity::Warning };
            let message = format!(
                "a tie: {number} matches both {} and {}, and the first wins",
                self.name(winner),
                self.name(loser)
            );
            self.add(severity, FindingKind::Tie, &[loser], number, message);
        }
    }

    fn wait(&mut self, place: usize, longer: usize, number: &str, wait: Duration) {
        if matches!(self.plan.rules[place].action, Action::Service(service, _) if service.is_prefix()) {
            return;
        }
        let example = completed(&self.plan.rules[longer], number.to_owned());
        let message = format!(
            "{number} completes {} but waits {} s, as it is a prefix of {example} in {}",
            self.name(place),
            wait.as_secs_f32(),
            self.name(longer)
        );
        self.add(Severity::Note, FindingKind::Wait, &[place, longer], number, message);
    }
}
