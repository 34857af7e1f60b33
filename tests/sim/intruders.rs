//! Bad input, limits, and those who have no business here.

use tipring::base::Tone;
use tipring::sip::wire::{self, Message};

use crate::centrex::refers;
use crate::registration::demand_digest;
use crate::services::BARS_0900;
use crate::support::message::Sip;
use crate::support::{conformance_data, files_in};
use crate::world::{Datagram, SERVER, Site, USER, World};

const STRANGER: &str = "192.0.2.66:5060";

fn assert_next_call_works(world: &mut World) {
    world.skip(400.0);
    let bob = world.call("030200");
    world.assert_talking(USER, bob);
    world.hang_up();
}

/// The first final response to a message from the server, or 180 if it rings. 0 stands for none.
fn treatment(bytes: &[u8]) -> u16 {
    let mut world = World::generic();
    world.carrier.status_lines = Some(Vec::new());
    world.inject(SERVER, bytes);
    world.skip(400.0);
    let status = world
        .carrier
        .status_lines
        .take()
        .unwrap()
        .iter()
        .map(|line| line[8..].parse().unwrap())
        .find(|&status| status > 100);
    assert_next_call_works(&mut world);
    status.unwrap_or(0)
}

#[test]
fn each_torture_message_gets_the_treatment_of_rfc_4475() {
    let Some(folder) = conformance_data("rfc4475") else { return };
    // We are no registrar, proxy or messenger, so 405 stands wherever the RFC expects those to act.
    // It allows baddate, badaspec and baddn to be read leniently.
    let expected: [(u16, &str); 12] = [
        (0, "noreason unreason bigcode scalarlg bcast"),
        (180, "esc01 longreq inv2543 baddate"),
        (200, "lwsdisp semiuri transports badbranch zeromf badaspec baddn"),
        (
            400,
            "badinv01 clerr ncl scalar02 quotbal ltgtruri lwsruri lwsstart trws escruri mismatch01 mismatch02 insuf multi01 mcl01",
        ),
        (405, "escnull dblreq mpart01 regbadct unksm2 regaut01 cparam01 cparam02 regescrt"),
        (406, "sdp01"),
        (415, "invut"),
        (416, "unkscm novelsc"),
        (420, "bext01"),
        (481, "wsinv"),
        (501, "intmeth esc02"),
        (505, "badvers"),
    ];
    let files = ["valid", "invalid", "semantic"].map(|kind| files_in(&folder.join(kind), "dat")).concat();
    assert_eq!(files.len(), 49);
    let mut wrong = Vec::new();
    for file in files {
        let name = file.file_stem().unwrap().to_str().unwrap();
        let wanted =
            expected.iter().find(|(_, names)| names.split(' ').any(|known| known == name)).unwrap().0;
        let status = treatment(&std::fs::read(&file).unwrap());
        wrong.extend((status != wanted).then(|| format!("{name}: {status}, not {wanted}")));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// A value of a message, by the name that an `.exp` file has for it.
fn value_of(message: &Message, name: &str) -> String {
    let fields = message.fields();
    let uri = |name| fields.addresses(name).pop().unwrap().uri.0;
    match (name, message) {
        ("method", Message::Request(request)) => request.method.to_string(),
        ("ruri", Message::Request(request)) => request.target.0.clone(),
        ("user", Message::Request(request)) => request.target.user().unwrap(),
        ("parts", Message::Request(request)) => request.content().parts.len().to_string(),
        ("status", Message::Response(response)) => response.status.to_string(),
        ("nvia", _) => fields.list("Via").len().to_string(),
        ("branch", _) => fields.top_via().unwrap().branch().unwrap(),
        ("viaport", _) => fields.top_via().unwrap().sent_by().unwrap().port.unwrap().to_string(),
        ("fromtag", _) => fields.tag("From").unwrap(),
        ("totag", _) => fields.tag("To").unwrap(),
        ("callid", _) => fields.call_id(),
        ("cseq", _) => fields.sequence().to_string(),
        ("name", _) => fields.address("From").unwrap().name.unwrap(),
        ("from", _) => fields.address("From").unwrap().uri.0,
        ("to", _) => fields.address("To").unwrap().uri.0,
        ("pai", _) => uri("P-Asserted-Identity"),
        ("contact", _) => uri("Contact"),
        ("ncontact", _) => fields.addresses("Contact").len().to_string(),
        ("nrr", _) => fields.addresses("Record-Route").len().to_string(),
        ("rr", _) => uri("Record-Route"),
        _ => {
            let value = fields.text("WWW-Authenticate").or(fields.text("Proxy-Authenticate")).unwrap();
            let challenge = sipx_sip::auth::Challenge::parse(value.as_bytes(), false).unwrap();
            match name {
                "nonce" => challenge.nonce,
                "qopauth" => challenge.qop_auth.to_string(),
                "stale" => challenge.stale.to_string(),
                "alg" => challenge.algorithm.as_str().to_lowercase().replace('-', ""),
                other => panic!("no way to read {other}"),
            }
        }
    }
}

fn assert_values(file: &std::path::Path, expected: &str) {
    let message = wire::parse(&std::fs::read(file).unwrap())
        .unwrap_or_else(|error| panic!("{}: {error:?}", file.display()));
    for (name, value) in expected.lines().filter_map(|line| line.split_once('=')) {
        assert_eq!(value_of(&message, name), value, "{name} in {}", file.display());
    }
}

#[test]
fn ordinary_forms_are_read_to_the_right_values() {
    let Some(folder) = conformance_data("sip-forms") else { return };
    let files = files_in(&folder, "dat");
    assert!(files.len() >= 36);
    files
        .iter()
        .for_each(|file| assert_values(file, &std::fs::read_to_string(file.with_extension("exp")).unwrap()));
}

#[test]
fn valid_torture_messages_are_read_to_the_right_values() {
    let Some(folder) = conformance_data("rfc4475/valid") else { return };
    let expected = [
        (
            "wsinv",
            "nvia=3\nbranch=390skdjuw\ncseq=9\nfromtag=98asjd8\ntotag=1918181833n\nname=J Rosenberg \\\"\nncontact=1\nparts=1",
        ),
        (
            "intmeth",
            "method=!interesting-Method0123456789_*+`.%indeed'~\ncseq=139122385\nfromtag=_token~1'+`*%!-.",
        ),
        ("esc01", "user=sips:user@example.com\nfromtag=938\nparts=1"),
        ("escnull", "method=REGISTER\nncontact=2\nfromtag=839923423"),
        ("esc02", "method=RE%47IST%45R\nncontact=2\nname=%Z%45"),
        ("lwsdisp", "name=caller\nfromtag=323"),
        ("longreq", "nvia=34\ncseq=3882340\nparts=1"),
        ("dblreq", "method=REGISTER\ncseq=8\nparts=0"),
        ("semiuri", "ruri=sip:user;par=u%40example.net@example.com\nfromtag=33242"),
        ("transports", "nvia=5\nbranch=z9hG4bKkdjuw"),
        ("mpart01", "method=MESSAGE\nparts=2"),
        ("unreason", "status=200\ncseq=35"),
        ("noreason", "status=100\ncseq=35"),
    ];
    assert_eq!(files_in(&folder, "dat").len(), expected.len());
    expected.iter().for_each(|(name, values)| assert_values(&folder.join(format!("{name}.dat")), values));
}

#[test]
fn a_stranger_can_neither_end_nor_take_over_a_call_nor_light_the_lamp() {
    let mut world = World::generic();
    let bob = world.take_call("030200");
    let replaces =
        format!("call0@ngn.example;to-tag={};from-tag=far0", world.last("200 INVITE").tag("To").unwrap());
    // Without our tag, which only those on the way have seen.
    let forge =
        |world: &mut World, method| world.party(bob).request(method).set("To", "<sip:x@y>;tag=guessed");
    let forgeries = [
        forge(&mut world, "BYE"),
        forge(&mut world, "REFER").with("Refer-To", "<sip:0900@x>"),
        forge(&mut world, "INVITE").set("To", "<sip:x@y>").set("Call-ID", "new").with("Replaces", replaces),
        forge(&mut world, "NOTIFY")
            .set("To", "<sip:x@y>")
            .with("Event", "message-summary")
            .with_body("application/simple-message-summary", "Messages-Waiting: yes\r\n"),
    ];
    for forgery in forgeries {
        world.inject(STRANGER, forgery.to_string().as_bytes());
        assert_eq!(world.carrier.seen.last().unwrap().status(), Some(403));
    }
    world.party(bob).talks = false;
    let to = world.party(bob).gateway_address().unwrap();
    for number in 0..100u8 {
        let bytes = [&[0x80, 8, 0, number, 0, 0, number, 0, 0, 0, 0, 1][..], &[0x2A; 160]].concat();
        world.deliver(Datagram { from: "192.0.2.66:40000".parse().unwrap(), to, bytes });
        world.wait(0.02);
    }
    assert!(world.phone().heard_lately(1500).iter().all(|&sample| sample == 0));
    world.party(bob).talks = true;
    world.assert_talking(USER, bob);
    assert!(!world.status().lines[0].message_waiting);
}

#[test]
fn a_flood_from_a_stranger_leaves_no_state_and_gets_few_answers() {
    let mut world = World::generic();
    let bob = world.take_call("030200");
    let (invite, before, journal) =
        (world.party(bob).invite.clone(), world.status(), world.gateway.journal().last_number());
    (0..2000).for_each(|number| {
        world.inject(STRANGER, invite.clone().set("Call-ID", number).to_string().as_bytes())
    });
    let after = world.status();
    assert_eq!(
        (after.transactions, after.turned_away, world.all("403 INVITE").len()),
        (before.transactions, 2000, 20)
    );
    assert_eq!((world.gateway.journal().last_number(), world.log.len()), (journal, 0));
    world.assert_talking(USER, bob);
}

#[test]
fn neither_refer_nor_3xx_reaches_a_barred_number() {
    let mut world = Site::generic().plan(BARS_0900).start();
    let targets = [
        "sip:0900123@x",
        "tel:+49-900-123",
        "sip:0049900123@x",
        "sip:499001234567@x",
        "sip:%30900123@x",
        "sip:*31*0900123@x",
        "sip:112@x",
        "sip:*21*030%23@x",
    ];
    let bob = world.call("030200");
    for target in targets {
        refers(&mut world, bob, target);
        assert_eq!(world.told(bob).last().unwrap(), "403 REFER", "{target}");
    }
    world.hang_up();
    for target in targets {
        let carol = world.place("030300");
        world.says(carol, |party| party.response(302).set("Contact", format!("<{target}>")));
        assert_eq!(world.tone(), Some(Tone::SpecialInformation), "{target}");
        world.hang_up();
    }
    assert_eq!(world.all("INVITE").len(), 1 + targets.len());
}

#[test]
fn credentials_go_only_to_the_accounts_own_servers() {
    let mut world = Site::on("netcologne").build();
    demand_digest(&mut world, "REGISTER", 401, "", "secret");
    demand_digest(&mut world, "BYE", 407, "", "secret");
    let bob = world.place("030200");
    world.answers_with(bob, |ok| ok.set("Contact", format!("<sip:{STRANGER}>")));
    world.hang_up();
    let to_stranger: Vec<_> =
        world.carrier.seen.iter().filter(|seen| seen.flow.remote.to_string() == STRANGER).collect();
    assert_eq!(to_stranger.iter().map(|seen| seen.kind()).collect::<Vec<_>>(), ["ACK", "BYE"]);
    assert!(to_stranger.iter().all(|seen| !seen.to_string().contains("Authorization")));
}

#[test]
fn names_and_numbers_from_the_network_stay_text() {
    let mut world = Site::generic().account("forward = \"bridge\"\nforward_as_caller = true").start();
    world.code("*21*030900#");
    world.called_with("x", |invite| {
        let from = "\"\u{1b}[2J\u{202e}evil\" <sip:+49%0D%0AX-Evil:%201%3E@x>;tag=far0";
        invite.set("From", from.replace('\u{1b}', "\\\u{1b}")).with("Diversion", "<sip:1%0D%0AX-Evil%3A1@x>")
    });
    assert!(world.last("INVITE").get("X-Evil").is_none());
    world.shut_down();
    assert!(
        world.log.len() == 2
            && world
                .log
                .iter()
                .all(|call| !call.to_string().contains(|c: char| c.is_control() || c == '\u{202e}'))
    );
}

#[test]
fn the_limits_hold_in_64_mib() {
    let output = std::process::Command::new("prlimit")
        .arg("--data=67108864")
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "intruders::each_limit_is_a_quick_refusal"])
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && said.contains("1 passed"),
        "{}",
        said.replace("test result", "inner result")
    );
}

#[test]
fn each_limit_is_a_quick_refusal() {
    let mut world = World::generic();
    let mut status_with =
        |change: &dyn Fn(Sip) -> Sip| world.server_sends("INVITE", change).status().unwrap();
    assert_eq!(status_with(&|invite| invite.with_sdp("v=0\r\n".repeat(14_000))), 513);
    assert_eq!(
        status_with(&|invite| (0..300).fold(invite, |invite, number| invite.with("Subject", number))),
        513
    );
    let nested = |invite| {
        (0..6).fold(invite, |inner: Sip, level| {
            let body = format!(
                "--{level}\r\nContent-Type: {}\r\n\r\n{}\r\n--{level}--\r\n",
                inner.header("Content-Type"),
                inner.body
            );
            inner.with_body(&format!("multipart/mixed;boundary={level}"), body)
        })
    };
    assert_eq!(status_with(&|invite| nested(invite.with_sdp("v=0\r\n"))), 400);

    // Calls that wait for their preconditions pile up to eight for each line, and eight more.
    let unmet = |invite: Sip| {
        Sip { body: invite.body.clone() + crate::netcologne::QOS_UNMET, ..invite }.with("Supported", "100rel")
    };
    (0..20).for_each(|_| _ = world.called_with("030200", unmet));
    assert_eq!((world.all("183 INVITE").len(), world.all("486 INVITE").len()), (16, 4));
    world.skip(100.0);

    let bob = world.place("030200");
    let forks: Vec<_> = (0..40).map(|_| world.fork_of(bob)).collect();
    forks.iter().for_each(|&fork| world.rings(fork));
    forks.iter().for_each(|&fork| world.says(fork, |party| party.request("OPTIONS")));
    assert_eq!((world.all("200 OPTIONS").len(), world.all("481 OPTIONS").len()), (16, 24));
    world.hang_up();
    assert_eq!(world.code(&"1".repeat(65)), Some(Tone::SpecialInformation));

    let mut options = world.party(bob).request("OPTIONS").set("To", "<sip:x@y>");
    for number in 0..8300 {
        options = options.set("Call-ID", number);
        world.inject(SERVER, options.to_string().as_bytes());
    }
    assert!(world.status().transactions < 8300 && world.carrier.seen.last().unwrap().kind() == "503 OPTIONS");
    assert_next_call_works(&mut world);
}
