//! The Proximus wireless office trunk.

use tipring::base::Tone;
use tipring::features::Activity;
use tipring::sip::Transport;

use crate::dialogs::reliably;
use crate::netcologne::multipart;
use crate::support::message::{Sip, uri_in};
use crate::support::signal::{keys_in, level_at};
use crate::world::{Site, USER, Who, World};

const HALL: &str = "+3227979380";
const SHOP: &str = "+3227979381";
const MOBILE: &str = "0470123456";

fn site() -> Site {
    let site = Site::on("proximus")
        .country("be")
        .account(&format!("number = \"{HALL}\""))
        .line("emergency_account = \"fixed\"");
    let site = site.another_account("name = \"fixed\"\nnumber = \"+3221110000\"\ndomain = \"fixed.example\"\nproxy = \"192.0.2.30\"\nregister = false\nsubscribe_messages = false\nkeep_alive_seconds = 0");
    site.another_line(&format!("number = \"{SHOP}\"\nemergency_account = \"none\""))
}

fn call_mobile(world: &mut World, prefix: &str) -> Who {
    let party = world.reach(&format!("{prefix}{MOBILE}"));
    world.answers(party);
    party
}

fn assert_never_sent(world: &World, words: &[&str]) {
    for seen in &world.carrier.seen {
        assert!(words.iter().all(|word| !seen.to_string().contains(word)), "{seen:?}");
    }
}

#[test]
fn x1_x2_no_registration_and_the_headers_of_the_trunk() {
    let mut world = site()
        .plan("extends = \"proximus\"")
        .line(&format!("display_name = \"{}\"", "long ".repeat(25)))
        .start();
    world.carrier.takes_tcp = true;
    world.skip(4000.0);
    assert!(world.carrier.seen.is_empty() && world.carrier.keep_alives.is_empty());
    world.at(1).lift();
    let bob = world.reach(MOBILE);
    let invite = world.last("INVITE");
    assert_eq!(invite.uri(), "sip:0470123456@ngn.example;user=phone");
    assert_eq!(
        [invite.header("From"), invite.header("P-Asserted-Identity")].map(uri_in),
        ["sip:+3227979381@ngn.example;user=phone"; 2]
    );
    assert_eq!(
        (invite.header("Contact"), invite.header("Max-Forwards")),
        ("<sip:+3227979381@192.0.2.1:5060>", "70")
    );
    world.answers_with(bob, |ok| {
        ok.with("Record-Route", format!("<sip:192.0.2.10;lr;pad={}>", "x".repeat(1500)))
    });
    world.dial("R");
    assert!(
        world.last("INVITE").size > 2000
            && world.carrier.seen.iter().all(|seen| seen.flow.transport == Transport::Udp)
    );
    assert_never_sent(&world, &["\nX-", "Authorization"]);
}

#[test]
fn x3_each_number_of_the_range_rings_its_own_line() {
    let mut world = site().start();
    world.called_at(SHOP, "+32470123456", |invite| invite.set("To", format!("<sip:{HALL}@ngn.example>")));
    assert_eq!([0, 1].map(|line| world.at(line).state()), [Activity::Idle, Activity::Ringing]);
    let stray = world.called_at("+3227979389", "+32470123456", |invite| invite);
    assert_eq!(world.told(stray), ["404 INVITE"]);
}

#[test]
fn x4_retry_after_holds_back_new_calls_and_we_never_send_one() {
    let mut world = site().start();
    world.refuse_next(1, "INVITE", 500, &[("Retry-After", "10")]);
    for _ in 0..2 {
        world.lift();
        world.dial(MOBILE);
        world.hang_up();
    }
    assert_eq!(world.all("INVITE").len(), 1);
    world.skip(8.5);
    world.lift();
    let bob = call_mobile(&mut world, "");
    world.script("200 INVITE", |_| Some(Vec::new()));
    world.says(bob, |party| party.request("INVITE"));
    world.reinvites(bob, |invite| invite);
    assert_eq!(world.told(bob).last().unwrap(), "491 INVITE");
    assert_never_sent(&world, &["Retry-After"]);
}

#[test]
fn x5_no_reinvite_comes_early_or_idly_and_a_codec_change_is_served() {
    let mut world = site().start();
    world.lift();
    let bob = call_mobile(&mut world, "");
    world.skip(3000.0);
    assert_eq!(world.all("INVITE").len(), 1);
    // The hold's answer comes so late that the user already wants the call back.
    let mut first = true;
    world.script("INVITE", move |seen| std::mem::take(&mut first).then(|| vec![seen.response(100, "")]));
    world.dial("RR");
    let hold = world.last("INVITE");
    world.says(bob, |party| hold.response(200, "").with_sdp(party.sdp("recvonly")));
    world.wait(0.2);
    assert!(
        world.last("INVITE").at - world.all("ACK")[1].at >= 0.05
            && world.last("INVITE").direction() == "sendrecv"
    );

    let mut world = Site::on("proximus")
        .account("codecs = [\"pcma\", \"g722\"]")
        .line("emergency_account = \"none\"")
        .start();
    let carol = world.take_call("+32470123456");
    world.party(carol).payload_types = vec![9, 8];
    world.reinvites(carol, |invite| invite);
    assert_eq!(world.last("200 INVITE").payload_types(), [9]);
    world.assert_talking(USER, carol);
}

#[test]
fn x6_withholding_keeps_a_valid_from() {
    let mut world = site().start();
    world.lift();
    call_mobile(&mut world, "*31*");
    let invite = world.last("INVITE");
    assert_eq!((invite.uri(), invite.header("Privacy")), ("sip:0470123456@ngn.example;user=phone", "id"));
    assert_eq!(uri_in(invite.header("From")), "sip:+3227979380@ngn.example;user=phone");
}

#[test]
fn x7_forwarding_is_a_second_call_with_diversion() {
    let mut world = site().start();
    world.code(&format!("*21*{MOBILE}#"));
    let bob = world
        .called_at(HALL, "+32480000000", |invite| invite.with("History-Info", "<sip:+3227979380@x>;index=1"));
    let (target, invite) = (world.latest_party(), world.last("INVITE"));
    assert_eq!(
        invite.header("Diversion"),
        "<sip:+3227979380@ngn.example;user=phone>;reason=unconditional;counter=1"
    );
    assert!(
        invite.header("From").contains("+32480000000") && invite.header("P-Asserted-Identity").contains(HALL)
    );
    world.answers(target);
    world.assert_talking(bob, target);
    assert_never_sent(&world, &["SIP/2.0 302", "History-Info"]);
}

#[test]
fn x8_x9_a_held_party_hears_music_and_transfer_is_a_bridge() {
    let mut world = site().start();
    world.lift();
    let (bob, carol) = (call_mobile(&mut world, ""), call_mobile(&mut world, "R"));
    world.assert_held(bob);
    world.dial("R4");
    world.hang_up();
    world.assert_talking(bob, carol);
    assert_eq!(world.direction_to(bob), "sendrecv");
    world.lift();
    world.assert_hears(USER, &[]);
    world.hangs_up(bob);
    assert!(world.is_over(carol));
    assert_never_sent(&world, &["REFER sip", "Diversion", "History-Info"]);
}

#[test]
fn x10_barred_calls_unknown_codes_and_our_own_numbers_stay_off_the_network() {
    let mut world = site()
        .plan("extends = \"proximus\"\n[[rule]]\nmatch = \"0470x{6}\"\nbar = true\nwait_ms = 0")
        .start();
    assert_eq!([MOBILE, "*72", "#9"].map(|keys| world.code(keys)), [Some(Tone::SpecialInformation); 3]);
    world.lift();
    world.dial("027979381");
    assert!(world.at(1).is_ringing());
    world.lift();
    world.assert_talking(USER, Who::User(1));
    assert!(world.carrier.seen.is_empty());
}

#[test]
fn x11_all_but_mobile_and_private_numbers_go_by_the_emergency_account() {
    let mut world = site().start();
    let (trunk, fixed) = ("ngn.example", "fixed.example");
    for (keys, domain) in [
        ("112", fixed),
        ("101", fixed),
        ("107#", fixed),
        ("1307#", fixed),
        ("025551234", fixed),
        ("004930200#", fixed),
        (MOBILE, trunk),
        ("200#", trunk),
        ("54321#", trunk),
    ] {
        world.lift();
        world.reach(keys);
        assert!(
            world.last("INVITE").uri().starts_with(&format!("sip:{}@{domain}", keys.trim_end_matches('#'))),
            "{keys}"
        );
        world.hang_up();
    }
    world.at(1).lift();
    world.dial("112");
    assert_eq!(world.all("INVITE").len(), 9);
    assert!(Site::on("proximus").load().unwrap_err().fix.unwrap().contains("emergency_account"));
}

#[test]
fn x12_keys_both_ways_modem_events_and_bodies() {
    let mut world = site().start();
    let refused = world.called_at(HALL, "+32470123456", |invite| invite.with_body("text/plain", "hello"));
    assert_eq!(world.told(refused), ["415 INVITE"]);
    let bob = world.called_at(HALL, "+32470123456", |invite| multipart(invite, "optional"));
    world.lift();
    assert_eq!(world.last("200 INVITE").sdp("a=fmtp:101 "), Some("0-15,32-36"));
    world.dial("1");
    world.party(bob).speech.extend((0..800).map(|index| {
        [770.0, 1336.0].map(|hz| crate::support::signal::sine(hz, -10.0, 8000, index)).iter().sum::<f64>()
            as i16
    }));
    world.wait(0.3);
    assert_eq!(
        (world.party(bob).keys(), keys_in(world.phone().heard_lately(300), 8000)),
        ("1".into(), "5".into())
    );
    crate::basic_calls::send_event(&mut world, bob, 32, 25);
    assert!(
        level_at(world.phone().heard_lately(200), 2100.0, 8000) > -12.0
            && world.status().lines[0].calls[0].data
    );
}

#[test]
fn x13_the_answer_may_come_in_a_reliable_180_and_no_common_codec_gets_488() {
    let mut world = site().start();
    let refused = world.called_at(HALL, "+32470123456", |invite| Sip {
        body: invite.body.replace("AVP 8 ", "AVP 18 "),
        ..invite
    });
    assert_eq!(world.told(refused), ["488 INVITE"]);
    world.lift();
    let bob = world.reach(MOBILE);
    world.says(bob, |party| {
        reliably(
            party.response(180).with_sdp(party.answer().replace("telephone-event", "TELEPHONE-EVENT")),
            1,
        )
    });
    world.says(bob, |party| party.response(200).with("Session-Expires", "43200;refresher=uas"));
    assert_eq!(world.told(bob), ["INVITE", "PRACK", "ACK"]);
    world.assert_talking(USER, bob);
    world.dial("7");
    world.wait(0.1);
    assert_eq!(world.party(bob).keys(), "7");
}
