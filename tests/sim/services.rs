//! Service codes that the gateway serves itself.

use tipring::base::Tone::{self, Negative, Positive};

use crate::support::message::uri_in;
use crate::world::{Site, USER, Who, World};

pub const BARS_0900: &str = "extends = \"de\"\n[[rule]]\nmatch = \"0900x+\"\nbar = true";

fn assert_codes(world: &mut World, codes: &[(&str, Tone)]) {
    for &(code, tone) in codes {
        assert_eq!(world.code(code), Some(tone), "{code}");
    }
}

fn redirection(world: &mut World, caller: Who) -> (String, String) {
    let response = world.last_to(caller, "302 INVITE");
    (
        uri_in(response.header("Contact")).to_owned(),
        response.header("Diversion").split(';').nth(1).unwrap().to_owned(),
    )
}

#[test]
fn p11_waiting_is_switched_here_on_every_network() {
    for carrier in ["generic", "netcologne", "ims", "centrex"] {
        let mut world = Site::on(carrier).another_line("number = \"+492214710002\"").start();
        assert_codes(&mut world, &[("*#43#", Positive), ("#43#", Positive), ("*#43#", Negative)]);
        assert_codes(world.at(1), &[("*#43#", Positive), ("#43*0#", Positive), ("*#43#", Negative)]);
        assert!(world.all("INVITE").is_empty());
        world.at(0).call("030200");
        let carol = world.called_by("030300");
        assert_eq!(world.told(carol), ["486 INVITE"]);
        assert_codes(world.at(1), &[("*43*0#", Positive)]);
        let dave = world.called_by("030400");
        assert_eq!(world.told(dave)[0], "180 INVITE");
    }
}

#[test]
fn p12_p14_forwarding_always_redirects_and_changes_the_dial_tone() {
    let mut world = World::generic();
    assert_codes(
        &mut world,
        &[
            ("*21#", Negative),
            ("*#21#", Negative),
            ("*21*030900#", Positive),
            ("*#21#", Positive),
            ("", Tone::SpecialDial),
        ],
    );
    let bob = world.called_by("030200");
    assert_eq!(
        redirection(&mut world, bob),
        ("sip:030900@ngn.example".into(), "reason=unconditional".into())
    );
    assert!(!world.is_ringing());
    assert_codes(
        &mut world,
        &[("#21#", Positive), ("*#21#", Negative), ("", Tone::Dial), ("*21#", Positive)],
    );
    let carol = world.called_by("030300");
    assert_eq!(redirection(&mut world, carol).0, "sip:030900@ngn.example");
    assert!(world.all("INVITE").is_empty());
}

#[test]
fn p13_forwarding_on_busy_and_on_no_reply() {
    let mut world = World::generic();
    assert_codes(
        &mut world,
        &[
            ("*67*030670#", Positive),
            ("*61*030610#", Positive),
            ("*#67#", Positive),
            ("*#61#", Positive),
            ("", Tone::Dial),
        ],
    );
    world.lift();
    let bob = world.called_by("030200");
    assert_eq!(redirection(&mut world, bob), ("sip:030670@ngn.example".into(), "reason=user-busy".into()));
    world.hang_up();
    for (code, delay) in [("*61#", 20.0), ("*61*030610**5#", 5.0)] {
        assert_codes(&mut world, &[(code, Positive)]);
        let carol = world.called_by("030300");
        world.skip(delay - 0.1);
        assert_eq!(world.told(carol), ["180 INVITE"]);
        world.skip(0.2);
        assert_eq!(
            redirection(&mut world, carol),
            ("sip:030610@ngn.example".into(), "reason=no-answer".into())
        );
        assert!(!world.is_ringing());
    }
    assert_codes(
        &mut world,
        &[
            ("*61*030610**999#", Negative),
            ("#61#", Positive),
            ("#67#", Positive),
            ("*#61#", Negative),
            ("*#67#", Negative),
        ],
    );
}

#[test]
fn p12_a_bridged_forwarding_carries_voices_keys_and_failures() {
    let mut world = Site::generic().account("forward = \"bridge\"").start();
    world.code("*21*030900#");
    let bob = world.called_by("030200");
    let target = world.latest_party();
    assert_eq!(
        world.last("INVITE").header("Diversion"),
        "<sip:+492214710001@ngn.example>;reason=unconditional;counter=1"
    );
    world.rings(target);
    world.answers(target);
    assert_eq!(world.told(bob), ["181 INVITE", "180 INVITE", "200 INVITE"]);
    world.assert_talking(bob, target);
    crate::basic_calls::send_event(&mut world, bob, 5, 5);
    world.wait(0.2);
    assert_eq!(world.party(target).keys(), "5");
    world.hangs_up(target);
    assert!(world.is_over(bob));

    let carol = world.called_by("030300");
    world.refuses(world.latest_party(), 486);
    assert_eq!(world.told(carol).last().unwrap(), "486 INVITE");
    let dave = world.called_by("030400");
    world.hangs_up(dave);
    assert!(world.is_over(world.latest_party()));
    world.assert_clean();
}

#[test]
fn forwarding_is_safe_against_loops() {
    let mut world =
        Site::generic().account("forward = \"bridge\"").another_line("number = \"+492214710002\"").start();
    assert_codes(&mut world, &[("*21*02214710001#", Negative), ("*21*030900#", Positive)]);
    for header in
        ["<sip:+492214710001@ngn.example>;reason=unconditional", "<sip:+4930900@x>", "<sip:1@x>;counter=5"]
    {
        let bob = world.called_with("030200", |invite| invite.with("Diversion", header));
        assert_eq!(world.told(bob), ["180 INVITE"], "{header}");
        world.hangs_up(bob);
    }
    // A network that drops Diversion sends each forwarded call straight back.
    let callers: Vec<_> = (0..6).map(|_| world.called_by("030200")).collect();
    assert_eq!(world.all("INVITE").len(), 3);
    callers.into_iter().take(3).for_each(|caller| world.hangs_up(caller));
    // Two lines that forward to each other.
    world.code("*21*02214710002#");
    world.at(1).code("*21*02214710001#");
    world.called_by("030200");
    assert!(world.is_ringing() && world.status().dialogs == 3);
}

#[test]
fn a_forwarding_target_obeys_the_plan_now_and_later() {
    let mut world = Site::generic().plan(BARS_0900).start();
    assert_codes(
        &mut world,
        &[
            ("0900123#", Tone::SpecialInformation),
            ("*21*0900123#", Negative),
            ("*21*0049900123#", Negative),
            ("*21*112#", Negative),
            ("*21*030900#", Positive),
        ],
    );
    world.reload(Site::generic().plan(&BARS_0900.replace("0900", "030")));
    let bob = world.called_by("040200");
    assert_eq!(world.told(bob), ["180 INVITE"]);
}

#[test]
fn p15_withholding_is_for_one_call_or_by_configuration() {
    let mut world = World::generic();
    world.call("*31*030200");
    let invite = world.last("INVITE");
    assert_eq!((invite.uri(), invite.header("Privacy")), ("sip:030200@ngn.example", "id"));
    assert!(invite.header("From").contains("anonymous.invalid"));
    world.hang_up();
    world.place("030200");
    assert_eq!(world.last("INVITE").get("Privacy"), None);

    let mut world = Site::generic().line("withhold = true").start();
    world.place("030200");
    assert_eq!(world.last("INVITE").header("Privacy"), "id");
}

#[test]
fn settings_survive_a_power_cut_and_count_only_once_stored() {
    let mut world = World::generic();
    world.code("*21*030900#");
    let mut world = world.after_power_cut();
    assert_codes(&mut world, &[("*#21#", Positive)]);
    world.disk_works = Some(false);
    assert_codes(&mut world, &[("#21#", Negative), ("*#21#", Positive)]);
    world.disk_works = None;
    world.lift();
    world.dial("#21#");
    assert_eq!(world.tone(), None);
    world.wait(6.5);
    assert_eq!(world.tone(), Some(Negative));
}

#[test]
fn do_not_disturb_and_anonymous_rejection_yield_to_an_emergency_call_back() {
    let mut world = World::generic();
    let anonymous = |world: &mut World| world.called_with("030200", |invite| invite.with("Privacy", "id"));
    assert_codes(&mut world, &[("*52#", Positive), ("*26#", Positive), ("", Tone::SpecialDial)]);
    let (bob, carol) = (anonymous(&mut world), world.called_by("030300"));
    assert_eq!([bob, carol].map(|party| world.told(party).concat()), ["433 INVITE", "486 INVITE"]);
    world.code("112");
    anonymous(&mut world);
    assert!(world.is_ringing());
}

#[test]
fn redial_call_return_and_speed_dial() {
    let mut world = World::generic();
    assert_codes(
        &mut world,
        &[
            ("*66#", Negative),
            ("*69#", Negative),
            ("**7#", Negative),
            ("*51*7*030700#", Positive),
            ("*#51*7#", Positive),
        ],
    );
    world.code("030200#");
    let bob = world.called_by("+4940300");
    world.hangs_up(bob);
    ["*66#", "*69#", "**7#"].into_iter().for_each(|code| _ = world.code(code));
    let called: Vec<_> =
        world.all("INVITE").iter().map(|invite| invite.uri().replace("@ngn.example", "")).collect();
    assert_eq!(called, ["sip:030200", "sip:030200", "sip:040300", "sip:030700"]);
    assert_codes(&mut world, &[("#51*7#", Positive), ("**7#", Negative)]);
    // A caller cannot plant a code for the user to return.
    let carol = world.called_by("*21*0900%23");
    world.hangs_up(carol);
    assert_codes(&mut world, &[("*69#", Negative)]);
}

#[test]
fn waiting_can_be_off_for_one_call() {
    let mut world = World::generic();
    let bob = world.call("*70*030200");
    let carol = world.called_by("030300");
    assert_eq!(world.told(carol), ["486 INVITE"]);
    world.assert_talking(USER, bob);
}

#[test]
fn a_warm_line_waits_and_a_hot_line_does_not() {
    let mut world = World::generic();
    assert_codes(&mut world, &[("*53*030500#", Positive)]);
    world.lift();
    world.wait(4.8);
    assert!(world.all("INVITE").is_empty());
    world.wait(0.3);
    assert_eq!(world.last("INVITE").uri(), "sip:030500@ngn.example");
    world.hang_up();
    assert_codes(&mut world, &[("*53*030600**0#", Positive)]);
    world.lift();
    assert_eq!(world.last("INVITE").uri(), "sip:030600@ngn.example");
    world.dial("R#53#");
    assert_eq!(world.tone(), Some(Positive));
}

#[test]
fn f20_numbers_are_neither_cut_short_nor_unreachable() {
    let mut world = Site::generic()
        .plan("[timers]\ncomplete_ms = 3000\n[[rule]]\nmatch = [\"2\", \"[013-9]x+\"]")
        .start();
    world.code("123456789012#");
    assert_eq!(world.last("INVITE").uri(), "sip:123456789012@ngn.example");
    world.lift();
    world.reach("2");
    world.hang_up();
    world.lift();
    world.pulse("34");
    world.wait(2.1);
    world.pulse("0");
    world.wait(3.0);
    assert_eq!(world.last("INVITE").uri(), "sip:340@ngn.example");
}

#[test]
fn f21_a_rotary_telephone_reaches_codes_and_sends_keys() {
    let mut world = Site::on("netcologne").plan("extends = [\"codes-rotary\", \"netcologne\"]\n[[rule]]\nmatch = \"1309\"\nalias = \"*09\"\nwait_ms = 0").start();
    world.lift();
    world.pulse("1309");
    assert_eq!(world.last("INVITE").uri(), "sip:*09@ngn.example;user=phone");
    let service = world.latest_party();
    world.answers(service);
    world.pulse("5");
    assert_eq!(world.party(service).keys(), "5");
    world.hang_up();
    world.lift();
    world.pulse("13043");
    world.wait(2.0);
    assert!(!world.disk["line0"].waiting);

    let collision = Site::generic().plan("[[rule]]\nmatch = \"11(x+)\"\nalias = \"*$1\"").load().unwrap_err();
    assert!(collision.cause.contains("emergency number 110"), "{collision}");
}

#[test]
fn a_rule_can_rewrite_choose_an_account_and_give_a_second_dial_tone() {
    let site = Site::generic()
        .another_account("name = \"cheap\"\nnumber = \"+492214710009\"\ndomain = \"cheap.example\"");
    let mut world = site
        .plan("extends = \"de\"\n[[rule]]\nmatch = \"9,(x+)\"\nsend = \"0$1\"\naccount = \"cheap\"")
        .start();
    world.lift();
    world.dial("9");
    assert_eq!(world.tone(), Some(Tone::Dial));
    world.reach("30200#");
    let invite = world.last("INVITE");
    assert_eq!(
        (invite.uri(), uri_in(invite.header("From"))),
        ("sip:030200@cheap.example", "sip:+492214710009@cheap.example")
    );
}

#[test]
fn a_reload_changes_plan_tones_and_accounts_without_dropping_a_call() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.reload(Site::generic().country("fr").account("number = \"+33199001234\"").plan(BARS_0900));
    world.assert_talking(USER, bob);
    let registers: Vec<_> = world
        .all("REGISTER")
        .iter()
        .map(|register| format!("{} {}", register.header("To"), register.header("Expires")))
        .collect();
    assert_eq!(registers[1..], ["<sip:+492214710001@ngn.example> 0", "<sip:+33199001234@ngn.example> 600"]);
    world.hang_up();
    assert!(world.is_over(bob));
    world.lift();
    world.wait(0.3);
    assert!(crate::support::signal::level_at(world.phone().heard_lately(200), 440.0, 8000) > -17.0);
    world.dial("0900123#");
    assert_eq!(world.log.last().unwrap().reason, "barred by the dial plan");
}
