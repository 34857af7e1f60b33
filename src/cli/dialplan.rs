//! `dialplan try`, `check` and `import`.

use std::io::Write;
use std::sync::Arc;

use super::{Failure, Outcome, count, say, say_json, table};
use crate::base::{Key, printable};
use crate::config::{MAX_FILE, PlanFile, clean_number};
use crate::dialplan::import::{Dialect, import};
use crate::dialplan::{Attempt, Finding, KeyStep, Severity};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show, key by key, what dialling does
    Try {
        /// A shipped name, such as `de`, or a path
        plan: String,
        /// The keys; quote them if they hold * or #
        #[arg(allow_hyphen_values = true)]
        keys: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Find the errors, dead rules, ties and waits in a plan
    Check {
        /// A shipped name, such as `de`, or a path
        plan: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print another maker's plan in our format
    Import {
        /// Whose plan it is
        #[arg(long, ignore_case = true)]
        from: Dialect,
        /// The plan, in quotes
        #[arg(required = true)]
        text: Vec<String>,
    },
}

pub fn execute(command: Command) -> Outcome {
    match command {
        Command::Try { plan, keys, json } => attempt(&plan, &keys, json),
        Command::Check { plan, json } => check(&plan, json),
        Command::Import { from, text } => translate(from, &text.join(" ")),
    }
}

fn attempt(plan: &str, keys: &str, json: bool) -> Outcome {
    let key = |symbol: char| {
        let hint = if symbol == '+' {
            "dial the international prefix, such as 00"
        } else {
            "use 0 to 9, *, # and A to D"
        };
        Key::from_symbol(symbol).ok_or_else(|| {
            Failure::Faulty(format!("no keypad has `{}`; {hint}", printable(&symbol.to_string(), 1)))
        })
    };
    let keys = clean_number(keys).chars().map(key).collect::<Result<Vec<_>, _>>()?;
    let attempt = Attempt::new(&Arc::new(PlanFile::find(plan)?.plan), &keys);
    if json {
        return say_json(&attempt);
    }
    table::print(["KEY", "THEN", "WINNING", "STILL ALIVE"], attempt.steps.iter().map(step_row))?;
    say!("\n{}", attempt.summary());
    if let Some(rule) = &attempt.rule {
        say!("The rule is {}.", printable(rule, 400));
    }
    if !attempt.unused.is_empty() {
        say!("The keys {} come after the decision, and are no part of it.", attempt.unused);
    }
    Ok(())
}

fn step_row(step: &KeyStep) -> [String; 4] {
    let then = step.wait_ms.map_or("decide".to_owned(), |wait| format!("wait {} s", wait as f64 / 1000.0));
    let more = (step.more > 0).then(|| format!("{} more", step.more));
    let alive: Vec<_> = step.alive.iter().cloned().chain(more).collect();
    [
        step.key.to_string(),
        then + if step.dial_tone { ", dial tone" } else { "" },
        step.winner.clone().unwrap_or_else(|| "-".to_owned()),
        alive.join(", "),
    ]
}

/// Fails if there is an error among them.
pub fn report<'a>(findings: impl Iterator<Item = &'a Finding>) -> Outcome {
    let mut errors = Vec::new();
    for Finding { origin, severity, message, .. } in findings {
        match severity {
            Severity::Error => errors.push(format!("{origin}: {}", printable(message, 1000))),
            Severity::Warning => say!("{origin}: warning: {}", printable(message, 1000)),
            Severity::Note => say!("{origin}: note: {}", printable(message, 1000)),
        }
    }
    if errors.is_empty() { Ok(()) } else { Err(Failure::Faulty(errors.join("\nerror: "))) }
}

fn check(plan: &str, json: bool) -> Outcome {
    let file = PlanFile::find(plan)?;
    let findings = file.findings();
    if json {
        say_json(&serde_json::json!({ "findings": findings }))?;
    }
    report(findings.iter().filter(|finding| !json || finding.severity == Severity::Error))?;
    let warnings = findings.iter().filter(|finding| finding.severity == Severity::Warning).count();
    let verdict =
        if warnings == 0 { "nothing is wrong".to_owned() } else { format!("{warnings} to look at") };
    if !json {
        let (rules, examples) = (count(file.plan.rules.len(), "rule"), count(file.examples.len(), "example"));
        say!("{}: {rules}, {examples}; {verdict}.", file.name);
    }
    Ok(())
}

fn translate(dialect: Dialect, text: &str) -> Outcome {
    let imported = import(dialect, text).map_err(|error| {
        let skipped = error.column.saturating_sub(60);
        let excerpt = printable(&text.chars().skip(skipped).collect::<String>(), 100);
        Failure::Faulty(format!(
            "column {}: {}\n  {excerpt}\n  {:>width$}",
            error.column,
            printable(&error.cause, 1000),
            "^",
            width = error.column - skipped
        ))
    })?;
    if imported.toml.len() > MAX_FILE {
        return Err(Failure::Faulty("the plan would be larger than the limit of 1 MiB".to_owned()));
    }
    imported.warnings.iter().try_for_each(|warning| writeln!(std::io::stderr(), "warning: {warning}"))?;
    say!("{}", imported.toml.trim_end());
    Ok(())
}
