//! Registration, digest, server location and recovery.

use md5::Md5;
use sha2::{Digest, Sha256};
use tipring::base::Tone;
use tipring::sip::{Input, Record, RecordKind, Transport};

use crate::support::message::{Sip, param, uri_in};
use crate::world::{Seen, Site, USER, World};

pub const A: &str = "192.0.2.11:5060";
pub const B: &str = "192.0.2.12:5070";

fn address(ip: &str) -> Record {
    Record::Address(ip.parse().unwrap())
}

fn srv(priority: u16, weight: u16, port: u16, target: &str) -> Record {
    Record::Srv { priority, weight, port, target: format!("{target}.") }
}

/// Located through SRV, with A preferred to B.
pub fn with_two_servers(site: Site) -> World {
    let mut world = site.account("proxy").build();
    world.carrier.zone = vec![
        ("_sip._udp.ngn.example", srv(20, 0, 5070, "b.other.example")),
        ("_sip._udp.ngn.example", srv(10, 0, 5060, "a.other.example")),
        ("a.other.example", address("192.0.2.11")),
        ("b.other.example", address("192.0.2.12")),
    ];
    world
}

fn servers_of(messages: &[Seen]) -> Vec<String> {
    messages.iter().map(|seen| seen.flow.remote.to_string()).collect()
}

fn gaps(messages: &[Seen]) -> Vec<f64> {
    messages.windows(2).map(|pair| pair[1].at - pair[0].at).collect()
}

/// RFC 7616 3.4.1.
pub fn is_signed(request: &Sip, header: &str, nonce: &str, password: &str) -> bool {
    let Some(value) = request.get(header) else { return false };
    let field = |name: &str| {
        value
            .split(", ")
            .find_map(|part| part.trim_start_matches("Digest ").strip_prefix(name)?.strip_prefix('='))
            .unwrap_or_default()
            .trim_matches('"')
    };
    let hash = |text: String| {
        let bytes = if field("algorithm") == "SHA-256" {
            Sha256::digest(text).to_vec()
        } else {
            Md5::digest(text).to_vec()
        };
        bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
    };
    let counted = if field("qop").is_empty() {
        String::new()
    } else {
        format!("{}:{}:auth:", field("nc"), field("cnonce"))
    };
    let (secret, target) = (
        hash(format!("{}:ngn:{password}", field("username"))),
        hash(format!("{}:{}", request.method(), request.uri())),
    );
    field("response") == hash(format!("{secret}:{nonce}:{counted}{target}"))
}

/// Challenges requests of this method until they are signed with the nonce of the server that they go to.
pub fn demand_digest(
    world: &mut World,
    method: &str,
    status: u16,
    more: &'static str,
    password: &'static str,
) {
    let (question, answer) = if status == 401 {
        ("WWW-Authenticate", "Authorization")
    } else {
        ("Proxy-Authenticate", "Proxy-Authorization")
    };
    world.script(method, move |seen| {
        let nonce = format!("n{}", seen.flow.remote.port());
        let challenge = seen
            .response(status, "server")
            .with(question, format!("Digest realm=\"ngn\", nonce=\"{nonce}\"{more}"));
        (!is_signed(seen, answer, &nonce, password)).then(|| vec![challenge])
    });
}

#[test]
fn n9_digest_works_with_401_and_407_and_every_algorithm() {
    for (status, more) in [
        (401, ""),
        (407, ", qop=\"auth,auth-int\""),
        (401, ", algorithm=SHA-256, qop=\"auth\", opaque=\"o\""),
    ] {
        let mut world = Site::generic().build();
        for method in ["REGISTER", "INVITE", "BYE"] {
            demand_digest(&mut world, method, status, more, "secret");
        }
        let bob = world.call("030200");
        world.assert_talking(USER, bob);
        world.hang_up();
        assert!(world.is_registered() && world.is_over(bob));
        world.shut_down();
        assert_eq!(
            world.all("REGISTER").iter().map(|register| register.sequence()).collect::<Vec<_>>(),
            [1, 2, 3]
        );
    }
}

#[test]
fn n9_a_nonce_is_reused_until_authentication_info_names_the_next() {
    let mut world = Site::on("netcologne").build();
    demand_digest(&mut world, "REGISTER", 401, ", qop=\"auth\"", "secret");
    let bob = world.call("030200");
    world.hang_up();
    for request in [world.last("INVITE"), world.last_to(bob, "BYE")] {
        assert!(is_signed(&request, "Proxy-Authorization", "n5060", "secret"), "{request:?}");
    }
    world.script("REGISTER", |seen| {
        Some(vec![
            seen.response(200, "server")
                .with("Expires", 600)
                .with("Authentication-Info", "qop=auth, nextnonce=\"later\""),
        ])
    });
    world.skip(601.0);
    let registers = world.all("REGISTER");
    assert!(
        is_signed(&registers[2], "Authorization", "n5060", "secret")
            && is_signed(&registers[3], "Authorization", "later", "secret")
    );
    assert_eq!(param(registers[3].header("Authorization"), "nc"), Some("00000001"));
}

#[test]
fn a_registration_is_refreshed_in_time_and_423_is_obeyed() {
    let mut world = Site::generic().build();
    world.refuse_next(1, "REGISTER", 423, &[("Min-Expires", "900")]);
    world.carrier.grants_seconds = Some(100);
    world.skip(220.0);
    let registers = world.all("REGISTER");
    assert_eq!(registers[1].header("Expires"), "900");
    assert!(gaps(&registers[1..]).iter().all(|gap| (gap - 50.0).abs() < 0.1) && registers.len() == 6);
    assert!(registers.iter().all(|register| register.header("Call-ID") == registers[0].header("Call-ID")));
}

#[test]
fn n8_f8_naptr_srv_and_address_records_lead_to_the_server() {
    let mut world = with_two_servers(Site::generic().account("password = \"\""));
    demand_digest(&mut world, "REGISTER", 401, "", "");
    world.wait(0.1);
    assert!(world.is_registered());
    assert_eq!(servers_of(&world.all("REGISTER")), [A, A]);

    let mut world = Site::on("netcologne").account("proxy").build();
    let naptr = |order, service: &str, replacement: &str| Record::Naptr {
        order,
        preference: 0,
        service: service.into(),
        replacement: replacement.into(),
    };
    world.carrier.takes_tcp = true;
    world.carrier.zone = vec![
        ("ngn.example", naptr(20, "SIP+D2U", "udp.example.")),
        ("ngn.example", naptr(10, "SIP+D2T", "tcp.example.")),
        ("tcp.example", srv(0, 0, 5070, "b.example")),
        ("b.example", address("192.0.2.12")),
        ("b.example", address("2001:db8::12")),
    ];
    world.wait(0.1);
    let flow = world.last("REGISTER").flow;
    assert_eq!((flow.transport, flow.remote.to_string().as_str()), (Transport::Tcp, B));
    assert!(world.carrier.questions.iter().all(|(_, question)| question.kind != RecordKind::Aaaa));

    let mut world = Site::generic().account("proxy").build();
    world.carrier.our_address = "[2001:db8::1]:5060".parse().unwrap();
    world.carrier.zone = vec![("ngn.example", address("2001:db8::12"))];
    world.place("030200");
    assert_eq!(world.last("INVITE").sdp("c="), Some("IN IP6 2001:db8::1"));
    assert_eq!(world.last("INVITE").header("Contact"), "<sip:+492214710001@[2001:db8::1]:5060>");
}

#[test]
fn n8_weight_decides_among_equal_priorities() {
    let chose_b = (0..200).filter(|&seed| {
        let mut world = Site::generic().account("proxy").build_with_seed(seed);
        let records = [srv(1, 25, 5060, "a.example"), srv(1, 75, 5070, "a.example")]
            .map(|record| ("_sip._udp.ngn.example", record));
        world.carrier.zone = [&records[..], &[("a.example", address("192.0.2.12"))]].concat();
        world.step();
        world.last("REGISTER").flow.remote.port() == 5070
    });
    assert!((130..=170).contains(&chose_b.count()));
}

#[test]
fn n8_srv_is_consulted_before_each_register_within_its_ttl_and_outlives_an_outage() {
    let mut world = with_two_servers(Site::on("netcologne"));
    (world.carrier.grants_seconds, world.carrier.ttl) = (Some(80), std::time::Duration::from_secs(60));
    world.skip(50.0);
    world.carrier.zone[0].1 = srv(5, 0, 5070, "b.other.example");
    world.skip(40.0);
    world.carrier.dns_is_down = true;
    world.skip(100.0);
    assert_eq!(servers_of(&world.all("REGISTER")), [A, A, B, B, B]);
    let asked =
        world.carrier.questions.iter().filter(|(_, question)| question.name == "_sip._udp.ngn.example");
    assert_eq!(asked.map(|(at, _)| at.round()).collect::<Vec<_>>(), [0.0, 80.0, 160.0]);
}

#[test]
fn n8_503_305_and_silence_move_on() {
    for status in [503, 305, 0] {
        let mut world = with_two_servers(Site::on("netcologne"));
        world.script("REGISTER", move |seen| {
            (seen.flow.remote.port() == 5060)
                .then(|| (status > 0).then(|| seen.response(status, "a")).into_iter().collect())
        });
        world.skip(9.0);
        assert!(world.is_registered());
        assert_eq!(servers_of(&world.all("REGISTER")), [A, B]);
    }
}

#[test]
fn f14_calls_stay_on_the_registered_server_and_register_before_moving() {
    let mut world = with_two_servers(Site::generic());
    world.carrier.dead = vec![A.parse().unwrap()];
    world.skip(10.0);
    world.carrier.dead.clear();
    world.place("030200");
    world.skip(45.0);
    world.hang_up();
    assert_eq!(servers_of(&[world.last("INVITE"), world.last("CANCEL")]), [B, B]);
    assert!(
        world.carrier.keep_alives.len() >= 2
            && world.carrier.keep_alives.iter().all(|(_, flow)| flow.remote.to_string() == B)
    );

    world.carrier.dead = vec![B.parse().unwrap()];
    world.lift();
    world.dial("030300#");
    world.skip(9.0);
    let (register, invite) = (world.last("REGISTER"), world.last("INVITE"));
    assert_eq!(servers_of(&[register.clone(), invite.clone()]), [A, A]);
    assert!(register.at <= invite.at);
    let carol = world.latest_party();
    world.answers(carol);
    world.assert_talking(USER, carol);
}

#[test]
fn f15_a_challenge_is_answered_to_the_server_that_made_it() {
    let mut world = with_two_servers(Site::generic());
    (world.carrier.grants_seconds, world.carrier.ttl) = (Some(20), std::time::Duration::ZERO);
    demand_digest(&mut world, "REGISTER", 401, "", "secret");
    for priority in [5, 20, 5] {
        world.skip(10.0);
        world.carrier.zone[0].1 = srv(priority, 0, 5070, "b.other.example");
        assert!(world.is_registered());
    }
    assert_eq!(servers_of(&world.all("REGISTER")), [A, A, B, B, A, A]);
}

#[test]
fn n10_403_is_retried_after_15_s_and_then_after_30_to_60_minutes() {
    let mut world = Site::on("netcologne").build();
    world.refuse_next(5, "REGISTER", 403, &[]);
    world.skip(4.1 * 3600.0);
    world.shut_down();
    let registers = world.all("REGISTER");
    let gaps = gaps(&registers);
    assert!(
        (gaps[0] - 15.0).abs() < 0.1
            && gaps[1..5].iter().all(|gap| (1800.0..=3600.0).contains(gap))
            && gaps[1] != gaps[2],
        "{gaps:?}"
    );
    assert!(registers.iter().all(
        |register| register.all("Contact").len() == 1 && register.header("Contact").starts_with("<sip:")
    ));
}

#[test]
fn f13_a_wrong_password_is_tried_ever_more_rarely_and_a_new_one_at_once() {
    let mut world = Site::generic().build();
    demand_digest(&mut world, "REGISTER", 401, "", "right");
    world.skip(3600.0);
    let signed: Vec<_> = world
        .all("REGISTER")
        .into_iter()
        .filter(|register| register.get("Authorization").is_some())
        .collect();
    assert!(signed.len() <= 8 && gaps(&signed).is_sorted(), "{:?}", gaps(&signed));
    assert!(world.status().accounts[0].error.as_ref().unwrap().contains("check `user` and `password`"));
    world.reload(Site::generic().account("password = \"right\""));
    world.step();
    assert!(world.is_registered());
}

#[test]
fn f9_f12_tls_names_the_domain_and_a_403_gets_a_pause_and_a_new_connection() {
    let mut world = Site::generic().account("proxy\ntransport = \"tls\"").build();
    world.carrier.takes_tcp = true;
    world.carrier.zone = vec![
        ("_sips._tcp.ngn.example", srv(0, 0, 5061, "edge1.other.example")),
        ("edge1.other.example", address("192.0.2.11")),
    ];
    world.skip(1.0);
    assert_eq!(world.carrier.connections[0].1.as_ref().unwrap().name, "ngn.example");
    world.refuse_next(1, "REGISTER", 403, &[("Retry-After", "70 (wait)")]);
    world.skip(360.0);
    assert!(!world.is_registered() && world.status().accounts[0].error.as_ref().unwrap().contains("403"));
    world.skip(11.0);
    assert!(world.is_registered());
    assert_eq!(world.carrier.connections.len(), 2);
}

#[test]
fn a_lost_connection_is_opened_again_and_the_call_learns_the_new_contact() {
    let mut world = Site::generic().account("transport = \"tcp\"").build();
    world.carrier.takes_tcp = true;
    let bob = world.call("030200");
    let flow = world.carrier.flow();
    world.carrier.closed.push(flow);
    world.carrier.report(Input::Failed { flow, cause: "reset".to_owned() });
    world.wait(1.5);
    assert!(world.is_registered());
    assert_eq!(world.party(bob).target, "sip:+492214710001@192.0.2.1:50001;transport=tcp");
    world.assert_talking(USER, bob);
}

#[test]
fn recovery_after_an_outage_or_a_new_address_needs_no_help() {
    let mut world = World::generic();
    world.carrier.dead = vec![world.carrier.flow().remote];
    world.skip(3000.0);
    assert_eq!(world.code(""), Some(Tone::Congestion));
    let gaps = gaps(&world.all("REGISTER"));
    assert!(gaps[10..].iter().all(|gap| (60.0..=93.0).contains(gap)) && gaps[10] != gaps[11], "{gaps:?}");
    world.carrier.dead.clear();
    world.skip(61.0);
    assert_eq!(world.code(""), Some(Tone::Dial));
    world.carrier.our_address = "192.0.2.2:5060".parse().unwrap();
    world.skip(21.0);
    assert_eq!(
        world.last("REGISTER").all("Contact"),
        ["<sip:+492214710001@192.0.2.2:5060>", "<sip:+492214710001@192.0.2.1:5060>;expires=0"]
    );
}

#[test]
fn behind_a_router_the_contact_follows_the_public_address() {
    let mut world = Site::generic().build();
    for public in ["203.0.113.5:61000", "203.0.113.6:62000"] {
        world.carrier.public_address = Some(public.parse().unwrap());
        world.skip(21.0);
        assert_eq!(uri_in(world.last("REGISTER").header("Contact")), format!("sip:+492214710001@{public}"));
    }
    // The peer is behind one too, and its SDP names an address of its own network.
    let bob = world.place("030200");
    assert!(world.last("INVITE").header("Contact").contains("203.0.113.6:62000"));
    world.answers_with(bob, |ok| Sip { body: ok.body.replace("192.0.2.20", "10.0.0.5"), ..ok });
    world.assert_talking(USER, bob);
    assert_eq!(Some(world.party(bob).packets[0].from), world.party(bob).gateway_address());
}

#[test]
fn n11_deregistration_by_the_network_and_504_lead_to_a_new_registration() {
    let mut world = World::on("netcologne");
    let contact = uri_in(world.last("REGISTER").header("Contact")).to_owned();
    let notify = |world: &mut World, uri: &str, state: &str| {
        let body = format!(
            "<?xml version=\"1.0\"?><r:reginfo xmlns:r=\"urn:ietf:params:xml:ns:reginfo\"><r:registration state=\"active\">\
             <r:contact state=\"{state}\" event=\"deactivated\"><r:uri>{uri}</r:uri></r:contact></r:registration></r:reginfo>"
        );
        assert_eq!(world.notifies("reg", "active", "application/reginfo+xml", &body).status(), Some(200));
        world.skip(15.0);
        world.all("REGISTER").len()
    };
    assert_eq!(notify(&mut world, &contact, "active"), 1);
    assert_eq!(notify(&mut world, "sip:+492214710001@192.0.2.99", "terminated"), 1);
    assert_eq!(notify(&mut world, &contact, "terminated"), 2);
    let bob = world.place("030200");
    world.refuses(bob, 504);
    world.step();
    assert_eq!(world.all("REGISTER").len(), 3);
}

#[test]
fn f11_mediasec_is_on_every_register_and_invite() {
    const MECHANISMS: [&str; 3] = ["msrp-tls;mediasec", "sdes-srtp;mediasec", "dtls-srtp;mediasec"];
    let mut world = Site::generic().account("mediasec = true").build();
    world.script("REGISTER", |seen| {
        let challenge =
            seen.response(401, "server").with("WWW-Authenticate", "Digest realm=\"ngn\", nonce=\"n\"");
        seen.get("Authorization").is_none().then(|| {
            vec![
                MECHANISMS
                    .iter()
                    .fold(challenge, |challenge, value| challenge.with("Security-Server", value)),
            ]
        })
    });
    world.refuse_next(1, "INVITE", 494, &[("Security-Server", "sdes-srtp;mediasec")]);
    world.place("030200");
    let (registers, invites) = (world.all("REGISTER"), world.all("INVITE"));
    assert!(registers.iter().all(|register| register.header("Security-Client") == "sdes-srtp;mediasec"));
    assert!(registers.iter().chain(&invites).all(
        |request| request.all("Require") == ["mediasec"] && request.all("Proxy-Require") == ["mediasec"]
    ));
    assert_eq!(
        [&registers[1], &invites[0], &invites[1]].map(|request| request.all("Security-Verify")),
        [&MECHANISMS[..], &MECHANISMS, &MECHANISMS[1..2]]
    );
    assert!(invites[0].sdp("a=3ge2ae:requested").is_some() && invites[0].sdp("a=crypto:1 ").is_some());
}

#[test]
fn n15_f16_a_large_request_tries_tcp_and_else_fits_one_datagram() {
    for takes_tcp in [true, false] {
        let mut world =
            Site::on("ims").account("codecs = [\"pcma\", \"g722\"]\npreconditions = \"passive\"").build();
        world.carrier.takes_tcp = takes_tcp;
        demand_digest(&mut world, "INVITE", 407, ", qop=\"auth\"", "secret");
        let bob = world.call("030200");
        let invite = world.last("INVITE");
        assert_eq!(invite.flow.transport, if takes_tcp { Transport::Tcp } else { Transport::Udp });
        assert!(invite.header("Via").starts_with(&format!("SIP/2.0/{}", invite.flow.transport.name())));
        assert_eq!(invite.size > 1472, takes_tcp, "{} bytes", invite.size);
        world.assert_talking(USER, bob);
    }
}
