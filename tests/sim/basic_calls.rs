//! One call, in either direction.

use tipring::base::Tone;
use tipring::features::Activity;

use crate::support::signal::{key_hz, keys_in, power};
use crate::world::{Site, USER, Weather, Who, World};

#[test]
fn an_outgoing_call_from_dial_tone_to_hanging_up() {
    let mut world = World::generic();
    world.lift();
    assert_eq!(world.tone(), Some(Tone::Dial));
    let bob = world.reach("030200#");
    assert_eq!(world.last("INVITE").uri(), "sip:030200@ngn.example");
    assert_eq!(world.tone(), None);
    world.rings(bob);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.answers(bob);
    world.assert_talking(USER, bob);
    world.hang_up();
    assert_eq!(world.told(bob), ["INVITE", "ACK", "BYE"]);
    assert_eq!(world.log[0].reason, "the user hung up");
    world.assert_clean();
}

#[test]
fn an_incoming_call_rings_in_cadence_and_ends_in_busy_tone() {
    let mut world = World::generic();
    let bob = world.called_by("030200");
    world.wait(10.5);
    assert_eq!(world.phone().ringing_lately(10_500)[..4], [1000, 4000, 1000, 4000]);
    world.lift();
    world.assert_talking(USER, bob);
    world.hangs_up(bob);
    assert_eq!(world.told(bob), ["180 INVITE", "200 INVITE", "200 BYE"]);
    assert_eq!(world.tone(), Some(Tone::Busy));
}

#[test]
fn every_codec_and_line_rate_carries_both_voices() {
    for (payload_type, rate) in [(8, 8000), (0, 8000), (9, 8000), (8, 16_000), (9, 16_000)] {
        let mut world = Site::generic().line(&format!("sample_rate = {rate}")).start();
        let bob = world.place("030200");
        world.party(bob).payload_types = vec![payload_type];
        world.answers(bob);
        world.assert_talking(USER, bob);
        assert!(
            world
                .party(bob)
                .packets
                .iter()
                .all(|packet| packet.payload_type == payload_type && packet.payload.len() == 160)
        );
    }
}

#[test]
fn each_failure_has_its_tone() {
    let (busy, congestion, information) = (Tone::Busy, Tone::Congestion, Tone::SpecialInformation);
    let mut world = World::generic();
    for (status, tone) in [
        (486, busy),
        (600, busy),
        (603, busy),
        (404, information),
        (484, information),
        (480, congestion),
        (500, congestion),
        (503, congestion),
    ] {
        let bob = world.place("030200");
        world.refuses(bob, status);
        assert_eq!(world.tone(), Some(tone), "after {status}");
        assert_eq!(world.told(bob), ["INVITE", "ACK"]);
        assert!(world.log.last().unwrap().reason.starts_with(&status.to_string()));
        world.hang_up();
    }
    world.assert_clean();
}

#[test]
fn hanging_up_before_the_answer_cancels_even_if_the_answer_crosses() {
    let mut world = World::generic();
    let bob = world.place("030200");
    world.hang_up();
    assert_eq!(world.told(bob), ["INVITE", "CANCEL", "ACK"]);

    world.script("CANCEL", |cancel| Some(vec![cancel.response(200, "server")]));
    let carol = world.place("030300");
    world.hang_up();
    world.answers(carol);
    assert_eq!(world.told(carol), ["INVITE", "CANCEL", "ACK", "BYE"]);
    world.assert_clean();
}

#[test]
fn a_caller_who_gives_up_stops_the_bell() {
    let mut world = World::generic();
    let bob = world.called_by("030200");
    world.wait(0.3);
    world.hangs_up(bob);
    assert_eq!(world.told(bob), ["180 INVITE", "200 CANCEL", "487 INVITE"]);
    assert!(!world.is_ringing());
    world.assert_clean();
}

#[test]
fn a_lifted_handset_is_busy_and_ends_in_silence() {
    let mut world = World::generic();
    world.lift();
    let bob = world.called_by("030200");
    assert_eq!(world.told(bob), ["486 INVITE"]);
    world.wait(21.0);
    assert_eq!(world.tone(), Some(Tone::Congestion));
    world.wait(30.0);
    assert_eq!(power(world.phone().heard_lately(1000)), 0.0);
    world.hang_up();
    assert_eq!(world.code(""), Some(Tone::Dial));
}

#[test]
fn without_registration_there_is_no_dial_tone_but_emergency_calls_and_codes_work() {
    let mut world = Site::generic().build();
    world.refuse_next(usize::MAX, "REGISTER", 403, &[]);
    assert_eq!(world.code(""), Some(Tone::Congestion));
    assert_eq!(world.code("030200#"), Some(Tone::Congestion));
    assert!(world.all("INVITE").is_empty());
    assert_eq!(world.code("#43#"), Some(Tone::Positive));
    world.lift();
    let rescue = world.reach("112");
    world.answers(rescue);
    world.assert_talking(USER, rescue);
}

#[test]
fn a_rotary_telephone_places_a_call() {
    let mut world = World::generic();
    world.lift();
    world.pulse("0301928");
    world.wait(4.0);
    assert_eq!(world.last("INVITE").uri(), "sip:0301928@ngn.example");
}

#[test]
fn keys_in_a_call_go_as_events_and_leak_little_audio() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.phone().voice = None;
    for (offset, key) in "0123456789*#".chars().enumerate() {
        world.wait(0.2);
        world.party(bob).heard.clear();
        world.phone().pause(offset * 7 % 20);
        world.phone().tones(key_hz(key), 80);
        world.wait(0.3);
        let leaked = world.party(bob).heard.iter().filter(|sample| sample.abs() > 16).count();
        assert!(leaked <= 15 * 8, "{key} leaked {} ms", leaked / 8);
    }
    assert_eq!(world.party(bob).keys(), "0123456789*#");
    let events: Vec<_> =
        world.party(bob).packets.iter().filter(|packet| packet.payload_type == 101).cloned().collect();
    for event in events.chunk_by(|one, next| one.timestamp == next.timestamp) {
        assert!(event[0].marker && event[1..].iter().all(|packet| !packet.marker));
        assert_eq!(event.iter().filter(|packet| packet.payload[1] > 127).count(), 3);
    }
}

#[test]
fn n17_keys_stay_in_band_for_a_peer_without_events() {
    let mut world = World::on("netcologne");
    let bob = world.place("030200");
    world.party(bob).payload_types = vec![8];
    world.answers(bob);
    world.dial("15#");
    world.wait(0.2);
    assert_eq!(keys_in(&world.party(bob).heard, 8000), "15#");
}

/// Every packet of the event comes twice, and its end three times.
pub fn send_event(world: &mut World, who: Who, code: u8, frames: u16) {
    let timestamp = world.party(who).timestamp;
    for (frame, end) in (1..frames).map(|frame| (frame, 0)).chain([(frames, 0x80); 3]) {
        let packet = world
            .party(who)
            .packet(101, timestamp, &[&[code, end | 10][..], &(160 * frame).to_be_bytes()].concat())
            .unwrap();
        [packet.clone(), packet].into_iter().for_each(|packet| world.deliver(packet));
        world.wait(0.02);
    }
}

#[test]
fn n17_a_received_event_plays_once_and_trunk_events_do_no_harm() {
    let mut world = World::on("netcologne");
    let bob = world.call("030200");
    // The line's echo of a key must not go back as a key.
    world.phone().echo_path = vec![0.25];
    for code in [7, 7, 144, 11] {
        send_event(&mut world, bob, code, 5);
        world.wait(0.1);
    }
    world.wait(0.2);
    assert_eq!(keys_in(world.phone().heard_lately(1500), 8000), "77#");
    assert_eq!(world.party(bob).keys(), "");
    world.assert_hears(USER, &[bob]);
}

#[test]
fn keys_can_go_by_info_in_both_directions() {
    let mut world = Site::generic().account("dtmf = \"info\"").start();
    let bob = world.call("030200");
    world.dial("4#");
    world.wait(0.1);
    assert_eq!(world.all("INFO").iter().map(|info| info.sdp("Signal=").unwrap()).collect::<String>(), "4#");
    assert_eq!(keys_in(&world.party(bob).heard, 8000) + &world.party(bob).keys(), "");
    world.says(bob, |party| {
        party.request("INFO").with_body("application/dtmf-relay", "Signal=9\r\nDuration=100\r\n")
    });
    world.wait(0.3);
    assert_eq!(keys_in(world.phone().heard_lately(300), 8000), "9");
}

#[test]
fn a_call_survives_a_bad_network() {
    let mut world = World::generic();
    world.carrier.weather = Weather { loss: 0.3, duplicates: 0.3, max_delay_seconds: 0.2 };
    world.carrier.media_weather = Weather { loss: 0.0, duplicates: 0.2, max_delay_seconds: 0.08 };
    world.lift();
    world.dial("030200#");
    world.wait(8.0);
    let bob = world.latest_party();
    world.answers(bob);
    world.wait(8.0);
    world.assert_talking(USER, bob);
    world.hang_up();
    world.assert_clean();
}

#[test]
fn f17_only_the_accounts_servers_can_ring_the_telephone() {
    let mut world = Site::generic().account("trusted = [\"198.51.100.0/24\"]").start();
    let bob = world.called_by("100");
    let invite = world.party(bob).invite.clone();
    world.hangs_up(bob);
    let from = |world: &mut World, address: &str| {
        world.inject(address, invite.clone().set("Call-ID", address).to_string().as_bytes());
        world.is_ringing()
    };
    assert!(!from(&mut world, "192.0.2.66:5060"));
    assert_eq!(world.carrier.seen.last().unwrap().kind(), "403 INVITE");
    assert!(from(&mut world, "198.51.100.7:5060"));
}

#[test]
fn each_number_rings_its_lines_and_the_first_to_lift_gets_the_call() {
    let mut world = Site::generic().another_line("").another_line("number = \"+492214710002\"").start();
    let bob = world.called_by("030200");
    assert_eq!(
        [0, 1, 2].map(|line| world.at(line).state()),
        [Activity::Ringing, Activity::Ringing, Activity::Idle]
    );
    world.at(1).lift();
    assert!(!world.at(0).is_ringing());
    // A registrar names the number in To only.
    let carol = world.called_with("030300", |invite| invite.set("To", "<sip:02214710002@ngn.example>"));
    world.at(2).lift();
    world.assert_talking(Who::User(1), bob);
    world.assert_talking(Who::User(2), carol);
}

#[test]
fn two_accounts_on_one_server_keep_their_calls_apart() {
    let site = Site::generic().another_account("name = \"shop\"\nnumber = \"+492214710009\"");
    let mut world = site.another_line("account = \"shop\"").start();
    world.called_at("+492214710009", "030200", |invite| invite);
    assert_eq!([0, 1].map(|line| world.at(line).state()), [Activity::Idle, Activity::Ringing]);
    world.at(0).place("030300");
    assert!(world.last("INVITE").header("From").contains("+492214710001"));
}

#[test]
fn stopping_ends_the_calls_and_the_registration() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.shut_down();
    assert!(world.is_over(bob) && world.gateway.is_settled());
    assert_eq!(world.last("REGISTER").header("Expires"), "0");
}

#[test]
fn a_far_party_that_vanishes_is_found_out() {
    let mut world = World::generic();
    let bob = world.call("030200");
    (world.party(bob).stage, world.party(bob).talks) = (crate::world::Stage::Over, false);
    world.skip(200.0);
    assert_eq!(world.log[0].reason, "the far party has vanished");
}
