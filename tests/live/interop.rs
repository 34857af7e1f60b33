//! Calls with baresip through Kamailio.

use std::process::Command;

use rustix::process::Signal;
use tipring::base::Tone;

use crate::lab::{Baresip, Gateway, Lab, Phone, TIPRING, USER_HZ, eventually, isolated, sleep};
use crate::support::signal::level_at;
use crate::support::telephone::VOICE_DBM0;

pub const BOB_HZ: f64 = 700.0;
const CAROL_HZ: f64 = 1100.0;

/// Ends the call that is up, and checks each side's hum at the other.
pub fn assert_both_hear(phone: &Phone, bob: &mut Baresip) {
    phone.await_hum(BOB_HZ);
    sleep(1.0);
    phone.hang_up();
    let level = bob.heard(USER_HZ);
    assert!((level - VOICE_DBM0).abs() < 3.0, "baresip heard {level} dBm0");
}

fn call_both_ways(gateway: &Gateway, bob: &mut Baresip) {
    let phone = gateway.phone();
    phone.call("200#");
    assert_both_hear(&phone, bob);
    bob.command("dial", "sip:100@127.0.0.1");
    phone.await_ringing();
    phone.lift();
    assert_both_hear(&phone, bob);
}

#[test]
fn calls_in_both_directions_with_keys_and_an_orderly_stop() {
    isolated(|lab| {
        let (mut capture, _kamailio) = (lab.capture(), lab.kamailio(5060, None));
        let (mut bob, mut gateway) =
            (lab.baresip(200, BOB_HZ, "PCMA", ""), lab.gateway("dscp_signalling = 48", "").ready());
        assert_eq!(gateway.status()["accounts"][0]["registered"], true);
        call_both_ways(&gateway, &mut bob);
        let phone = gateway.phone();
        phone.call("200#");
        phone.await_hum(BOB_HZ);
        phone.dial("7");
        bob.await_event("CALL_DTMF_START");
        bob.await_event("\"param\":\"7\"");
        bob.command("sndcode", "4");
        eventually("the key sounds", || {
            crate::support::signal::keys_in(phone.set().heard_lately(1000), 8000) == "4"
        });
        sleep(4.0);
        bob.command("hangup", "");
        phone.await_tone(Tone::Busy);

        gateway.process.signal(Signal::TERM);
        assert!(gateway.process.wait().success());
        bob.command("dial", "sip:100@127.0.0.1");
        bob.await_event("404 Nobody There");
        capture.assert_well_formed();
        for (filter, dscp) in [
            ("sip && udp.srcport == 5062", "48"),
            ("rtp && udp.srcport < 32768", "46"),
            ("rtcp.pt == 200 && udp.srcport < 32768", "46"),
        ] {
            let marks = capture.fields(filter, "ip.dsfield.dscp");
            assert!(!marks.is_empty() && marks.iter().all(|mark| mark == dscp), "{filter}: {marks:?}");
        }
    });
}

#[test]
fn every_codec_and_srtp_work_with_baresip() {
    isolated(|lab| {
        let _kamailio = lab.kamailio(5060, None);
        for (ours, theirs, options) in [
            ("pcmu", "PCMU", ""),
            ("g722", "G722/16000/1", ""),
            ("opus", "opus/48000/1", ""),
            ("pcma", "PCMA", ";mediaenc=srtp-mand"),
        ] {
            let srtp = if options.is_empty() { "off" } else { "required" };
            let mut gateway = lab.gateway(&format!("codecs = [\"{ours}\"]\nsrtp = \"{srtp}\""), "").ready();
            let mut bob = lab.baresip(200, BOB_HZ, theirs, options);
            call_both_ways(&gateway, &mut bob);
            assert!(gateway.says(&["calls", "--json"]).contains(&format!("\"codec\": \"{ours}\"")));
            bob.command("quit", "");
            gateway.process.signal(Signal::TERM);
            gateway.process.wait();
            sleep(0.3);
            std::fs::remove_file(lab.path("baresip-200.log")).unwrap();
        }
    });
}

#[test]
fn a_conference_with_two_baresips_of_which_one_has_waited() {
    isolated(|lab| {
        let (mut capture, _kamailio) = (lab.capture(), lab.kamailio(5060, None));
        let (mut bob, mut carol) =
            (lab.baresip(200, BOB_HZ, "PCMA", ""), lab.baresip(300, CAROL_HZ, "PCMA", ""));
        let gateway = lab.gateway("", "").ready();
        let phone = gateway.phone();
        phone.call("200#");
        phone.await_hum(BOB_HZ);
        carol.command("dial", "sip:100@127.0.0.1");
        phone.await_tone(Tone::CallWaiting);
        phone.dial("R2");
        phone.await_hum(CAROL_HZ);
        assert!(phone.level(BOB_HZ) < -45.0);
        phone.dial("R3");
        eventually("the user hears both", || phone.level(BOB_HZ).min(phone.level(CAROL_HZ)) > -21.0);
        sleep(2.0);
        phone.hang_up();
        [&mut bob, &mut carol].into_iter().for_each(|party| party.await_event("CALL_CLOSED"));
        for (user, own, other) in [(200, BOB_HZ, CAROL_HZ), (300, CAROL_HZ, BOB_HZ)] {
            let sent = capture.audio_to(user);
            let [user, own, other] =
                [USER_HZ, own, other].map(|hz| level_at(&sent[sent.len() - 14_000..][..8000], hz, 8000));
            assert!(user > -21.0 && other > -24.0 && own < -45.0, "{user} {own} {other}");
        }
        capture.assert_well_formed();
    });
}

#[test]
fn tcp_tls_and_ipv6_carry_calls() {
    isolated(|lab| {
        let authority = lab.certificate("authority", None);
        lab.certificate("server", Some(("sip.test", "authority")));
        let _kamailio = lab.kamailio(5060, Some("server"));
        let mut bob = lab.baresip(200, BOB_HZ, "PCMA", "");
        let tls = format!(
            "transport = \"tls\"\ndomain = \"sip.test\"\nproxy = \"127.0.0.1:5061\"\nca_file = \"{authority}\""
        );
        for account in ["transport = \"tcp\"", &tls] {
            let mut gateway = lab.gateway(account, "").ready();
            call_both_ways(&gateway, &mut bob);
            gateway.process.signal(Signal::TERM);
            gateway.process.wait();
        }
        // baresip has no IPv6 here, so a second line takes the call.
        let second = "[[line]]\nname = \"shop\"\naccount = \"home\"\ndriver = \"virtual\"\nsocket = \"shop\"";
        lab.configure(
            "listen = \"[::]:5062\"",
            "proxy = \"[::1]:5060\"\ndomain = \"sip.test\"\ninternal_calls = \"network\"",
            second,
        );
        let gateway = lab.start_gateway(&mut Command::new(TIPRING)).ready();
        let (hall, shop) = (gateway.phone(), Phone::plug_in(&lab.path("shop")));
        shop.set().voice = Some(BOB_HZ);
        hall.call("100#");
        shop.await_ringing();
        shop.lift();
        hall.await_hum(BOB_HZ);
        assert!(gateway.says(&["trace", "--full"]).contains("c=IN IP6 ::1"));
    });
}

#[test]
fn a_certificate_from_another_authority_or_for_another_name_is_refused() {
    isolated(|lab: &Lab| {
        let [ours, other] = ["authority", "other"].map(|name| lab.certificate(name, None));
        lab.certificate("server", Some(("sip.test", "authority")));
        let _kamailio = lab.kamailio(5060, Some("server"));
        for (authority, domain, complaint) in
            [(&other, "sip.test", "UnknownIssuer"), (&ours, "other.test", "not valid for name")]
        {
            let gateway = lab.gateway(&format!("transport = \"tls\"\ndomain = \"{domain}\"\nproxy = \"127.0.0.1:5061\"\nca_file = \"{authority}\""), "");
            eventually(complaint, || gateway.says(&["status"]).contains(complaint));
            assert_eq!(gateway.status()["accounts"][0]["registered"], false);
        }
    });
}

#[test]
fn n8_failover_between_two_kamailios_through_dnsmasq() {
    isolated(|lab| {
        let _dnsmasq = lab.dnsmasq(&[
            "--naptr-record=sip.test,10,10,S,SIP+D2U,,_service.sip.test",
            "--srv-host=_service.sip.test,edge.test,5080,10",
            "--srv-host=_service.sip.test,edge.test,5060,20",
            "--host-record=edge.test,127.0.0.1",
        ]);
        let (first, _second) = (lab.kamailio(5080, None), lab.kamailio(5060, None));
        let mut bob = lab.baresip(200, BOB_HZ, "PCMA", "");
        lab.configure(
            "dns = \"127.0.0.1:5353\"",
            "carrier = \"netcologne\"\ndomain = \"sip.test\"\n# proxy",
            "",
        );
        let gateway = lab.start_gateway(&mut Command::new(TIPRING)).ready();
        assert_eq!(gateway.status()["accounts"][0]["server"], "127.0.0.1:5080 (UDP)");
        drop(first);
        // The second takes calls only from those who have registered with it.
        let phone = gateway.phone();
        phone.call("200#");
        assert_both_hear(&phone, &mut bob);
        assert_eq!(gateway.status()["accounts"][0]["server"], "127.0.0.1:5060 (UDP)");
    });
}
