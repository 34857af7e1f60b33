//! NetCologne. The rows on registration are in `registration`, and those on timers in `dialogs`.

use tipring::base::Tone;

use crate::dialogs::{progresses, reliably};
use crate::support::message::Sip;
use crate::world::{OUR_IP, Site, USER, World};

pub const QOS_UNMET: &str = "a=curr:qos local none\r\na=curr:qos remote none\r\na=des:qos mandatory local sendrecv\r\na=des:qos none remote sendrecv\r\n";

fn netcologne() -> World {
    World::on("netcologne")
}

#[test]
fn n1_p16_codes_go_out_as_dialled() {
    let mut world = netcologne();
    for (keys, user) in [
        ("*21#", "*21%23"),
        ("*61*030900#", "*61*030900%23"),
        ("*#67#", "*%2367%23"),
        ("08#", "08%23"),
        ("*31*030200#", "*31*030200"),
    ] {
        world.lift();
        world.reach(keys);
        let invite = world.last("INVITE");
        assert_eq!(invite.uri(), format!("sip:{user}@ngn.example;user=phone"));
        assert_eq!(invite.get("Privacy"), keys.starts_with("*31").then_some("id"));
        world.hang_up();
    }
}

#[test]
fn n1_p14_the_dial_tone_follows_the_last_code_that_the_network_accepted() {
    let mut world = netcologne();
    for (code, accepted, tone) in [
        ("*21*030900#", false, Tone::Dial),
        ("*21*030900#", true, Tone::SpecialDial),
        ("#21#", false, Tone::SpecialDial),
        ("#21#", true, Tone::Dial),
    ] {
        world.lift();
        let service = world.reach(code);
        if accepted {
            world.answers(service)
        } else {
            world.refuses(service, 403)
        }
        world.hang_up();
        assert_eq!(world.code(""), Some(tone), "{code}");
    }
}

#[test]
fn n2_numbers_go_as_dialled_and_our_identity_is_global() {
    let mut world =
        Site::on("netcologne").account("number = \"0221 4710001\"\nuser = \"2214710001\"").start();
    assert_eq!(world.last("REGISTER").header("To"), "<sip:+492214710001@ngn.example>");
    world.code("4710002#");
    let invite = world.last("INVITE");
    assert_eq!(invite.uri(), "sip:4710002@ngn.example;user=phone");
    assert_eq!(invite.header("P-Preferred-Identity"), "<sip:+492214710001@ngn.example;user=phone>");
    assert!(invite.header("From").starts_with(invite.header("P-Preferred-Identity")));
    assert_eq!(world.code("12A"), Some(Tone::SpecialInformation));
    for target in ["tel:+49-221-4710001", "sip:an.alias@ngn.example"] {
        let bob = world.called_with("030200", |invite| {
            Sip { start: format!("INVITE {target} SIP/2.0"), ..invite }.set("To", format!("<{target}>"))
        });
        assert!(world.is_ringing());
        world.hangs_up(bob);
    }
}

#[test]
fn n3_provisional_responses_are_reliable_in_both_directions() {
    let mut world = netcologne();
    let bob = world.place("030200");
    assert!(world.last("INVITE").lists("Supported", "100rel"));
    // A repeat, and one that comes out of order, get no PRACK.
    [7, 7, 9, 8]
        .into_iter()
        .for_each(|number| world.says(bob, |party| reliably(party.response(180), number)));
    assert_eq!(
        world.all("PRACK").iter().map(|prack| prack.header("RAck")).collect::<Vec<_>>(),
        ["7 1 INVITE", "8 1 INVITE"]
    );
    world.hang_up();

    let mut copies = 0..;
    world.script("180 INVITE", move |_| (copies.next() < Some(2)).then(Vec::new));
    let carol = world.called_with("030300", |invite| invite.with("Supported", "100rel"));
    world.skip(10.0);
    let ringing: Vec<_> =
        world.messages_to(carol).into_iter().filter(|seen| seen.kind() == "180 INVITE").collect();
    assert_eq!((ringing.len(), ringing[0].header("Require")), (3, "100rel"));
    assert_eq!(world.told(carol), ["180 INVITE", "200 PRACK"]);
}

#[test]
fn n4_preconditions_are_answered_and_never_offered() {
    let mut world = netcologne();
    world.code("030200#");
    let invite = world.last("INVITE").to_string();
    assert!(!invite.contains("precondition") && !invite.contains("qos"));
    let bob = world.called_with("030200", |invite| {
        Sip { body: invite.body.clone() + QOS_UNMET, ..invite }.with("Supported", "100rel, precondition")
    });
    assert_eq!(world.last("183 INVITE").sdp("a=conf:"), Some("qos remote sendrecv"));
    assert!(!world.is_ringing());
    world.skip(40.0);
    assert_eq!(world.told(bob).last().unwrap(), "580 INVITE");
}

#[test]
fn n5_early_media_is_known_by_header_by_sdp_or_by_rtp() {
    let mut world = netcologne();
    let bob = world.place("030200");
    assert_eq!(world.last("INVITE").header("P-Early-Media"), "supported");
    world.party(bob).talks = true;
    progresses(&mut world, bob, |progress| reliably(progress, 1).with("P-Early-Media", "inactive"));
    world.assert_hears(USER, &[]);
    world.says(bob, |party| reliably(party.response(183), 2).with("P-Early-Media", "sendonly"));
    world.assert_talking(USER, bob);
    // The header outranks a later fork that has only SDP.
    let other = world.fork_of(bob);
    world.party(other).talks = true;
    progresses(&mut world, other, |progress| progress);
    world.assert_talking(USER, bob);
    world.hang_up();

    let carol = world.place("030300");
    world.rings(carol);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.party(carol).talks = true;
    world.assert_hears(USER, &[carol]);
    world.answers(carol);
    world.assert_talking(USER, carol);
    world.hang_up();

    let dave = world.place("030400");
    progresses(&mut world, dave, |progress| progress);
    world.wait(3.0);
    assert_eq!(world.tone(), Some(Tone::Ringback));
}

#[test]
fn n6_199_ends_one_fork_and_a_final_response_all() {
    let mut world = netcologne();
    let first = world.place("030200");
    let (second, third) = (world.fork_of(first), world.fork_of(first));
    assert!(world.last("INVITE").lists("Supported", "199"));
    for fork in [first, second] {
        progresses(&mut world, fork, |progress| reliably(progress, 1));
        world.party(fork).talks = true;
    }
    assert_eq!(
        world.all("PRACK").iter().map(|prack| prack.tag("To").unwrap()).collect::<Vec<_>>(),
        ["far0", "far1"]
    );
    world.assert_talking(USER, second);
    world.says(second, |party| party.response(199));
    world.assert_talking(USER, first);
    world.says(first, |party| party.response(199));
    world.rings(third);
    world.wait(0.1);
    assert_eq!(world.tone(), Some(Tone::Ringback));
    world.refuses(third, 486);
    assert_eq!(world.tone(), Some(Tone::Busy));
    world.assert_clean();
}

#[test]
fn n12_headers_that_must_and_must_not_be_there() {
    let mut world = Site::on("netcologne").build();
    world.script("REGISTER", |seen| {
        let ok = seen
            .response(200, "server")
            .with("Expires", 600)
            .with("Path", "<sip:p.example;lr>")
            .with("Service-Route", "<sip:orig@s1.example;lr>, <sip:s2.example;lr>");
        Some(vec![ok.with("P-Associated-URI", "<sip:alias@ngn.example>, <tel:+492214719999>")])
    });
    world.call("030200");
    world.hang_up();
    world.called_with("030300", |invite| invite.with("History-Info", "<sip:1@x>;index=1"));
    world.lift();
    let invite = world.last("INVITE");
    assert!(world.last("REGISTER").lists("Supported", "path"));
    assert_eq!(invite.all("Route"), ["<sip:orig@s1.example;lr>", "<sip:s2.example;lr>"]);
    assert_eq!(invite.header("P-Preferred-Identity"), "<sip:+492214719999@ngn.example;user=phone>");
    assert!(invite.header("User-Agent").starts_with("tipring/"));
    let session = invite.header("Session-ID");
    assert!(
        session.len() == 32
            && session.chars().all(|c| c.is_ascii_hexdigit())
            && session != world.last("REGISTER").header("Session-ID")
    );
    assert_eq!(
        [world.last("ACK"), world.last("BYE")].map(|request| request.header("Session-ID") == session),
        [true; 2]
    );
    for seen in &world.carrier.seen {
        assert!(!seen.header("Call-ID").contains(OUR_IP));
        assert!(
            ["P-Asserted-Identity", "P-Preferred-Service", "History-Info", "Geolocation", "Reason"]
                .iter()
                .all(|name| seen.get(name).is_none()),
            "{seen:?}"
        );
    }
}

#[test]
fn n13_each_method_gets_its_status() {
    let mut world = netcologne();
    for (method, status) in [
        ("OPTIONS", 200),
        ("REGISTER", 405),
        ("SUBSCRIBE", 405),
        ("MESSAGE", 405),
        ("PUBLISH", 405),
        ("DANCE", 501),
        ("BYE", 481),
        ("CANCEL", 481),
        ("NOTIFY", 489),
    ] {
        let response = world.server_sends(method, |request| request);
        assert_eq!(response.status(), Some(status), "{method}");
        assert!(![200, 405].contains(&status) || response.lists("Allow", "PRACK"));
    }
    assert_eq!(
        world.server_sends("INVITE", |invite| invite.with("Require", "timer, dance")).header("Unsupported"),
        "dance"
    );
}

pub fn multipart(invite: Sip, handling: &str) -> Sip {
    let body = format!(
        "preamble\r\n--b 1\r\nContent-Type: application/isup\r\nContent-Disposition: signal;handling={handling}\r\n\r\n\u{1}\u{2}\r\n\
         --b 1\r\ncontent-type: Application/SDP\r\n\r\n{}\r\n--b 1--\r\n",
        invite.body
    );
    invite.with_body("multipart/mixed; boundary=\"b 1\"", body)
}

#[test]
fn n14_unknown_parts_are_dropped_unless_required() {
    let mut world = netcologne();
    let bob = world.called_with("030200", |invite| multipart(invite, "required"));
    assert!(world.last_to(bob, "415 INVITE").lists("Accept", "application/sdp"));
    let carol = world.called_with("030300", |invite| multipart(invite, "optional"));
    world.lift();
    world.assert_talking(USER, carol);
}

#[test]
fn n15_n16_each_subscriber_has_one_contact_and_a_law_comes_first() {
    let mut world = Site::on("netcologne")
        .another_account("name = \"second\"\ncarrier = \"netcologne\"\nnumber = \"+492214710002\"")
        .start();
    let contacts: Vec<_> =
        world.all("REGISTER").iter().map(|register| register.all("Contact").concat()).collect();
    assert_eq!(contacts, ["<sip:+492214710001@192.0.2.1:5060>", "<sip:+492214710002@192.0.2.1:5060>"]);
    world.place("030200");
    let invite = world.last("INVITE");
    assert_eq!(
        (&invite.payload_types()[..2], invite.sdp("a=ptime:"), world.media_dscp),
        (&[8, 9][..], Some("20"), Some(46))
    );
    assert!(invite.size <= 1300);
}
