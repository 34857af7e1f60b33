//! `dialplan try` and `dialplan check`.

use crate::desk::{Desk, PROJECT};
use crate::support::files_in;

#[test]
fn every_shipped_plan_passes_the_checker_and_its_own_examples() {
    for file in files_in(format!("{PROJECT}/dialplans").as_ref(), "toml") {
        let report =
            Desk::new().says(&format!("tipring dialplan check {}", file.file_stem().unwrap().display()));
        assert!(report.ends_with("nothing is wrong.\n"), "{report}");
    }
}

#[test]
fn emergency_numbers_go_at_once_whatever_the_plan_says() {
    let countries = [
        ("de", "110 112"),
        ("be", "100 101 112"),
        ("gb", "999 112"),
        ("fr", "15 17 18 112"),
        ("nl", "112"),
        ("us", "911"),
    ];
    for (country, numbers) in countries {
        let hostile = format!(
            "country = \"{country}\"\n[[rule]]\nmatch = \"x\"\nbar = true\nwait_ms = 0\n[[rule]]\nmatch = \"x+\"\nsend = \"0$0\""
        );
        let desk = Desk::with("hostile.toml", hostile);
        for (plan, number) in [country, "hostile.toml"]
            .iter()
            .flat_map(|plan| numbers.split(' ').map(move |number| (plan, number)))
        {
            assert_eq!(desk.outcome(plan, number), format!("call {number} 0"), "{plan}");
        }
        assert!(
            desk.says("tipring dialplan check hostile.toml").contains("would shadow the emergency number")
        );
    }
}

#[test]
fn a_service_code_is_never_cut_short_and_hash_is_a_key_only_where_a_rule_takes_it() {
    let cases = [
        ("de", "*21*030 123-4567#", "service - 0"),
        ("netcologne", "*21*0301234567#", "call *21*0301234567# 0"),
        ("netcologne", "*#21#", "call *#21# 0"),
        ("de", "0301234567#", "call 0301234567 0"),
        ("de", "0301234567", "call 0301234567 4000"),
        ("de", "*31*0301234567#", "call 0301234567 0"),
        ("fr", "0123456789", "call 0123456789 0"),
        ("de", "*99#", "invalid - 0"),
    ];
    cases
        .iter()
        .for_each(|(plan, keys, outcome)| assert_eq!(Desk::new().outcome(plan, keys), *outcome, "{keys}"));
    Desk::new().assert_refuses("tipring dialplan try de +4930", &["international prefix"]);
    Desk::new().assert_refuses("tipring dialplan try germany 1", &["germany", "netcologne"]);
}

#[test]
fn each_finding_has_its_line_and_an_example() {
    let rules = ["2xx", "21x", "3[0-5]x", "3x[0-5]", "4", "44", "*2x"];
    let plan: String = rules
        .iter()
        .map(|rule| format!("[[rule]]\nmatch = \"{rule}\"\nsend = \"{}$0\"\n", rule.len()))
        .collect();
    let desk = Desk::with("plan.toml", format!("extends = \"codes-local\"\n{plan}wait_ms = 0\n"));
    let findings = desk.json("tipring dialplan check plan.toml")["findings"].take();
    let findings: Vec<_> = findings
        .as_array()
        .unwrap()
        .iter()
        .map(|found| format!("{} {} {}", found["line"], found["kind"], found["example"]))
        .collect();
    for wanted in [
        r#"6 "never-wins" "210""#,
        r#"12 "tie" "300""#,
        r#"15 "wait" "4""#,
        r#"21 "shadowed-service" "*21#""#,
    ] {
        assert!(findings.iter().any(|found| found == wanted), "{wanted} in {findings:#?}");
    }
    desk.write("plan.toml", "[[rule]]\nmatch = \"2xx\"\n[[example]]\nkeys = \"200\"\nnumber = \"201\"");
    desk.assert_refuses("tipring dialplan check plan.toml", &["plan.toml:4", "Calls 200"]);
    desk.write("plan.toml", "[[rule]]\nmatch = \"2[9-\"");
    desk.assert_refuses("tipring dialplan check plan.toml", &["plan.toml:2:"]);
}

#[test]
fn ten_thousand_rules_work_and_more_are_refused() {
    let rules = |count: usize| {
        (0..count).map(|number| format!("[[rule]]\nmatch = \"0{number:05}xx\"\n")).collect::<String>()
    };
    let desk = Desk::with("plan.toml", rules(10_000));
    assert_eq!(desk.outcome("plan.toml", "00999912"), "call 00999912 0");
    assert!(desk.says("tipring dialplan check plan.toml").ends_with("nothing is wrong.\n"));
    desk.write("plan.toml", rules(10_001));
    desk.assert_refuses("tipring dialplan check plan.toml", &["10,000 rules"]);
    desk.write("plan.toml", rules(1) + &"#".repeat(1 << 20));
    desk.assert_refuses("tipring dialplan check plan.toml", &["1 MiB"]);
}

#[test]
fn the_checker_gives_up_on_a_pathological_pattern_and_says_so() {
    let desk = Desk::with("plan.toml", "[[rule]]\nmatch = [\"x+1x{40}\", \"x+2x{40}\"]");
    assert!(desk.says("tipring dialplan check plan.toml").contains("too many states"));
    assert_eq!(desk.outcome("plan.toml", &"1".repeat(42)), format!("call {} 4000", "1".repeat(42)));
}
