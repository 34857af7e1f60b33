//! The voice path inside whole calls: delay, echo, codecs, and a fax.

use std::path::Path;
use std::process::Command;

use tipring::dsp::g711::Law;

use crate::spandsp::Fax;
use crate::support::message::Sip;
use crate::support::signal::{dbm0, key_hz, power, sine};
use crate::support::speech::{ENGLISH, SPANISH, clips};
use crate::world::{Site, USER, Weather, Who, World};

/// From a packet's arrival to its first sample on the line, in milliseconds.
fn delay_ms(world: &mut World, who: Who) -> usize {
    world.party(who).speech.extend([[0; 160]; 30].concat().into_iter().chain([20_000; 160]));
    while world.party(who).speech.len() > 1 {
        world.step();
    }
    let is_out = |world: &mut World| world.phone().heard_lately(10).iter().any(|&sample| sample > 15_000);
    (0..100).position(|frames| (frames > 0).then(|| world.step()).is_some() & is_out(world)).unwrap() * 10
}

#[test]
fn the_buffer_is_short_follows_jitter_and_comes_back_down() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.wait(1.0);
    assert!(delay_ms(&mut world, bob) <= 30);
    world.carrier.media_weather = Weather { loss: 0.0, duplicates: 0.1, max_delay_seconds: 0.2 };
    world.wait(5.0);
    (0..20).for_each(|_| world.assert_hears(USER, &[bob]));
    let quality = world.status().lines[0].calls[0].quality.unwrap();
    assert!(quality.jitter_ms > 30.0 && quality.loss_percent < 2.0, "{quality:?}");
    world.carrier.media_weather = Weather::default();
    world.wait(10.0);
    assert!(delay_ms(&mut world, bob) <= 30);
}

#[test]
fn audio_survives_what_a_border_controller_does_to_a_stream() {
    let mut world = World::generic();
    let bob = world.call("030200");
    let changes = [
        (1, 0, 0),
        (0, 20_000, 0),
        (0, -5, 0),
        (0, 0, 1 << 30),
        (0, 0, -4000),
        (0, -3000, -900_000),
        (1, 77, 123),
        (0, 0, 37),
        (0, 0, 4000),
    ];
    for (ssrc, sequence, timestamp) in changes {
        let party = world.party(bob);
        party.ssrc += ssrc;
        (party.rtp_sequence, party.timestamp) = (
            party.rtp_sequence.wrapping_add_signed(sequence),
            party.timestamp.wrapping_add_signed(timestamp),
        );
        world.wait(0.6);
        world.assert_hears(USER, &[bob]);
        world.wait(8.0);
        assert!(delay_ms(&mut world, bob) <= 40, "after {:?}", (ssrc, sequence, timestamp));
    }
}

#[test]
fn the_peers_packet_time_is_obeyed_and_its_comfort_noise_played() {
    let mut world = World::generic();
    let bob = world.call("030200");
    for milliseconds in [10, 30, 60] {
        world.party(bob).attributes = format!("a=ptime:{milliseconds}\r\n");
        world.reinvites(bob, |invite| invite);
        world.wait(0.3);
        assert_eq!(world.party(bob).packets.last().unwrap().payload.len(), 8 * milliseconds);
    }
    let party = world.party(bob);
    party.talks = false;
    let packet = party.packet(13, party.timestamp, &[50]).unwrap();
    world.deliver(packet);
    world.wait(2.0);
    // 50 dB below a square wave at full scale.
    assert!((dbm0(power(world.phone().heard_lately(1000))) + 43.85).abs() < 1.0);
}

#[test]
fn the_far_party_hears_no_echo_and_all_of_the_near_talker() {
    for rate in [8000, 16_000] {
        let mut world = Site::generic().line(&format!("sample_rate = {rate}")).start();
        let bob = world.call("030200");
        let mut path = vec![0.0; rate / 1000 * 70];
        path.extend([0.2, 0.15, -0.1, 0.05]);
        (world.phone().echo_path, world.phone().voice) = (path, None);
        world.party(bob).speech.extend(clips(ENGLISH, 8).next().unwrap());
        world.wait(2.0);
        world.party(bob).heard.clear();
        world.wait(2.0);
        assert!(dbm0(power(&world.party(bob).heard)) < -62.0, "{rate}");
        assert!(world.status().lines[0].calls[0].quality.unwrap().echo_loss_db > Some(35));
        world.phone().voice = Some(USER.hz());
        (0..5).for_each(|_| world.assert_hears(bob, &[USER]));
    }
}

#[test]
fn digits_are_heard_over_the_echo_of_the_dial_tone() {
    for country in ["de", "us"] {
        let mut world = Site::generic().country(country).start();
        (world.phone().echo_path, world.phone().voice) = (vec![0.5], None);
        world.lift();
        world.wait(0.3);
        let quiet = |index| key_hz('7').map(|hz| sine(hz, -32.0, 8000, index)).iter().sum::<f64>() as i16;
        world.phone().speech.extend((0..360).map(quiet));
        world.wait(0.1);
        world.reach("00#");
        assert_eq!(world.last("INVITE").uri(), "sip:700@ngn.example");
    }
}

#[test]
fn f26_only_real_digits_become_events() {
    let mut world = World::generic();
    let bob = world.call("030200");
    world.phone().speech.extend(clips(SPANISH, 5).take(6).flatten());
    world.wait(30.0);
    for milliseconds in [20, 50] {
        for key in "159#".chars() {
            world.phone().pause(83);
            world.phone().tones(key_hz(key), milliseconds);
        }
    }
    world.wait(1.5);
    assert_eq!(world.party(bob).keys(), "159#");
}

/// A fine page of one bit a pixel, and its rows.
fn write_page(path: &Path) -> Vec<u8> {
    let rows: Vec<u8> = (0..216 * 120usize)
        .map(|index| if (index % 216 / 9 + index / 1512) % 3 == 0 { (index / 648) as u8 } else { 0 })
        .collect();
    let plain = path.with_extension("pbm");
    std::fs::write(&plain, [b"P4\n1728 120\n", &rows[..]].concat()).unwrap();
    assert!(
        Command::new("ppm2tiff")
            .args(["-c", "none", "-R", "200"])
            .args([&plain, path])
            .status()
            .unwrap()
            .success()
    );
    for (tag, value) in [("282", "204"), ("283", "196")] {
        assert!(Command::new("tiffset").args(["-s", tag, value]).arg(path).status().unwrap().success());
    }
    rows
}

#[test]
fn n18_f27_a_fax_arrives_identical_through_a_codec_change_and_a_refresh() {
    for v152 in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let [sent, received, plain] =
            ["sent.tif", "received.tif", "plain.tif"].map(|name| folder.path().join(name));
        let rows = write_page(&sent);
        let mut world = World::on("netcologne");
        let bob = world.place("030200");
        assert_eq!(
            (world.last("INVITE").sdp("a=gpmd:"), world.last("INVITE").sdp("m=image")),
            (Some("98 vbd=yes"), None)
        );
        world.party(bob).payload_types = if v152 { vec![8, 98, 101] } else { vec![9, 101] };
        world.party(bob).attributes = "a=rtpmap:98 PCMA/8000\r\na=gpmd:98 vbd=yes\r\n".to_owned();
        world.answers(bob);
        world.script("INVITE", |invite| {
            assert_eq!(invite.payload_types()[0], 8);
            None
        });
        (world.phone().voice, world.phone().echo_path) = (None, vec![0.0, 0.1, 0.05]);
        let (mut near, mut far) = (Fax::new(true, &sent), Fax::new(false, &received));
        for packet in 0..3000 {
            if near.result().and(far.result()).is_some() {
                break;
            }
            let party = world.party(bob);
            let is_wide = party.rate() == 16_000;
            party
                .speech
                .extend(far.speak(160).into_iter().flat_map(|sample| vec![sample; 1 + usize::from(is_wide)]));
            let payloads: Vec<_> =
                party.packets.drain(..).filter(|packet| packet.payload_type != 9).collect();
            for packet in payloads {
                let mut samples = vec![0; packet.payload.len()];
                Law::A.decode(&packet.payload, &mut samples);
                far.hear(&samples);
            }
            world.phone().speech.extend(near.speak(160));
            world.wait(0.02);
            near.hear(world.phone().heard_lately(20));
            if world
                .party(bob)
                .theirs
                .as_ref()
                .is_some_and(|sdp: &Sip| is_wide && !sdp.payload_types().contains(&9))
            {
                world.party(bob).payload_types = vec![8, 101];
                world.reinvites(bob, |invite| invite);
            } else if packet % 150 == 149 {
                world.reinvites(bob, |invite| invite);
            }
        }
        assert_eq!((near.result(), far.result()), (Some(0), Some(0)));
        assert_eq!(world.party(bob).packets.last().unwrap().payload_type, if v152 { 98 } else { 8 });
        assert!(
            Command::new("tiffcp")
                .args(["-c", "none", "-f", "msb2lsb", "-r", "1000"])
                .args([&received, &plain])
                .status()
                .unwrap()
                .success()
        );
        assert!(std::fs::read(plain).unwrap().windows(rows.len()).any(|window| window == rows));
    }
}

#[test]
fn phase_reversals_switch_the_canceller_off() {
    for reversals in [false, true] {
        let mut world = World::generic();
        let bob = world.call("030200");
        (world.phone().voice, world.phone().echo_path) = (None, vec![0.3]);
        let sign = |index: u64| if reversals && index / 3600 % 2 == 1 { -1.0 } else { 1.0 };
        world
            .party(bob)
            .speech
            .extend((0..24_000).map(|index| (sign(index) * sine(2110.0, -12.0, 8000, index)) as i16));
        world.wait(2.0);
        let echo = dbm0(power(&world.listen(&[bob])[0].0));
        assert!(world.status().lines[0].calls[0].data);
        assert!(if reversals { (echo + 22.5).abs() < 1.0 } else { echo < -50.0 }, "{echo}");
    }
}
