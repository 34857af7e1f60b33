//! `dialplan import`, on plans from the field. They are read from the collection beside the checkout.

use crate::desk::Desk;
use crate::support::conformance_data;

/// For each case, keys and what must come of them.
const OUTCOMES: [&str; 22] = [
    "911=call 911 3000|5550100=call 5550100 3000|112=invalid - 10000|*21*0301234#=call *21 0",
    "4550100=call 17804550100 0|911=call 17805550100 0|5=invalid - 0|19005550100=barred - 0",
    "000=call 000 0|#91234=call 1234 3000|0255501234=call 61255501234 0|95550123=call 61395550123 0|55501234=call 61355501234 0",
    "1900123456=barred - 0|131234=call 131234 3000|0255501234=call 0255501234 0|5=invalid - 0",
    "01632960000=call 01632960000 3000|999=call 999 3000|501632960000=call 01632960000 3000",
    "110=call 110 0|112=invalid - 0",
    "=call 0711123456 0",
    "5=call 5 3000|0301234=call 0301234 3000|*=invalid - 0",
    "*21*=call *21* 0|**100=call **100 3000|12125550100=call 12125550100 0|*97=invalid - 10000",
    "9=invalid - 15000|123=call 123 0|985550100=call 9814085550100 3000",
    "112=call 112 4000|0301234#=call 0301234 0|*21*0301234#=call *21*0301234 0|#21#=invalid - 0|*#21#=invalid - 0",
    "100=call 100 4000|*97=call *97 4000|*21*0301234=invalid - 0",
    "**100=call **100 4000|#21#=invalid - 0",
    "**620=call **620 4000|*121#0301234=call *121#0301234 4000|*21*0301234#=call *21*0301234 0",
    "19005550100=barred -|5550100=call 16175550100|011441632960000=call 011441632960000 4000|911=call 911",
    "5550100=call 16175550100|1900555=barred -",
    "#21#=call #21#|*21*1=call *21*1|*21#=invalid -",
    "2125550100=call 12125550100 2000|112=call 112 10000|*97=call *97",
    "333#=invalid - 10000|333#1234#=call 333#1234 0",
    "0=call 0 4000|1234=call 1234 0|9011=call 9011 4000|92=invalid - 0|81=invalid - 16000",
    "0=call 0 0|00=call 0 0|55#=call 55# 0|*21#=call *21 0",
    "95550100=call 95550100 0|9011=invalid - 8000|9011441632960000=call 9011441632960000 3000|9011441632960000#=call 9011441632960000 0",
];

fn import(dialect: &str, text: &str) -> (Desk, String) {
    let desk = Desk::with("text", text);
    let reply = desk.run(&format!("tipring dialplan import --from {dialect} \"$(cat text)\" > plan.toml"));
    assert_eq!(reply.status, 0, "{text}: {reply:?}");
    (desk, reply.errors)
}

#[test]
fn every_decided_case_keeps_its_outcome() {
    let Some(collection) = conformance_data("../dial-plans.md") else { return };
    let (collection, mut wrong) = (std::fs::read_to_string(collection).unwrap(), Vec::new());
    for (outcomes, number) in OUTCOMES.iter().zip(1..) {
        let text = collection.split_once(&format!("**D{number} (")).unwrap().1.lines().nth(2).unwrap().trim();
        let dialect = match number {
            1..=10 => "cisco",
            11..=17 => "grandstream",
            18..=19 => "obi",
            20..=21 => "mgcp",
            _ => "asterisk",
        };
        let (desk, _) = import(dialect, text);
        desk.says("tipring dialplan check plan.toml");
        for (keys, wanted) in outcomes.split('|').map(|case| case.split_once('=').unwrap()) {
            let outcome = desk.outcome("plan.toml", keys);
            wrong.extend(
                (!format!("{outcome} ").starts_with(&format!("{wanted} ")))
                    .then(|| format!("D{number} {keys}: {outcome}, not {wanted}")),
            );
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn what_cannot_be_carried_over_is_named() {
    for (dialect, text, lost) in
        [("cisco", "(7xx<:@gw1>|park+x)", ["@gw1", "park"]), ("obi", "(xx|(Mwork)|'sos')", ["Mwork", "sos"])]
    {
        let (desk, warnings) = import(dialect, text);
        assert!(
            lost.iter().all(|word| warnings.contains(word) && desk.says("cat plan.toml").contains(word)),
            "{warnings}"
        );
    }
}

#[test]
fn an_outside_prefix_keeps_its_dial_tone() {
    let (desk, _) = import("cisco", "(7,<:0>xxx)");
    assert_eq!(desk.json("tipring dialplan try plan.toml 7")["steps"][0]["dial_tone"], true);
    assert_eq!(desk.outcome("plan.toml", "7123"), "call 70123 0");
}

#[test]
fn a_syntax_error_points_at_its_column() {
    let errors = [
        ("cisco", "(2xx|3xxSO)", 10),
        ("grandstream", "{2xx|[3-x}", 9),
        ("obi", "(2xx|<1:2x)", 11),
        ("mgcp", "(2xT3)", 5),
        ("asterisk", "_2XX _3[4", 8),
    ];
    for (dialect, text, column) in errors {
        let pointer = format!("\n  {text}\n  {:>column$}\n", "^");
        Desk::new().assert_refuses(
            &format!("tipring dialplan import --from {dialect} '{text}'"),
            &[&format!("column {column}:"), &pointer],
        );
    }
}
