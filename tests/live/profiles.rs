//! SIPp plays the network's side of each profile's flows. Its RTP is an echo of ours.

use tipring::base::Tone;

use crate::lab::sipp::{AUDIO, Scenario};
use crate::lab::{Gateway, Lab, USER_HZ, eventually, isolated};

const NUMBER: &str = "+492214710001";
const QOS: &str = "a=curr:qos local none\na=curr:qos remote none\na=des:qos mandatory local sendrecv\na=des:qos mandatory remote sendrecv\n";

fn reliably(number: u32) -> String {
    format!("Require: 100rel\nRSeq: {number}")
}

fn gateway(lab: &Lab, carrier: &str) -> Gateway {
    let line = format!(
        "cancel_echo = false\n{}",
        if carrier == "proximus" { "emergency_account = \"none\"" } else { "" }
    );
    lab.gateway(&format!("carrier = \"{carrier}\"\nnumber = \"{NUMBER}\"\ndomain = \"net.test\""), &line)
        .ready()
}

/// Rings, is answered, and ends with the network's BYE.
fn take_call(lab: &Lab, gateway: &Gateway, until_ringing: Scenario, patterns: &[&str]) {
    let scenario = until_ringing
        .expect("200", patterns)
        .send("ACK", 1, "", "")
        .pause(1200)
        .send("BYE", 9, "", "")
        .expect("200", &[]);
    let (phone, network) = (gateway.phone(), lab.sipp(&scenario, 1, &[]));
    phone.await_ringing();
    phone.lift();
    phone.await_hum(USER_HZ);
    network.assert_passed();
}

fn pracked(scenario: Scenario, sequence: u32) -> Scenario {
    scenario.send("PRACK", sequence, "RAck:[$RSeq] 1 INVITE", "").expect("200", &["PRACK"])
}

#[test]
fn generic_failures_have_their_tones() {
    isolated(|lab| {
        for (status, tone) in [(486, Tone::Busy), (404, Tone::SpecialInformation), (503, Tone::Congestion)] {
            let network = lab.sipp(
                &Scenario::callee(&["^INVITE sip:200@net.test "])
                    .answer(status, "net", "", "")
                    .expect("ACK", &[]),
                3,
                &[],
            );
            let gateway = gateway(lab, "generic");
            let phone = gateway.phone();
            phone.call("200#");
            phone.await_tone(tone);
            network.assert_passed();
        }
        let ringing = Scenario::callee(&[]).answer(180, "net", "", "");
        let network = lab.sipp(
            &ringing.expect("CANCEL", &[]).reply(200, "").answer(487, "net", "", "").expect("ACK", &[]),
            3,
            &[],
        );
        let gateway = gateway(lab, "generic");
        let phone = gateway.phone();
        phone.call("200#");
        phone.await_tone(Tone::Ringback);
        phone.hang_up();
        network.assert_passed();
        drop(phone);
        take_call(lab, &gateway, Scenario::caller(NUMBER, "", AUDIO).expect("180", &[]), &[]);
    });
}

#[test]
fn netcologne_a_service_code_with_forks_and_early_media() {
    isolated(|lab| {
        let mut capture = lab.capture();
        let invite = [
            r"^INVITE sip:\*21\*030900%23@net.test;user=phone ",
            "P-Early-Media: supported",
            "Route: <sip:orig@net.test;lr>",
            "Session-ID: [0-9a-f]{32}",
            "!qos",
            "!P-Asserted",
        ];
        let forked = Scenario::callee(&invite)
            .answer(180, "gone", &reliably(1), "")
            .expect("PRACK", &["tag=gone"])
            .reply(200, "")
            .answer(199, "gone", "", "");
        let early = forked
            .answer(183, "net", &(reliably(1) + "\nP-Early-Media: sendonly"), AUDIO)
            .expect("PRACK", &["RAck: 1 1 INVITE"])
            .reply(200, "");
        let network = lab.sipp(
            &early
                .pause(1500)
                .answer(200, "net", "", "")
                .expect("ACK", &[])
                .expect("BYE", &["!Reason"])
                .reply(200, ""),
            4,
            &[],
        );
        let gateway = gateway(lab, "netcologne");
        let phone = gateway.phone();
        phone.call("*21*030900#");
        phone.await_hum(USER_HZ);
        gateway.await_state("talking");
        phone.hang_up();
        network.assert_passed();
        drop(phone);
        let ringing = Scenario::caller(NUMBER, "Supported: 100rel, timer\nSession-Expires: 1800", AUDIO)
            .expect("180", &["Require: 100rel"]);
        take_call(lab, &gateway, pracked(ringing, 2), &["Session-Expires: 1800;refresher=uac"]);
        capture.assert_well_formed();
    });
}

#[test]
fn proximus_an_answer_in_the_180_and_hold() {
    isolated(|lab| {
        let invite = [
            "^INVITE sip:0470123456@net.test;user=phone ",
            r"P-Asserted-Identity: <sip:\+492214710001@net.test;user=phone>",
            "Max-Forwards: 70",
        ];
        let up = Scenario::callee(&invite)
            .answer(180, "net", &reliably(1), AUDIO)
            .expect("PRACK", &[])
            .reply(200, "")
            .answer(200, "net", "", "")
            .expect("ACK", &[]);
        let held = up
            .expect("INVITE", &["a=sendonly"])
            .reply(200, &format!("{AUDIO}a=recvonly\n"))
            .expect("ACK", &[]);
        let network = lab.sipp(
            &held
                .expect("INVITE", &["a=sendrecv"])
                .reply(200, AUDIO)
                .expect("ACK", &[])
                .send("BYE", 1, "", "")
                .expect("200", &[]),
            1,
            &[],
        );
        let gateway = gateway(lab, "proximus");
        let phone = gateway.phone();
        phone.call("0470123456");
        phone.await_hum(USER_HZ);
        phone.dial("RR");
        network.assert_passed();
        phone.hang_up();
        drop(phone);
        take_call(
            lab,
            &gateway,
            Scenario::caller(NUMBER, "Supported: 100rel", AUDIO).expect("180", &[]),
            &["RTP/AVP 8 101"],
        );
    });
}

#[test]
fn ims_preconditions_in_both_directions() {
    isolated(|lab| {
        let mut capture = lab.capture();
        let (unmet, met) = (format!("{AUDIO}{QOS}"), format!("{AUDIO}{}", QOS.replace("none", "sendrecv")));
        let invite = [
            "^INVITE sip:200;phone-context=net.test@",
            "P-Preferred-Service: urn:urn-7",
            "a=curr:qos local none",
        ];
        let reserving = Scenario::callee(&invite)
            .answer(183, "net", &reliably(1), &unmet)
            .expect("PRACK", &[])
            .reply(200, "");
        let ringing = reserving
            .expect("UPDATE", &["a=curr:qos local sendrecv"])
            .reply(200, &met)
            .answer(180, "net", &reliably(2), "")
            .expect("PRACK", &[])
            .reply(200, "");
        let network = lab.sipp(
            &ringing.answer(200, "net", "", "").expect("ACK", &[]).expect("BYE", &[]).reply(200, ""),
            4,
            &[],
        );
        let gateway = gateway(lab, "ims");
        let phone = gateway.phone();
        phone.call("200#");
        gateway.await_state("talking");
        phone.await_hum(USER_HZ);
        phone.hang_up();
        network.assert_passed();
        drop(phone);
        let progress = Scenario::caller(NUMBER, "Supported: 100rel\nRequire: precondition", &unmet)
            .expect("183", &["a=conf:qos remote sendrecv"]);
        let updated = pracked(progress, 2)
            .pause(300)
            .send("UPDATE", 3, "", &met)
            .expect("200", &["a=curr:qos remote sendrecv"]);
        take_call(lab, &gateway, pracked(updated.expect("180", &["P-Access-Network-Info"]), 4), &[]);
        capture.assert_well_formed();
    });
}

#[test]
fn centrex_transfer_by_refer() {
    isolated(|lab| {
        // One scenario serves both calls: each is held, and only the first gets the REFER.
        let up = Scenario::callee(&["P-Asserted-Identity"])
            .answer(200, "net", "P-Asserted-Identity: <sip:299@net.test>", AUDIO)
            .expect("ACK", &[]);
        let held = up
            .expect("INVITE", &["a=sendonly"])
            .reply(200, &format!("{AUDIO}a=recvonly\n"))
            .expect("ACK", &[]);
        let referred = held
            .step("<recv request=\"BYE\" optional=\"true\" next=\"bye\"/>")
            .expect("REFER", &[r"Refer-To: <sip:300@net.test;user=phone\?Replaces=", "Referred-By"]);
        let notify =
            "Event: refer\nSubscription-State: terminated;reason=noresource\nContent-Type: message/sipfrag";
        let done = referred
            .reply(202, "")
            .pause(500)
            .send("NOTIFY", 1, notify, "SIP/2.0 200 OK")
            .expect("200", &[])
            .expect("BYE", &[])
            .step("<label id=\"bye\"/>");
        let network = lab.sipp(&done.reply(200, ""), 4, &[]);
        let gateway = gateway(lab, "centrex");
        let phone = gateway.phone();
        phone.call("200#");
        eventually("the answerer is known", || gateway.says(&["status"]).contains("answered by 299"));
        phone.dial("R300#");
        phone.await_hum(USER_HZ);
        phone.dial("R4");
        network.assert_passed();
        phone.await_tone(Tone::Positive);
        phone.hang_up();
        drop(phone);
        take_call(
            lab,
            &gateway,
            Scenario::caller(NUMBER, "", AUDIO).expect("180", &[]),
            &["P-Asserted-Identity"],
        );
    });
}
