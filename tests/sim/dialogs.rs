//! Dialogs on any network: early media, forks, offers in every place, session timers, routes.

use tipring::base::Tone;

use crate::support::message::Sip;
use crate::world::{Site, USER, Who, World};

const CRYPTO: &str = "a=crypto:1 F8_128_HMAC_SHA1_80 inline:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\r\n\
    a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5|2^31\r\n";

pub fn reliably(response: Sip, number: u32) -> Sip {
    response.with("Require", "100rel").with("RSeq", number)
}

pub fn progresses(world: &mut World, who: Who, change: impl FnOnce(Sip) -> Sip) {
    world.says(who, |party| change(party.response(183).with_sdp(party.answer())));
}

fn version(sip: &Sip) -> &str {
    sip.sdp("o=").unwrap().split(' ').nth(2).unwrap()
}

#[test]
fn f1_n7_the_peers_refresh_keeps_the_call_and_its_absence_ends_it() {
    let mut world = World::on("netcologne");
    let bob = world.place("030200");
    world.answers_with(bob, |ok| ok.with("Session-Expires", "1800;refresher=uas").with("Require", "timer"));
    for method in ["INVITE", "UPDATE", "INVITE"] {
        world.skip(900.0);
        let refresh =
            |request: Sip| request.with("Session-Expires", "1800;refresher=uac").with("Supported", "timer");
        world.says(bob, |party| {
            refresh(if method == "INVITE" {
                party.request(method).with_sdp(party.offer())
            } else {
                party.request(method)
            })
        });
        assert_eq!(world.last(&format!("200 {method}")).header("Session-Expires"), "1800;refresher=uac");
        world.assert_talking(USER, bob);
    }
    assert_eq!(version(&world.all("200 INVITE")[0]), version(&world.last("200 INVITE")));
    let mut sent: Vec<_> = world
        .carrier
        .keep_alives
        .iter()
        .map(|&(at, _)| at)
        .chain(world.carrier.seen.iter().map(|seen| seen.at))
        .collect();
    sent.sort_by(f64::total_cmp);
    assert!(sent.windows(2).all(|pair| pair[1] - pair[0] < 21.0), "a router's mapping would have run out");
    world.skip(1767.0);
    assert!(world.is_up(bob));
    world.skip(1.0);
    assert_eq!(world.log[0].reason, "the session was not refreshed");
}

#[test]
fn n7_we_refresh_at_half_time_and_422_works_in_both_directions() {
    for (allow, method) in [("INVITE, UPDATE", "UPDATE"), ("INVITE", "INVITE")] {
        let mut world = World::on("netcologne");
        world.refuse_next(1, "INVITE", 422, &[("Min-SE", "3600")]);
        let bob = world.place("030200");
        let invite = world.last("INVITE");
        assert_eq!(
            (invite.header("Session-Expires"), invite.header("Min-SE"), invite.sequence()),
            ("3600", "3600", 2)
        );
        world.answers_with(bob, |ok| ok.with("Session-Expires", "3600;refresher=uac").with("Allow", allow));
        world.skip(3601.0);
        let refreshes: Vec<_> =
            world.all(method).into_iter().filter(|refresh| refresh.tag("To").is_some()).collect();
        assert_eq!(
            refreshes.iter().map(|refresh| (refresh.at - invite.at).round()).collect::<Vec<_>>(),
            [1800.0, 3600.0]
        );
        assert!(refreshes.iter().all(|refresh| refresh.body.is_empty() || refresh.body == invite.body));
        world.refuse_next(1, method, 481, &[]);
        world.skip(1800.0);
        assert_eq!(world.log.len(), 1);
    }
    let mut world = World::on("netcologne");
    world.called_with("030200", |invite| invite.with("Session-Expires", 30).with("Supported", "timer"));
    assert_eq!(world.last("422 INVITE").header("Min-SE"), "90");
}

#[test]
fn f2_the_refresher_is_read_per_transaction_and_glare_keeps_the_call() {
    let mut world = World::generic();
    let bob = world.take_call("030200");
    world.reinvites(bob, |invite| {
        invite.with("Session-Expires", "120;refresher=uas").with("Supported", "timer")
    });
    assert_eq!(world.last("200 INVITE").header("Session-Expires"), "120;refresher=uas");
    let mut first = true;
    world.script("INVITE", move |seen| std::mem::take(&mut first).then(|| vec![seen.response(100, "")]));
    world.skip(60.1);
    let ours = world.last("INVITE");
    world.reinvites(bob, |invite| invite);
    assert_eq!(world.all("491 INVITE").len(), 1);
    world.says(bob, |_| ours.response(491, ""));
    world.skip(2.0);
    assert_eq!(world.all("INVITE").len(), 2);
    world.skip(200.0);
    world.assert_talking(USER, bob);
}

#[test]
fn f3_n12_rtcp_goes_on_through_a_long_hold_and_names_no_address() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.holds(bob, true);
    world.wait(30.0);
    world.consult("030300");
    world.wait(30.0);
    let reports = &world.party(bob).reports;
    assert!(
        reports.len() >= 8 && reports.windows(2).all(|pair| (pair[1].0 - pair[0].0).as_secs_f32() <= 7.6)
    );
    assert!(
        reports
            .iter()
            .all(|(_, bytes)| matches!(bytes[1], 200 | 201)
                && !String::from_utf8_lossy(bytes).contains("192."))
    );
}

#[test]
fn f4_the_200_is_repeated_until_the_ack_or_else_the_call_ends() {
    for acknowledged_after in [3, usize::MAX] {
        let mut world = World::generic();
        let mut repeats = 0..;
        world.script("200 INVITE", move |_| (repeats.next() < Some(acknowledged_after)).then(Vec::new));
        let bob = world.take_call("030200");
        world.skip(40.0);
        let sent = world.messages_to(bob).iter().filter(|seen| seen.kind() == "200 INVITE").count();
        let reasons: Vec<_> = world.log.iter().map(|call| call.reason.as_str()).collect();
        assert_eq!(
            (sent, &reasons[..]),
            if acknowledged_after == 3 { (4, &[][..]) } else { (11, &["no ACK"][..]) }
        );
        assert_eq!(world.is_up(bob), acknowledged_after == 3);
    }
}

#[test]
fn f5_f10_an_encrypted_offer_is_answered_in_kind_and_stays_so() {
    let mut world = World::generic();
    let bob = world.called_with("030200", |invite| Sip {
        body: invite.body.replace("RTP/AVP", "RTP/SAVP") + CRYPTO,
        ..invite
    });
    world.lift();
    world.says(bob, |party| party.request("INVITE"));
    for ours in world.all("200 INVITE") {
        assert!(ours.sdp("m=audio").unwrap().contains("RTP/SAVP"));
        assert!(
            ours.sdp("a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:")
                .is_some_and(|key| key.len() == 40 && !CRYPTO.contains(key))
        );
    }
    assert_eq!(world.all("200 INVITE").len(), 2);
    // Plain RTP from the right address is not played.
    world.assert_hears(USER, &[]);

    let mut world = Site::generic().account("srtp = \"required\"").start();
    let carol = world.called_by("030300");
    assert_eq!(world.told(carol), ["488 INVITE"]);
    let dave = world.call("030400");
    assert_eq!(world.told(dave), ["INVITE", "ACK", "BYE"]);
}

#[test]
fn f6_local_ringback_plays_from_the_180_until_audio_arrives() {
    let mut world = World::generic();
    let bob = world.place("030200");
    progresses(&mut world, bob, |progress| progress);
    assert_eq!(world.tone(), None);
    world.rings(bob);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.party(bob).talks = true;
    world.assert_talking(USER, bob);
    world.wait(3.0);
    assert_eq!(world.tone(), None);
}

#[test]
fn f7_n6_audio_follows_the_fork_that_answers() {
    let mut world = World::generic();
    let first = world.place("030200");
    let second = world.fork_of(first);
    world.party(second).payload_types = vec![0];
    for fork in [first, second] {
        progresses(&mut world, fork, |progress| progress);
        world.party(fork).talks = true;
        world.assert_talking(USER, fork);
    }
    world.says(second, |party| party.response(200));
    world.assert_talking(USER, second);
    // Not even when the right one pauses.
    world.party(second).talks = false;
    world.wait(1.0);
    world.assert_hears(USER, &[]);
    world.answers(first);
    assert!(world.is_over(first) && world.is_up(second));
}

#[test]
fn an_invite_without_an_offer_gets_ours_in_the_first_reliable_response() {
    for (require, carrier_of_offer) in [("timer", "200 INVITE"), ("100rel", "180 INVITE")] {
        let mut world = World::on("netcologne");
        let bob = world.called_with("030200", |invite| invite.without_body().with("Require", require));
        world.lift();
        let with_sdp: Vec<_> = world
            .messages_to(bob)
            .iter()
            .filter(|seen| !seen.body.is_empty())
            .map(|seen| seen.kind())
            .collect();
        assert_eq!(with_sdp, [carrier_of_offer]);
        world.assert_talking(USER, bob);
    }
}

#[test]
fn an_early_update_and_an_empty_reinvite_renegotiate() {
    let mut world = World::generic();
    let bob = world.place("030200");
    progresses(&mut world, bob, |progress| reliably(progress, 1));
    world.party(bob).payload_types = vec![9];
    world.says(bob, |party| party.request("UPDATE").with_sdp(party.offer()));
    assert_eq!(world.last("200 UPDATE").payload_types(), [9]);
    world.says(bob, |party| party.response(200));
    world.assert_talking(USER, bob);

    world.script("200 INVITE", |_| Some(Vec::new()));
    world.says(bob, |party| party.request("INVITE"));
    assert_eq!(world.last("200 INVITE").payload_types(), [8, 0, 9, 101]);
    world.party(bob).payload_types = vec![0];
    world.says(bob, |party| party.numbered_request("ACK", party.sequence).with_sdp(party.answer()));
    world.assert_talking(USER, bob);
}

#[test]
fn loose_and_strict_routes_are_followed() {
    let routes = |record_route: &str| {
        let mut world = World::generic();
        let bob = world.place("030200");
        world.answers_with(bob, |ok| ok.with("Record-Route", record_route));
        world.hang_up();
        let bye = world.last("BYE");
        format!("{} {} {}", bye.flow.remote, bye.uri(), bye.all("Route").join(","))
    };
    assert_eq!(
        routes("<sip:core.example;lr>, <sip:192.0.2.10:5080;lr>"),
        "192.0.2.10:5080 sip:far0@192.0.2.10:5060 <sip:192.0.2.10:5080;lr>,<sip:core.example;lr>"
    );
    assert_eq!(
        routes("<sip:b.example;lr>, <sip:a.example>"),
        "192.0.2.10:5060 sip:a.example <sip:b.example;lr>,<sip:far0@192.0.2.10:5060>"
    );
}

#[test]
fn a_redirection_is_followed_a_few_times_and_reason_is_logged() {
    let mut world = World::generic();
    world.refuse_next(
        1,
        "INVITE",
        302,
        &[("Contact", "<sip:1@x.example>;q=0.1, <sip:030900@ngn.example>;q=0.9")],
    );
    let bob = world.call("030200");
    assert_eq!(
        (world.last("INVITE").uri(), world.last("INVITE").header("To")),
        ("sip:030900@ngn.example", "<sip:030200@ngn.example>")
    );
    world.says(bob, |party| {
        party.request("BYE").with("Reason", "Q.850;cause=31;text=\"Normal, unspecified\"")
    });
    assert_eq!(world.log[0].reason, "the far party hung up (Q.850 cause 31, Normal, unspecified)");
    world.hang_up();
    world.refuse_next(usize::MAX, "INVITE", 302, &[("Contact", "<sip:030900@ngn.example>")]);
    assert_eq!(world.code("030200#"), Some(Tone::Congestion));
    assert_eq!(world.all("INVITE").len(), 2 + 6);
}

#[test]
fn f18_f19_codes_reach_the_network_whole_and_a_raw_hash_is_tolerated() {
    for carrier in ["netcologne", "centrex"] {
        let mut world = World::on(carrier);
        for (code, user) in [
            ("*31#0301234", "*31%230301234"),
            ("#21#", "%2321%23"),
            ("*72", "*72"),
            ("*67*0301234#", "*67*0301234%23"),
        ] {
            world.lift();
            world.dial(code);
            world.skip(4.0);
            assert_eq!(world.last("INVITE").uri(), format!("sip:{user}@ngn.example;user=phone"));
            world.hang_up();
        }
    }
    let mut world = Site::on("netcologne").account("escape_hash = false").start();
    world.lift();
    let service = world.reach("#21#");
    assert_eq!(world.last("INVITE").uri(), "sip:#21#@ngn.example;user=phone");
    world.answers(service);
    world.assert_talking(USER, service);
}

#[test]
fn f27_t38_is_declined_and_the_audio_goes_on() {
    let mut world = World::generic();
    let bob = world.call("030200");
    let image = "m=image 4000 udptl t38\r\na=T38FaxVersion:0\r\n";
    world.reinvites(bob, |invite| Sip {
        body: invite.body.split("m=audio").next().unwrap().to_owned() + image,
        ..invite
    });
    assert_eq!(world.told(bob).last().unwrap(), "488 INVITE");
    world.assert_talking(USER, bob);
    world.reinvites(bob, |invite| Sip { body: invite.body.clone() + image, ..invite });
    assert_eq!(world.last("200 INVITE").sdp("m=image"), Some(" 0 udptl t38"));
    world.assert_talking(USER, bob);
    world.dial("R");
    assert_eq!(world.last("INVITE").body.matches("\nm=").count(), 2);
}
