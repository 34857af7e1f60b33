//! IMS, after 3GPP TS 34.229 and TS 24.228.

use tipring::base::Tone;

use crate::dialogs::{progresses, reliably};
use crate::netcologne::QOS_UNMET;
use crate::support::message::{Sip, uri_in};
use crate::world::{Site, USER, Who, World};

const MMTEL: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";
const QOS_MET: &str = "a=curr:qos local sendrecv\r\na=curr:qos remote sendrecv\r\na=des:qos mandatory local sendrecv\r\na=des:qos mandatory remote sendrecv\r\n";

fn qos(sip: &Sip) -> Vec<&str> {
    sip.body.lines().filter(|line| line.contains(":qos")).map(|line| &line[2..]).collect()
}

#[test]
fn m1_invite_and_reinvite_meet_the_table() {
    let mut world = Site::on("ims").build();
    world.script("REGISTER", |seen| {
        Some(vec![
            seen.response(200, "server").with("Expires", 600).with("Service-Route", "<sip:scscf.example;lr>"),
        ])
    });
    let bob = world.call("4710002");
    world.dial("R");
    let [invite, reinvite] = &world.all("INVITE")[..] else { panic!() };
    assert_eq!(invite.uri(), "sip:4710002;phone-context=ngn.example@ngn.example;user=phone");
    assert_eq!(invite.all("Route"), ["<sip:192.0.2.10:5060;lr>", "<sip:scscf.example;lr>"]);
    assert_eq!(uri_in(invite.header("From")), uri_in(invite.header("P-Preferred-Identity")));
    for request in [invite, reinvite] {
        assert!(
            request.header("Contact").ends_with(MMTEL)
                && request.header("Accept-Contact").ends_with(MMTEL)
                && request.lists("Supported", "100rel")
        );
        assert_eq!(request.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mmtel");
        assert!(
            request.lists("Accept", "application/sdp") && request.lists("Accept", "application/3gpp-ims+xml")
        );
        assert_eq!(
            (request.header("P-Access-Network-Info"), request.header("Session-ID")),
            ("IEEE-802.3", invite.header("Session-ID"))
        );
    }
    assert_eq!(
        (reinvite.sequence(), reinvite.uri()),
        (invite.sequence() + 1, uri_in(&world.party(bob).contact()))
    );
}

#[test]
fn m2_emergency_calls_go_to_the_urn_with_the_location_even_unregistered() {
    let keys = "instance = \"urn:gsma:imei:90420156-025763-0\"\nlocation = { latitude = 50.94, longitude = 6.96, country = \"de\", city = \"Köln & <Deutz>\" }";
    for registered in [true, false] {
        let mut world = Site::on("ims").account(keys).build();
        world.carrier.takes_tcp = true;
        world.refuse_next(usize::from(!registered), "REGISTER", 403, &[]);
        world.lift();
        let rescue = world.reach("112");
        let invite = world.last("INVITE");
        assert_eq!(
            (invite.uri(), invite.header("To"), &invite.all("Route")[..]),
            ("urn:service:sos", "<urn:service:sos>", &["<sip:192.0.2.10:5060;lr>"][..])
        );
        assert_eq!(
            (
                invite.header("From").starts_with("\"Anonymous\""),
                invite.get("P-Preferred-Identity").is_none()
            ),
            (!registered, !registered)
        );
        assert!(
            invite.header("Via").contains(";rport")
                && invite.header("Contact").contains("+sip.instance=\"<urn:gsma:imei:90420156-025763-0>\"")
        );
        assert!(
            invite.lists("Supported", "geolocation")
                && invite.get("Require").is_none()
                && invite.header("Content-Type").starts_with("multipart/mixed")
        );
        let content_id = uri_in(invite.header("Geolocation")).strip_prefix("cid:").unwrap();
        let part = invite.body.split(&format!("Content-ID: <{content_id}>\r\n\r\n")).nth(1).unwrap();
        let document = roxmltree::Document::parse(part.split("\r\n--").next().unwrap()).unwrap();
        let text = |name: &str| {
            document
                .descendants()
                .find(|node| node.has_tag_name(name))
                .map(|node| node.text().unwrap_or_default())
        };
        assert_eq!(
            [text("pos"), text("country"), text("A3"), text("usage-rules")],
            [Some("50.94 6.96"), Some("DE"), Some("Köln & <Deutz>"), Some("")]
        );
        world.answers(rescue);
        world.assert_talking(USER, rescue);
    }
}

#[test]
fn m3_our_180_meets_its_table() {
    let mut world = World::on("ims");
    let bob = world.called_with("030200", |invite| {
        let invite = invite.with(
            "Via",
            "SIP/2.0/UDP scscf.example;branch=z9hG4bKs, SIP/2.0/UDP ue.example:6543;branch=z9hG4bKu",
        );
        invite
            .with("Record-Route", "<sip:192.0.2.10;lr>")
            .with("Record-Route", "<sip:scscf.example;lr>")
            .with("Session-ID", "abc")
            .with("Supported", "100rel")
    });
    let (invite, ringing) = (world.party(bob).invite.clone(), world.last("180 INVITE"));
    for name in ["Via", "Record-Route", "From", "Call-ID", "CSeq", "Session-ID"] {
        assert_eq!(ringing.all(name), invite.all(name));
    }
    assert!(
        ringing.header("Contact").ends_with(MMTEL)
            && ringing.lists("Require", "100rel")
            && ringing.header("RSeq").parse::<u32>().unwrap() > 0
    );
    assert_eq!(ringing.header("P-Access-Network-Info"), "IEEE-802.3");
    world.lift();
    world.hang_up();
    assert_eq!(world.last("200 INVITE").tag("To"), ringing.tag("To"));
    assert_eq!(world.last("BYE").all("Route"), invite.all("Record-Route"));
}

fn originate(world: &mut World) -> Who {
    let bob = world.place("030200");
    world.party(bob).attributes =
        QOS_UNMET.replace("none remote", "mandatory remote") + "a=conf:qos remote sendrecv\r\n";
    progresses(world, bob, |progress| reliably(progress, 1).with("Require", "precondition"));
    world.says(bob, |party| reliably(party.response(180), 2));
    bob
}

#[test]
fn m4_originating_with_preconditions_to_answer_failure_and_abandonment() {
    let mut world = World::on("ims");
    let set_up = ["INVITE", "PRACK", "UPDATE", "PRACK"];
    let bob = originate(&mut world);
    assert!(world.last("INVITE").lists("Supported", "precondition"));
    assert_eq!(
        qos(&world.last("INVITE")),
        [
            "curr:qos local none",
            "curr:qos remote none",
            "des:qos mandatory local sendrecv",
            "des:qos optional remote sendrecv"
        ]
    );
    assert_eq!(qos(&world.last("UPDATE"))[..2], ["curr:qos local sendrecv", "curr:qos remote none"]);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.says(bob, |party| party.response(200));
    world.assert_talking(USER, bob);
    assert_eq!(world.told(bob), [&set_up[..], &["ACK"]].concat());
    world.hang_up();

    let carol = originate(&mut world);
    world.refuses(carol, 486);
    assert_eq!(world.tone(), Some(Tone::Busy));
    world.hang_up();
    let dave = originate(&mut world);
    world.hang_up();
    assert_eq!(world.told(dave), [&set_up[..], &["CANCEL", "ACK"]].concat());
    world.assert_clean();
}

#[test]
fn m5_terminating_rings_only_once_the_preconditions_are_met() {
    let token = "SIP/2.0/UDP Token(a%3Bb).home1.net;branch=z9hG4bKt;tokenized-by=home1.net";
    let around = |sdp: &str, qos: &str| {
        sdp.replace("m=audio", "b=AS:25.4\r\nm=video 3400 RTP/AVP 98\r\na=rtpmap:98 H263\r\nm=audio")
            + qos
            + "m=audio 3458 RTP/AVP 8\r\n"
    };
    let mut world = World::on("ims");
    world.script("183 INVITE", |_| Some(Vec::new()));
    let bob = world.called_with("030200", |invite| {
        let invite = Sip { body: around(&invite.body, QOS_UNMET), ..invite }
            .with("Via", token)
            .with("Require", "precondition")
            .with("Supported", "100rel");
        invite.with("Record-Route", "<sip:192.0.2.10;lr>, <sip:Token(x)@home1.net;lr;tokenized-by=home1.net>")
    });
    let progress = world.last("183 INVITE");
    assert_eq!(
        (progress.all("Via")[1], progress.all("Record-Route")),
        (token, world.party(bob).invite.all("Record-Route"))
    );
    let ports: Vec<_> = progress
        .body
        .lines()
        .filter(|line| line.starts_with("m="))
        .map(|line| line.split(' ').nth(1) == Some("0"))
        .collect();
    assert_eq!(ports, [true, false, true]);
    world.says(bob, |party| {
        party
            .request("PRACK")
            .with("RAck", format!("{} 1 INVITE", progress.header("RSeq")))
            .with_sdp(around(&party.offer(), QOS_UNMET))
    });
    assert!(qos(&world.last("200 PRACK")).contains(&"conf:qos remote sendrecv") && !world.is_ringing());
    world.says(bob, |party| party.request("UPDATE").with_sdp(around(&party.offer(), QOS_MET)));
    assert_eq!(qos(&world.last("200 UPDATE")), qos(&Sip::default().with_sdp(QOS_MET)));
    assert!(world.is_ringing());
    world.lift();
    assert_eq!(
        world.told(bob),
        ["183 INVITE", "200 PRACK", "200 UPDATE", "180 INVITE", "200 PRACK", "200 INVITE"]
    );
    world.assert_talking(USER, bob);
}
