//! Each target takes any bytes, and panics if the gateway does or if something is left behind.
//!
//! An input for the network is a byte that sets the scene, then records between [`SEPARATOR`]s.

use std::sync::Arc;
use std::time::Duration;

use tipring::base::Key;
use tipring::config::{Config, Country, PlanFile, Source, wav};
use tipring::dialplan::Attempt;
use tipring::dialplan::import::{Dialect, import};
use tipring::features::Activity;
use tipring_hal::SampleRate;

use crate::support::message::Sip;
use crate::world::{Datagram, SERVER, Site, Who, World};

pub const SEPARATOR: u8 = 0x1E;
const CARRIERS: [&str; 4] = ["generic", "netcologne", "ims", "centrex"];
const MEDIA: [&str; 4] = ["pcma", "g722", "opus", "pcmu"];

thread_local! {
    static SITES: Vec<(Site, Config)> = CARRIERS
        .map(|carrier| Site::on(carrier).account("codecs = [\"pcma\", \"pcmu\", \"g722\", \"opus\"]"))
        .map(|site| site.line("cancel_echo = false").plan("extends = \"codes-local\"\n[[rule]]\nmatch = \"[5-7]\""))
        .map(|site| (site.clone(), site.load().unwrap()))
        .into();
}

fn world_on(carrier: usize) -> World {
    let mut world =
        SITES.with(|sites| World::new(sites[carrier].0.clone(), &sites[carrier].1, Default::default(), 0));
    world.skip(0.05);
    world
}

fn records(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    input.split(|&byte| byte == SEPARATOR).take(24)
}

/// Whatever came before, hanging up and waiting must clear it all away.
fn assert_recovers(mut world: World) {
    world.hang_up();
    world.shut_down();
    world.skip(400.0);
    let status = world.status();
    assert_eq!((status.dialogs, world.open_ports(), status.lines[0].state), (0, 0, Activity::Idle));
}

/// The far party of a call that is being placed, ringing, up, or held.
fn set_scene(world: &mut World, scene: u8) -> Who {
    let who = match scene % 4 {
        0 => world.place("5"),
        1 => world.called_by("030200"),
        _ => world.take_call("030200"),
    };
    if scene % 4 == 3 {
        world.dial("R");
    }
    who
}

/// The word on a record's first line says what it is. Its other lines replace headers and body.
fn message(world: &mut World, who: Who, word: &str, rest: &str) -> Option<Sip> {
    let latest_request =
        world.carrier.seen.iter().rfind(|seen| seen.status().is_none() && seen.method() != "ACK");
    let mut sip = match (word.parse(), word.strip_prefix("new ")) {
        (Ok(status @ 100..700), _) => {
            latest_request?.response(status, "far0").with("Contact", "<sip:far@192.0.2.10>")
        }
        _ if word == "subscribed" => {
            let subscribe = world.all("SUBSCRIBE").pop()?;
            let notify = world.party(who).request("NOTIFY").set("From", "<sip:ngn.example>;tag=server");
            notify.set("Call-ID", subscribe.header("Call-ID")).set("To", subscribe.header("From"))
        }
        (_, Some(method)) => world.party(who).request(method).set("To", "<sip:x@y>").set("Call-ID", "new"),
        _ => world.party(who).request(word),
    };
    let (head, body) = rest.split_once("\n\n").unwrap_or((rest, ""));
    let headers: Vec<_> = head.lines().filter_map(|line| line.split_once(':')).collect();
    sip = headers.iter().fold(sip, |sip, (name, _)| sip.without(name));
    sip = headers.iter().fold(sip, |sip, (name, value)| sip.with(name, value));
    Some(Sip { body: body.replace('\n', "\r\n"), ..sip })
}

/// Messages into the whole user agent, between the user's keys and the passing of time.
pub fn sip(input: &[u8]) {
    let Some((&scene, input)) = input.split_first() else { return };
    let mut world = world_on(usize::from(scene / 4 % 4));
    let who = set_scene(&mut world, scene);
    world.carrier.is_deaf = true;
    for record in records(input) {
        let text = String::from_utf8_lossy(record);
        match text.split_once('\n').unwrap_or((&text, "")) {
            ("raw", _) => world.inject(SERVER, record.get(4..).unwrap_or_default()),
            ("wait", rest) => world.skip(rest.len().min(40) as f64),
            ("lift", _) => world.lift(),
            ("keys", keys) => {
                world.dial(&keys.chars().filter(|key| "R012345".contains(*key)).take(3).collect::<String>())
            }
            (word, rest) => {
                let sip = message(&mut world, who, word, rest);
                sip.into_iter().for_each(|sip| world.inject(SERVER, sip.to_string().as_bytes()));
            }
        }
    }
    assert_recovers(world);
}

/// One body, in each place where one of its type is read.
pub fn body(input: &[u8]) {
    let Some((&scene, body)) = input.split_first() else { return };
    let (content_type, places): (_, &[_]) = match scene / 16 % 5 {
        0 => ("application/sdp", &["183", "200", "INVITE", "ACK", "UPDATE", "new INVITE"]),
        1 => ("multipart/mixed;boundary=b", &["200", "INVITE", "new INVITE"]),
        2 => ("application/reginfo+xml", &["subscribed\nEvent: reg\nSubscription-State: active"]),
        3 => ("application/simple-message-summary", &["new NOTIFY\nEvent: message-summary"]),
        _ => ("application/dtmf-relay", &["INFO"]),
    };
    let record = |place| {
        [format!("{place}\nContent-Type: {content_type}\n\n").as_bytes(), body, &[SEPARATOR]].concat()
    };
    sip(&[scene].into_iter().chain(places.iter().flat_map(record)).collect::<Vec<_>>());
}

/// Datagrams from the far party, 10 ms apart. Those of RTCP's types go to its port.
pub fn rtp(input: &[u8]) {
    let Some((&scene, input)) = input.split_first() else { return };
    let mut world = world_on(0);
    let (payload_type, name) = match MEDIA[usize::from(scene % 4)] {
        "pcma" => (8, "PCMA/8000"),
        "g722" => (9, "G722/8000"),
        "opus" => (96, "opus/48000/2"),
        _ => (0, "PCMU/8000"),
    };
    let key = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\r\n";
    let (profile, key) = if scene / 4 % 4 == 3 { ("SAVP", key) } else { ("AVP", "") };
    let who = world.called_with("030200", |invite| {
        let session = invite.body.split_once(" RTP/AVP").unwrap().0;
        let formats = format!(
            "{payload_type} 13 101\r\na=rtpmap:{payload_type} {name}\r\na=rtpmap:101 telephone-event/8000"
        );
        Sip { body: format!("{session} RTP/{profile} {formats}\r\n{key}"), ..invite.clone() }
    });
    world.party(who).talks = false;
    world.lift();
    let (Some(mut to), mut from) = (world.party(who).gateway_address(), world.party(who).address()) else {
        return;
    };
    let ports = (from.port(), to.port());
    for record in records(input) {
        let offset = u16::from(matches!(record.get(1), Some(200..=207)));
        from.set_port(ports.0 + offset);
        to.set_port(ports.1 + offset);
        world.deliver(Datagram { from, to, bytes: record[..record.len().min(1400)].to_vec() });
        world.step();
    }
    world.wait(0.1);
    world.hangs_up(who);
    assert_recovers(world);
}

fn exercise(plan: PlanFile) {
    if plan.plan.rules.iter().map(|rule| rule.pattern.text().len()).sum::<usize>() < 60 {
        plan.findings();
    }
    let plan = Arc::new(plan.plan);
    for keys in ["", "112", "0301234567#", "*21*030#", "#31#5", "9011"] {
        Attempt::new(&plan, &keys.chars().filter_map(Key::from_symbol).collect::<Vec<_>>());
    }
}

/// A dial plan, a configuration, a country or a recording.
pub fn file(input: &[u8]) {
    let Some((&kind, bytes)) = input.split_first() else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input");
    std::fs::write(&path, bytes).unwrap();
    if kind % 4 == 3 {
        return drop(wav::read(&path, SampleRate::Narrow, Duration::from_secs(2)));
    }
    // Without a slash it can name no file outside its folder.
    let (false, Ok(source)) = (bytes.contains(&b'/'), Source::read(&path)) else { return };
    let outcome = match kind % 4 {
        0 => PlanFile::load(&source, &[]).map(exercise),
        1 => Config::of(&source).map(drop),
        _ => Country::load(&source).map(drop),
    };
    assert!(outcome.err().is_none_or(|problem| !problem.to_string().is_empty()));
}

/// What an importer accepts must come out as a plan that loads.
pub fn importers(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for dialect in [Dialect::Cisco, Dialect::Grandstream, Dialect::Obi, Dialect::Mgcp, Dialect::Asterisk] {
        match import(dialect, &text) {
            Ok(imported) => match PlanFile::load(&Source::new("imported", None, &imported.toml), &[]) {
                Ok(plan) => exercise(plan),
                Err(problem) => panic!("{dialect:?} {text}\n{problem}\n{}", imported.toml),
            },
            Err(error) => assert!(
                (1..=text.chars().count() + 1).contains(&error.column),
                "{dialect:?} {text}: {error:?}"
            ),
        }
    }
}
