//! The matcher against a naive one, and the checker against dialling every number.

use std::collections::BTreeSet;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tipring::base::Key;
use tipring::config::{PlanFile, Source};
use tipring::dialplan::{Attempt, Collector, FindingKind, Step, Verdict};

const KEYS: &str = "123*#";

/// The keys that it takes, and how many of them at least and at most.
type Element = (&'static str, usize, usize);

fn rules(longest: usize, repeats: &'static [(usize, usize)]) -> impl Strategy<Value = Vec<Vec<Element>>> {
    let sets = prop::sample::select(&["1", "2", "3", "12", "23", "123", "*", "1*", "2#"][..]);
    let element = (sets, prop::sample::select(repeats)).prop_map(|(set, (least, most))| (set, least, most));
    let rule = prop::collection::vec(element, 1..=longest)
        .prop_filter("takes a key", |rule| rule.iter().any(|element| element.1 > 0));
    prop::collection::vec(rule, 1..6)
}

/// Rule *n* stands on line 3*n* + 2, and sends *n*.
fn plan_of(rules: &[Vec<Element>]) -> PlanFile {
    let written = |&(set, least, most): &Element| {
        if most == 99 { format!("[{set}]{{{least},}}") } else { format!("[{set}]{{{least},{most}}}") }
    };
    let rule = |(place, rule): (usize, &Vec<Element>)| {
        format!(
            "[[rule]]\nmatch = \"{}\"\nsend = \"{place}\"\n",
            rule.iter().map(written).collect::<String>()
        )
    };
    let text: String = rules.iter().enumerate().map(rule).collect();
    PlanFile::load(&Source::new("plan", None, &text), &[]).unwrap()
}

/// By backtracking: whether the keys are a whole match, or else the start of a longer one.
fn fits(rule: &[Element], keys: &str, whole: bool) -> bool {
    let Some((&(set, least, most), rest)) = rule.split_first() else { return whole && keys.is_empty() };
    let takes_one = most > 0
        && keys.chars().next().map_or(!whole, |key| {
            set.contains(key)
                && fits(&[&[(set, least.saturating_sub(1), most - 1)], rest].concat(), &keys[1..], whole)
        });
    takes_one || (least == 0 && fits(rest, keys, whole))
}

/// The winning rule, whether it was decided without a wait, and how many keys that took.
fn naive(rules: &[Vec<Element>], keys: &str) -> (Option<usize>, bool, usize) {
    let winner = |keys: &str| rules.iter().position(|rule| fits(rule, keys, true));
    for count in 1..=keys.len() {
        let (dialled, can_grow) =
            (&keys[..count], rules.iter().any(|rule| fits(rule, &keys[..count], false)));
        match (winner(dialled), can_grow) {
            (None, false) if dialled.ends_with('#') => return (winner(&keys[..count - 1]), true, count),
            (winner, false) => return (winner, true, count),
            _ => {}
        }
    }
    (winner(keys), false, keys.len())
}

fn pressed(keys: &str) -> Vec<Key> {
    keys.chars().filter_map(Key::from_symbol).collect()
}

/// Calls `visit` with every row of keys that can be dialled, and whether the line then waits.
fn enumerate(collector: &Collector, visit: &mut impl FnMut(&Collector, bool)) {
    for key in pressed(KEYS) {
        let mut next = collector.clone();
        let waits = matches!(next.press(key), Step::Wait(_));
        if next.text().len() > collector.text().len() {
            visit(&next, waits);
        }
        if waits {
            enumerate(&next, visit);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(21), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_matcher_agrees_with_backtracking(
        rules in rules(4, &[(1, 1), (1, 1), (0, 1), (1, 3), (2, 2), (1, 99), (0, 99)]),
        attempts in prop::collection::vec("[123]{0,3}[123*#]{1,4}", 30),
    ) {
        let plan = Arc::new(plan_of(&rules).plan);
        for keys in attempts {
            let attempt = Attempt::new(&plan, &pressed(&keys));
            let winner = attempt.number.map(|number| number.parse().unwrap());
            prop_assert_eq!(attempt.action == Verdict::Call, winner.is_some());
            prop_assert_eq!((winner, attempt.wait_ms == 0, attempt.steps.len()), naive(&rules, &keys), "{}", keys);
        }
    }

    #[test]
    fn the_checker_finds_what_dialling_every_number_finds(rules in rules(3, &[(1, 1), (1, 1), (1, 1), (0, 1), (1, 2)])) {
        let file = plan_of(&rules);
        let (plan, findings) = (Arc::new(file.plan.clone()), file.findings());
        let (mut winners, mut waiting) = (BTreeSet::new(), BTreeSet::new());
        enumerate(&Collector::new(plan.clone()), &mut |collector, waits| {
            let Some(line) = collector.winner().map(|rule| rule.origin.line) else { return };
            winners.insert(line);
            waiting.extend((waits && !fits(&rules[line / 3], &collector.text(), false)).then_some(line));
        });
        let reported = |kind| findings.iter().filter(|found| found.kind == kind).map(|found| found.origin.line).collect::<BTreeSet<_>>();
        let losers: BTreeSet<_> = (0..rules.len()).map(|place| 3 * place + 2).filter(|line| !winners.contains(line)).collect();
        prop_assert_eq!(reported(FindingKind::NeverWins), losers);
        prop_assert_eq!(reported(FindingKind::Wait), waiting);
        for finding in &findings {
            let (place, (winner, is_prompt, _)) = (finding.origin.line / 3, naive(&rules, &finding.example));
            prop_assert!(fits(&rules[place], &finding.example, true), "{:?}", finding);
            prop_assert_eq!(finding.kind == FindingKind::Wait, winner == Some(place) && !is_prompt, "{:?}", finding);
        }
    }
}
