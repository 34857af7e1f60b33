//! What the line signals: caller ID, message waiting, polarity, loop drop, distinctive ringing.
//! spandsp decodes the audio.

use tipring::base::Tone;

use crate::spandsp::{Modem, caller_id};
use crate::support::message::Sip;
use crate::support::signal::{key_hz, keys_in, level_at, runs};
use crate::world::{Site, USER, World};

const LAMP_ON: [u8; 5] = [0x82, 3, 0x0B, 1, 0xFF];

/// The parameters of a call set-up message, as `tag=text`.
fn parameters(message: &[u8]) -> Vec<String> {
    let (mut rest, mut found) = (&message[2..], Vec::new());
    assert_eq!(message[..2], [0x80, rest.len() as u8]);
    while let [tag, length, tail @ ..] = rest {
        let (value, after) = tail.split_at((*length).into());
        found.push(format!("{tag:02X}={}", String::from_utf8_lossy(value)));
        rest = after;
    }
    found
}

pub fn shown(world: &mut World, modem: Modem, number: &str, change: impl FnOnce(Sip) -> Sip) -> Vec<String> {
    let caller = world.called_with(number, change);
    world.wait(4.0);
    world.hangs_up(caller);
    match &caller_id(modem, world.phone().heard_lately(4000))[..] {
        [message] => parameters(message),
        other => panic!("{} messages", other.len()),
    }
}

fn summary(world: &mut World, waiting: &str) -> Sip {
    let body = format!("Messages-Waiting: {waiting}\r\nVoice-Message: 1/0\r\n");
    world.server_sends("NOTIFY", |notify| {
        notify.with("Event", "message-summary").with_body("application/simple-message-summary", body)
    })
}

#[test]
fn f24_c2_the_display_gets_the_number_as_dialled_or_the_reason_for_none() {
    let mut world = World::generic();
    let asserted = "\"Zoë Müller\" <sip:alias@ngn.example>, <tel:+49-40-123>";
    let cases: [(_, &[_], &[_]); _] = [
        ("+493023125000", &[], &["02=03023125000"]),
        ("+3227979380", &[], &["02=003227979380"]),
        ("030200", &[("P-Asserted-Identity", asserted)], &["02=040123", "07=Zoe Mueller"]),
        ("030200", &[("P-Asserted-Identity", asserted), ("Privacy", "id")], &["04=P"]),
        ("030200", &[("Privacy", "user")], &["04=P"]),
        ("030200", &[("Privacy", "session; header")], &["04=P"]),
        ("030200", &[("Privacy", "none")], &["02=030200"]),
        ("anonymous", &[("P-Asserted-Identity", asserted)], &["04=P"]),
        ("unavailable", &[], &["04=O"]),
    ];
    for (from, headers, expected) in cases {
        let shown = shown(&mut world, Modem::V23, from, |invite| {
            headers.iter().fold(invite, |invite, (name, value)| invite.with(name, value))
        });
        assert_eq!(shown[0], "01=12200615");
        assert_eq!(shown[1..], *expected, "{from} {headers:?}");
    }
}

/// What the line does until its data has passed, in order: `ring`, `reverse`, `alert`, `data`.
fn signals(world: &mut World) -> Vec<(&'static str, usize)> {
    world.called_by("+3227979380");
    world.wait(6.0);
    let phone = world.phone();
    let frames = phone.drives_lately(6000).iter().zip(phone.heard_lately(6000).chunks(80));
    let name = |(drive, samples): (&tipring_hal::Drive, &[i16])| match samples
        .iter()
        .any(|sample| sample.abs() > 300)
    {
        _ if drive.ringing => "ring",
        true if level_at(samples, 2750.0, 8000) > -17.0 => "alert",
        true => "data",
        false if drive.reversed => "reverse",
        false => "pause",
    };
    runs(&frames.map(name).collect::<Vec<_>>())
        .into_iter()
        .map(|(what, frames)| (what, 10 * frames))
        .collect()
}

#[test]
fn f24_each_country_sends_it_in_its_own_way() {
    let cases: [(&str, Modem, &str, &[&str]); 4] = [
        ("de", Modem::V23, "02=003227979380", &["ring", "pause", "data", "pause", "ring"]),
        ("us", Modem::Bell202, "02=0113227979380", &["ring", "pause", "data", "pause"]),
        ("gb", Modem::V23, "02=003227979380", &["reverse", "alert", "reverse", "data", "reverse", "ring"]),
        ("fr", Modem::V23, "02=003227979380", &["ring", "pause", "data", "pause", "ring"]),
    ];
    for (country, modem, number, order) in cases {
        let mut world = Site::generic().country(country).start();
        let signals = signals(&mut world);
        assert!(signals.iter().map(|(what, _)| what).take(order.len()).eq(order), "{country}: {signals:?}");
        assert!(signals[0].0 != "ring" || (500..=800).contains(&signals[1].1), "{country}: {signals:?}");
        assert_eq!(parameters(&caller_id(modem, world.phone().heard_lately(6000))[0])[1], number);
    }
    for (country, keys) in [("be", "A027979380C"), ("nl", "A003227979380C")] {
        let mut world = Site::generic().country(country).start();
        assert_eq!(signals(&mut world)[0].0, "reverse");
        assert_eq!(keys_in(world.phone().heard_lately(6000), 8000), keys);
    }
    let mut world = Site::generic().line("caller_id_timing = \"after-alert-tone\"").start();
    assert_eq!(signals(&mut world)[0], ("alert", 100));
}

#[test]
fn a_waiting_caller_is_shown_only_to_a_telephone_that_answers_the_alert() {
    for answers in [true, false] {
        let mut world = World::generic();
        let bob = world.call("030200");
        world.called_by("+4940300");
        let alert_is_on = |world: &mut World| {
            world.step();
            level_at(world.phone().heard_lately(10), 2130.0, 8000) > -17.0
        };
        assert!((0..100).any(|_| alert_is_on(&mut world)) && (0..10).any(|_| !alert_is_on(&mut world)));
        world.phone().pause(50);
        world.phone().tones(key_hz('D'), if answers { 60 } else { 0 });
        world.wait(1.0);
        let messages = caller_id(Modem::V23, world.phone().heard_lately(1000));
        assert_eq!(
            messages.iter().map(|message| parameters(message).remove(1)).collect::<Vec<_>>(),
            &["02=040300"][..usize::from(answers)]
        );
        assert_eq!(keys_in(&world.party(bob).heard, 8000) + &world.party(bob).keys(), "");
        world.assert_hears(bob, &[USER]);
    }
}

#[test]
fn n14_a_message_lights_the_lamp_and_stutters_the_dial_tone() {
    let mut world = World::on("netcologne");
    let response = world.notifies(
        "message-summary",
        "active;expires=600",
        "application/simple-message-summary",
        "Messages-Waiting: yes\r\n",
    );
    assert_eq!(response.status(), Some(200));
    world.wait(3.0);
    assert_eq!(caller_id(Modem::V23, world.phone().heard_lately(3000)), [LAMP_ON]);
    assert!(world.phone().ringing_lately(3000).is_empty());
    assert_eq!(world.code(""), Some(Tone::StutterDial));
    assert_eq!(summary(&mut world, "no").status(), Some(200));
    world.wait(3.0);
    assert_eq!(caller_id(Modem::V23, world.phone().heard_lately(3000)), [[0x82, 3, 0x0B, 1, 0]]);
    assert_eq!(world.code(""), Some(Tone::Dial));
    world.skip(600.0);
    assert!(world.last("SUBSCRIBE").tag("To").is_some(), "the subscription was not renewed");
}

#[test]
fn f25_the_lamp_message_waits_for_the_handset() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.hangs_up(bob);
    summary(&mut world, "yes");
    world.wait(5.0);
    assert!(caller_id(Modem::V23, world.phone().heard_lately(5000)).is_empty());
    world.hang_up();
    world.wait(3.0);
    assert_eq!(caller_id(Modem::V23, world.phone().heard_lately(3000)), [LAMP_ON]);
}

#[test]
fn polarity_reversal_and_loop_drop_are_options() {
    for on in [true, false] {
        let mut world = Site::generic().line(&format!("reverse_on_answer = {on}\ndrop_loop = {on}")).start();
        let bob = world.call("030200");
        assert!(!world.phone().drives_lately(10)[0].reversed);
        world.wait(0.1);
        assert_eq!(world.phone().drives_lately(10)[0].reversed, on);
        world.hangs_up(bob);
        // The loop current stops with the feed, and that is no hanging up.
        world.phone().open_loop(if on { 800 } else { 0 });
        world.wait(1.0);
        let drives = world.phone().drives_lately(1000);
        assert_eq!(drives.iter().filter(|drive| drive.feed_cut).count(), if on { 80 } else { 0 });
        assert!(drives.iter().all(|drive| !drive.reversed));
        assert_eq!(world.tone(), Some(Tone::Busy));
    }
}

#[test]
fn alert_info_selects_the_ringing() {
    for (alert, cadence) in [
        ("<http://127.0.0.1/Bellcore-dr2>", [800, 400, 800, 4000]),
        ("<urn:alert:source:internal>", [300, 300, 300, 3100]),
        ("<x:y>", [1000, 4000, 1000, 4000]),
    ] {
        let mut world = World::generic();
        world.called_with("030200", |invite| invite.with("Alert-Info", alert));
        world.wait(10.5);
        assert_eq!(world.phone().ringing_lately(10_500)[..4], cadence);
    }
}
