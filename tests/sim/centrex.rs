//! IP Centrex, after ITU-T Q.3612. Our own transfers are in `procedures`.

use tipring::base::Tone;
use tipring::features::Activity;

use crate::caller_id::shown;
use crate::spandsp::Modem;
use crate::world::{Site, USER, Who, World};

const OURS: &str = "<sip:+492214710001@ngn.example;user=phone>";

pub fn refers(world: &mut World, who: Who, target: &str) {
    world.says(who, |party| {
        party
            .request("REFER")
            .with("Refer-To", format!("<{target}>"))
            .with("Referred-By", "<sip:200@ngn.example>")
    });
}

fn notified(world: &World) -> Vec<String> {
    world
        .all("NOTIFY")
        .iter()
        .map(|notify| {
            format!(
                "{} {}",
                notify.body.trim(),
                notify.header("Subscription-State").split(';').next().unwrap()
            )
        })
        .collect()
}

#[test]
fn c1_private_and_public_numbers_and_our_own_lines_go_through_the_network() {
    let mut world = Site::on("centrex").another_line("number = \"202\"").start();
    for number in ["202", "0030200"] {
        world.code(&format!("{number}#"));
        let invite = world.last("INVITE");
        assert_eq!(
            (invite.uri(), invite.header("P-Asserted-Identity")),
            (format!("sip:{number}@ngn.example;user=phone").as_str(), OURS)
        );
    }
    assert_eq!(shown(&mut world, Modem::V23, "2797;phone-context=+32", |invite| invite)[1], "02=2797");
    world.take_call("202");
    assert_eq!(world.last("200 INVITE").header("P-Asserted-Identity"), OURS);
}

#[test]
fn c3_whoever_answers_is_in_the_status_and_the_log_unless_restricted() {
    let mut world = World::on("centrex");
    for (privacy, expected) in [("none", "Front desk (299)"), ("id", "withheld")] {
        let bob = world.place("200");
        world.answers_with(bob, |ok| {
            ok.with("P-Asserted-Identity", "\"Front desk\" <sip:299@ngn.example>").with("Privacy", privacy)
        });
        assert_eq!(world.status().lines[0].calls[0].answered_by.as_deref(), Some(expected));
        world.hang_up();
        assert_eq!(world.log.last().unwrap().answered_by.as_deref(), Some(expected));
    }
}

#[test]
fn c4_as_transferee_we_call_the_target_and_report_how_it_went() {
    let mut world = World::on("centrex");
    let bob = world.call("200");
    refers(&mut world, bob, "sip:300@ngn.example");
    world.refuses(world.latest_party(), 486);
    world.assert_talking(USER, bob);
    refers(&mut world, bob, "sip:300@ngn.example?Replaces=abc%40x%3Bto-tag%3D1%3Bfrom-tag%3D2");
    let (carol, invite) = (world.latest_party(), world.last("INVITE"));
    assert_eq!(
        (invite.uri(), invite.header("Replaces"), invite.header("Referred-By")),
        ("sip:300@ngn.example", "abc@x;to-tag=1;from-tag=2", "<sip:200@ngn.example>")
    );
    world.answers(carol);
    assert_eq!(
        notified(&world),
        [
            "SIP/2.0 100 Trying active",
            "SIP/2.0 503 Service Unavailable terminated",
            "SIP/2.0 100 Trying active",
            "SIP/2.0 200 OK terminated"
        ]
    );
    world.assert_talking(USER, carol);
    world.hangs_up(bob);
    assert!(world.all("BYE").is_empty() && world.all("200 BYE").len() == 1);

    // A blind transfer, in which the transferor leaves at once.
    refers(&mut world, carol, "tel:+4930400");
    let dave = world.latest_party();
    world.hangs_up(carol);
    world.rings(dave);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.answers(dave);
    world.assert_talking(USER, dave);
    world.hang_up();
    world.assert_clean();
}

#[test]
fn c4_as_target_we_take_the_replacing_call_without_ringing() {
    let mut world = World::on("centrex");
    let bob = world.take_call("200");
    let replaces =
        format!("call0@ngn.example;to-tag={};from-tag=far0", world.last("200 INVITE").tag("To").unwrap());
    let stray = world.called_with("300", |invite| invite.with("Replaces", replaces.replace("far0", "other")));
    assert_eq!(world.told(stray), ["481 INVITE"]);
    let carol =
        world.called_with("300", |invite| invite.with("Replaces", &replaces).with("Require", "replaces"));
    assert!(world.told(carol) == ["200 INVITE"] && world.is_over(bob));
    world.assert_talking(USER, carol);
    assert_eq!(world.status().lines[0].calls[0].party, "300");
}

#[test]
fn c5_the_redirecting_number_is_shown_and_181_is_understood() {
    let mut world = World::on("centrex");
    let cases = [
        ("Diversion", "<sip:+4930555@x>;reason=no-answer, <sip:111@x>", Some("1A=030555")),
        (
            "History-Info",
            "<sip:111@x>;index=1, <sip:222@x;cause=302>;index=1.1, <sip:+492214710001@x;cause=486>;index=1.1.1",
            Some("1A=222"),
        ),
        (
            "History-Info",
            "<sip:111@x?Privacy=history>;index=1, <sip:+492214710001@x;cause=302>;index=1.1",
            None,
        ),
        ("Diversion", "<sip:111@x>;privacy=full", None),
    ];
    for (name, value, expected) in cases {
        assert_eq!(
            shown(&mut world, Modem::V23, "200", |invite| invite.with(name, value))
                .get(2)
                .map(String::as_str),
            expected,
            "{value}"
        );
    }
    assert_eq!(world.log[0].redirected_by.as_deref(), Some("030555"));
    let bob = world.place("200");
    world.says(bob, |party| party.response(181));
    assert_eq!(world.state(), Activity::Calling);
    let carol = world.fork_of(bob);
    world.answers(carol);
    world.assert_talking(USER, carol);
}

#[test]
fn c6_group_and_directed_pickup_go_by_access_code() {
    let mut world = World::on("centrex");
    for (code, user) in [("*8", "*8"), ("*98*201#", "*98*201%23")] {
        world.lift();
        world.dial(code);
        world.skip(4.0);
        assert_eq!(world.last("INVITE").uri(), format!("sip:{user}@ngn.example;user=phone"));
        let picked = world.latest_party();
        world.answers(picked);
        world.assert_talking(USER, picked);
        world.hang_up();
    }
    // Somebody picks up the call that we are making.
    let bob = world.place("200");
    world.rings(bob);
    let invite = world.last("INVITE");
    let replaces = format!(
        "{};to-tag={};from-tag={};early-only",
        invite.header("Call-ID"),
        invite.tag("From").unwrap(),
        world.party(bob).tag()
    );
    let carol = world.called_with("300", |invite| invite.with("Replaces", replaces));
    assert!(world.is_over(bob));
    world.assert_talking(USER, carol);
}
