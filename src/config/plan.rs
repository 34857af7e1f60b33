//! Dial plans: `dialplans/*.toml`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::reader::{Table, Value};
use super::{Country, Kind, Problem, Source};
use crate::base::Key;
use crate::dialplan::{
    self, Action, Attempt, Finding, FindingKind, Hotline, Origin, Pattern, Plan, Provider, Rule, Service,
    Severity, Template, Timers, Verdict,
};

/// In one file. With the files that it extends, a plan may have twice as many.
const MAX_RULES: usize = 10_000;
const MAX_WAIT_MS: u32 = 120_000;
const RULE_KEYS: [&str; 9] = ["name", "match", "send", "account", "wait_ms", "bar", "alias", "service", "by"];

/// Keys, and what the plan's author expects of them.
#[derive(Debug, Clone, PartialEq)]
pub struct Example {
    pub keys: Vec<Key>,
    pub action: Verdict,
    pub number: Option<String>,
    pub wait: Option<Duration>,
    pub origin: Origin,
}

#[derive(Debug, Clone)]
pub struct PlanFile {
    pub name: Arc<str>,
    pub plan: Plan,
    /// Only its own. Those of a plan that it extends need not hold for it.
    pub examples: Vec<Example>,
    included: Vec<Arc<str>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum By {
    Gateway,
    Network,
}

fn origin_of(value: &Value) -> Origin {
    Origin { file: value.source.name.clone(), line: value.line() }
}

fn problem_at(origin: &Origin, cause: String) -> Problem {
    Problem { place: Some((origin.line, 1)), ..Problem::of_file(&origin.file, cause) }
}

impl PlanFile {
    /// A shipped name, or a path.
    pub fn find(name: &str) -> Result<Self, Problem> {
        Self::load(&Kind::Plan.find(name, Path::new(name), |cause| Problem::of_file(name, cause))?, &[])
    }

    /// `emergency` adds to the numbers that the plan names.
    pub fn load(source: &Source, emergency: &[String]) -> Result<Self, Problem> {
        let plan = Plan {
            rules: Vec::new(),
            timers: Timers::default(),
            hotline: None,
            send_key: true,
            emergency: emergency.to_vec(),
        };
        let mut file = Self { name: source.name.clone(), plan, examples: Vec::new(), included: Vec::new() };
        file.overlay(source, 0)?;
        file.plan.emergency.sort();
        file.plan.emergency.dedup();
        if file.plan.rules.is_empty() && file.plan.hotline.is_none() {
            return Err(source
                .problem(0, "the plan has no rule")
                .fix("add a [[rule]] with match = \"x+\", or extends = \"de\""));
        }
        file.check_aliases().map(|()| file)
    }

    /// A file's own rules come before those that it extends, and its settings after theirs.
    fn overlay(&mut self, source: &Source, depth: usize) -> Result<(), Problem> {
        source.parse(|root| {
            let table = root.table(&[
                "extends",
                "country",
                "emergency",
                "send_key",
                "timers",
                "hotline",
                "rule",
                "example",
            ])?;
            let limit = (self.plan.rules.len() + MAX_RULES).min(2 * MAX_RULES);
            for section in table.sections("rule") {
                self.add_rule(&section.table(&RULE_KEYS)?)?;
                if self.plan.rules.len() > limit {
                    return Err(section
                        .problem("the plan has more than the limit of 10,000 rules")
                        .fix("join rules with x and sets such as [2-9]"));
                }
            }
            for parent in table.get("extends").map(|value| value.items()).unwrap_or_default() {
                let source = Kind::Plan.named_by(&parent, depth)?;
                if !self.included.contains(&source.name) {
                    self.overlay(&source, depth + 1)?;
                    self.included.push(source.name);
                }
            }
            self.apply_settings(&table)?;
            self.examples = table.sections("example").iter().map(example).collect::<Result<_, _>>()?;
            Ok(())
        })
    }

    fn apply_settings(&mut self, table: &Table) -> Result<(), Problem> {
        let plan = &mut self.plan;
        let country = table.read("country", |value| Country::load(&Kind::Country.named_by(value, 0)?))?;
        plan.emergency.extend(country.into_iter().flat_map(|country| country.emergency));
        plan.emergency.extend(
            table.read("emergency", |value| value.each(|item| item.telephone_number()))?.unwrap_or_default(),
        );
        table.set("send_key", &mut plan.send_key, Value::flag)?;
        if let Some(timers) =
            table.read("timers", |value| value.table(&["first_key_ms", "incomplete_ms", "complete_ms"]))?
        {
            timers.set("first_key_ms", &mut plan.timers.first_key, |value| {
                value.milliseconds(1000..=MAX_WAIT_MS)
            })?;
            timers.set("incomplete_ms", &mut plan.timers.incomplete, |value| {
                value.milliseconds(500..=MAX_WAIT_MS)
            })?;
            timers
                .set("complete_ms", &mut plan.timers.complete, |value| value.milliseconds(0..=MAX_WAIT_MS))?;
        }
        table.set("hotline", &mut plan.hotline, |value| {
            let hotline = value.table(&["number", "delay_ms"])?;
            let delay =
                hotline.read("delay_ms", |value| value.milliseconds(0..=MAX_WAIT_MS))?.unwrap_or_default();
            Ok(Some(Hotline { number: hotline.require("number", "\"200\"")?.telephone_number()?, delay }))
        })
    }

    fn add_rule(&mut self, table: &Table) -> Result<(), Problem> {
        let wait = table.read("wait_ms", |value| value.milliseconds(0..=MAX_WAIT_MS))?;
        let patterns = table.require("match", "\"0x+\"")?;
        if patterns.items().is_empty() {
            return Err(patterns.problem("`match` is empty").fix("give it a pattern such as \"0x+\""));
        }
        for value in patterns.items() {
            let pattern = Pattern::parse(value.exact_text()?)
                .map_err(|error| value.problem_within(error.column, error.cause))?;
            let name = table.read("name", Value::word)?.unwrap_or(pattern.text()).to_owned();
            self.plan.rules.push(Rule {
                name,
                action: action(table, &pattern, &value)?,
                pattern,
                wait,
                origin: origin_of(&value),
            });
        }
        Ok(())
    }

    fn check_aliases(&self) -> Result<(), Problem> {
        for rule in self.plan.rules.iter().filter(|rule| matches!(rule.action, Action::Alias(_))) {
            if let Some(number) =
                self.plan.emergency.iter().find(|number| rule.pattern.after_keys(number).is_some())
            {
                let cause =
                    format!("the alias \"{}\" collides with the emergency number {number}", rule.name);
                return Err(problem_at(&rule.origin, cause)
                    .fix("begin it with other digits, as codes-rotary does with 131"));
            }
        }
        Ok(())
    }

    /// What the checker finds, and the examples that do not hold, in the order of their lines.
    pub fn findings(&self) -> Vec<Finding> {
        let plan = Arc::new(self.plan.clone());
        let mut findings = dialplan::check(&plan, &self.name);
        for example in &self.examples {
            let attempt = Attempt::new(&plan, &example.keys);
            let holds = attempt.action == example.action
                && example.number.as_ref().is_none_or(|number| attempt.number.as_ref() == Some(number))
                && example.wait.is_none_or(|wait| wait.as_millis() == attempt.wait_ms);
            let keys: String = example.keys.iter().map(|key| key.symbol()).collect();
            findings.extend((!holds).then(|| Finding {
                severity: Severity::Error,
                kind: FindingKind::FailedExample,
                origin: example.origin.clone(),
                message: format!("the example {keys} does not hold. It does this: {}", attempt.summary()),
                example: keys,
            }));
        }
        findings.sort_by_key(|finding| (finding.origin.line, finding.severity));
        findings
    }

    /// Writes each account that a rule names as the configuration spells it.
    pub(super) fn bind_accounts(&mut self, accounts: &[&str]) -> Result<(), Problem> {
        for rule in &mut self.plan.rules {
            let Action::Call { account: Some(name), .. } = &mut rule.action else { continue };
            let Some(known) = accounts.iter().find(|known| known.to_lowercase() == name.to_lowercase())
            else {
                return Err(problem_at(&rule.origin, format!("there is no account \"{name}\""))
                    .suggest(name, accounts.iter().copied()));
            };
            *name = (*known).to_owned();
        }
        Ok(())
    }
}

fn action(table: &Table, pattern: &Pattern, written: &Value) -> Result<Action, Problem> {
    let bar = table.get("bar").filter(|_| !matches!(table.read("bar", Value::flag), Ok(Some(false))));
    let call = table.get("send").or(table.get("account"));
    let given: Vec<_> = [bar, table.get("alias"), table.get("service"), call].into_iter().flatten().collect();
    if let Some(second) = given.get(1) {
        return Err(second
            .problem("a rule does one thing: it calls, bars, is an alias or is a service")
            .fix("split it into two rules"));
    }
    if let (Some(by), None) = (table.get("by"), table.get("service")) {
        return Err(by
            .problem("`by` says who serves a `service`")
            .fix("remove it; a rule without a service goes to the network anyway"));
    }
    let template = |value: &Value| {
        Template::parse(value.exact_text()?, pattern)
            .map_err(|error| value.problem_within(error.column, error.cause))
    };
    if let Some(bar) = bar {
        return bar.flag().map(|_| Action::Bar);
    }
    if let Some(alias) = table.read("alias", template)? {
        return Ok(Action::Alias(alias));
    }
    let Some(service) = table.read("service", service)? else {
        return Ok(Action::Call {
            send: table.read("send", template)?,
            account: table.read("account", Value::word)?.map(str::to_owned),
        });
    };
    let provider = if let Some(By::Network) = table.read("by", Value::choice)? {
        Provider::Network
    } else {
        Provider::Local
    };
    let (counts, wanted) = service.arguments();
    if provider == Provider::Local && !counts.contains(&pattern.group_count()) {
        return Err(written
            .problem(format!("a pattern for {} takes {wanted}", service.name()))
            .fix("mark a group with ( and )"));
    }
    Ok(Action::Service(service, provider))
}

fn service(value: &Value) -> Result<Service, Problem> {
    let (wanted, catalogue): (_, Vec<_>) =
        (value.text()?.to_lowercase().replace('_', "-"), Service::catalogue().collect());
    let found = catalogue.iter().find(|(name, _)| *name == wanted).map(|&(_, service)| service);
    found.ok_or_else(|| {
        value
            .problem(format!("there is no service \"{wanted}\""))
            .suggest(&wanted, catalogue.iter().map(|(name, _)| name.as_str()))
    })
}

fn example(section: &Value) -> Result<Example, Problem> {
    let table = section.table(&["keys", "action", "number", "wait_ms"])?;
    let keys = table.require("keys", "\"112\"")?;
    let pressed: Option<Vec<_>> = super::clean_number(keys.text()?).chars().map(Key::from_symbol).collect();
    Ok(Example {
        keys: pressed.ok_or_else(|| {
            keys.problem("`keys` holds something that no keypad has").fix("use 0 to 9, * and #")
        })?,
        action: table.read("action", Value::choice)?.unwrap_or(Verdict::Call),
        number: table.read("number", Value::telephone_number)?,
        wait: table.read("wait_ms", |value| value.milliseconds(0..=MAX_WAIT_MS))?,
        origin: origin_of(&keys),
    })
}
