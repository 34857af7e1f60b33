//! The real binary under load, and with everything around it failing.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tipring::base::Tone;

use crate::interop::{BOB_HZ, assert_both_hear};
use crate::lab::sipp::{AUDIO, Scenario};
use crate::lab::{Gateway, Lab, Phone, Process, TIPRING, eventually, isolated, run, sleep};

pub const OFFLINE: &str = "register = false\nsubscribe_messages = false";

/// Further lines, numbered from 101.
pub fn more_lines(count: usize) -> String {
    (101..).take(count).map(|number| format!("[[line]]\nname = \"{number}\"\naccount = \"home\"\nnumber = \"{number}\"\ndriver = \"virtual\"\nsocket = \"{number}\"\n")).collect()
}

fn assert_inside_call_works(lab: &Lab, gateway: &Gateway) -> (Phone, Phone) {
    let (hall, shop) = (gateway.phone(), Phone::plug_in(&lab.path("101")));
    shop.set().voice = Some(BOB_HZ);
    hall.call("101#");
    shop.await_ringing();
    shop.lift();
    hall.await_hum(BOB_HZ);
    (hall, shop)
}

fn forwarding_number(gateway: &Gateway) -> String {
    gateway.status()["lines"][0]["services"]["forward_always"]["number"]
        .as_str()
        .unwrap_or_default()
        .to_owned()
}

/// Telephones that lift when they ring, and hang up at any tone.
fn answer_all(sockets: Vec<String>, stop: &AtomicBool) {
    let mut lines: Vec<_> =
        sockets.iter().map(|socket| (UnixStream::connect(socket).unwrap(), false)).collect();
    let (mut next, mut frame) = (Instant::now(), [0; 162]);
    while !stop.load(Relaxed) {
        for (stream, off_hook) in &mut lines {
            stream
                .write_all(&[&[0xFF * u8::from(*off_hook), 3 * u8::from(*off_hook)][..], &[0; 160]].concat())
                .unwrap();
        }
        for (stream, off_hook) in &mut lines {
            stream.read_exact(&mut frame).unwrap();
            let hears_tone = frame[2..].as_chunks().0.iter().any(|&pair| i16::from_le_bytes(pair) > 2000);
            *off_hook = frame[0] & 1 == 1 || (*off_hook && !hears_tone);
        }
        next += Duration::from_millis(10);
        std::thread::sleep(next.saturating_duration_since(Instant::now()));
    }
}

#[test]
fn two_thousand_calls_over_64_lines_with_signalling_loss() {
    isolated(|lab| {
        let gateway = lab.gateway(OFFLINE, &more_lines(63)).ready();
        let sockets = ["hall".to_owned()]
            .into_iter()
            .chain((101..164).map(|number| number.to_string()))
            .map(|name| lab.path(&name))
            .collect();
        run(
            "nft",
            &[
                "add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c udp dport { 5062, 5070 } numgen random mod 10 0 drop",
            ],
        );
        let answered = Scenario::caller("[field0]", "", AUDIO)
            .step("<recv response=\"180\" optional=\"true\"/>")
            .expect("200", &[]);
        let call = answered.send("ACK", 1, "", "").pause(100).hang_up_reliably();
        let numbers = lab.write(
            "numbers.csv",
            (100..164).fold("USER\n".to_owned(), |all, number| all + &format!("{number};\n")),
        );
        let stop = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| answer_all(sockets, &stop));
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                sleep(0.5);
                let (descriptors, start) = (gateway.descriptors(), gateway.measure("VmRSS"));
                let load = |calls: usize| {
                    let options = [
                        "-inf",
                        &numbers,
                        "-users",
                        "64",
                        "-max_retrans",
                        "10",
                        "-default_behaviors",
                        "none",
                    ];
                    assert!(
                        lab.sipp(&call.clone().pause(700), calls, &options).0.child.wait().unwrap().success(),
                        "a call failed"
                    );
                    sleep(33.0);
                    eventually("all is forgotten", || {
                        gateway.status()["transactions"] == 0 && gateway.status()["dialogs"] == 0
                    });
                    // The connection of that last `status` may still be open.
                    eventually("the descriptors are back at their start", || {
                        gateway.descriptors() == descriptors
                    });
                    gateway.measure("VmRSS")
                };
                // The first thousand fill the call log and the trace, which are bounded.
                let (half, end) = (load(1000), load(1000));
                println!("KiB resident: {start} at the start, {half} after 1000 calls, {end} after 2000");
                assert!(end < half + 1024);
            }));
            stop.store(true, Relaxed);
            outcome.unwrap();
        });
    });
}

#[test]
fn a_call_outlives_kamailio_and_the_next_one_works() {
    isolated(|lab| {
        let kamailio = lab.kamailio(5060, None);
        let (mut bob, gateway) =
            (lab.baresip(200, BOB_HZ, "PCMA", ""), lab.gateway("register_seconds = 4", "").ready());
        let phone = gateway.phone();
        phone.call("200#");
        phone.await_hum(BOB_HZ);
        drop(kamailio);
        eventually("the registration runs out", || gateway.status()["accounts"][0]["registered"] == false);
        phone.await_hum(BOB_HZ);
        let _kamailio = lab.kamailio(5060, None);
        let gateway = gateway.ready();
        assert_both_hear(&phone, &mut bob);
        // The new Kamailio does not know Bob.
        let mut newcomer = lab.baresip(300, BOB_HZ, "PCMA", "");
        phone.call("300#");
        assert_both_hear(&phone, &mut newcomer);
        assert_eq!(gateway.status()["accounts"][0]["registered"], true);
    });
}

#[test]
fn sigkill_while_storing_leaves_the_old_or_the_new_setting() {
    isolated(|lab| {
        let (mut stored, mut outcomes) = (String::new(), [0; 2]);
        let mut gateway = lab.gateway(OFFLINE, "");
        for round in 0..24 {
            let (phone, number) = (gateway.phone(), format!("3{round:02}"));
            phone.set().voice = None;
            phone.call(&format!("*21*{number}"));
            phone.set().press("#");
            // The key is known 80 ms into this.
            sleep(rand::random_range(0.05..0.14));
            gateway.process.signal(Signal::KILL);
            gateway.process.wait();
            let acknowledged = phone.set().heard_lately(60).iter().any(|&sample| sample > 1000);
            gateway = lab.gateway(OFFLINE, "");
            let found = forwarding_number(&gateway);
            assert!(
                found == number || (found == stored && !acknowledged),
                "{found} after {stored} and {number}"
            );
            outcomes[usize::from(found == number)] += 1;
            stored = found;
        }
        println!("old and new: {outcomes:?}");
        assert!(outcomes[1] > 0 && !gateway.process.log().contains("cannot be read"));
    });
}

#[test]
fn a_full_or_read_only_disk_gets_the_negative_tone_and_calls_go_on() {
    isolated(|lab| {
        let state = lab.path("state");
        std::fs::create_dir(&state).unwrap();
        for options in ["ro", "size=4k"] {
            run("mount", &["-t", "tmpfs", "-o", options, "none", &state]);
            let _ = std::fs::write(format!("{state}/ballast"), [0; 4096]);
            let gateway = lab.gateway(OFFLINE, &more_lines(1));
            let (hall, _shop) = assert_inside_call_works(lab, &gateway);
            hall.hang_up();
            hall.call("*21*300#");
            hall.await_tone(Tone::Negative);
            assert_eq!(forwarding_number(&gateway), "");
            assert!(
                gateway.says(&["calls"]).contains("to 101")
                    && gateway.process.log().contains("cannot store a setting")
            );
        }
    });
}

#[test]
fn damaged_state_is_kept_aside_and_state_is_closed_to_others() {
    isolated(|lab| {
        for (name, text) in
            [("settings.json", "{\"format\":1,\"lin"), ("calls.jsonl", "{\"format\":7}\n{}\n")]
        {
            lab.write(&format!("state/{name}"), text);
        }
        let gateway = lab.gateway(OFFLINE, &more_lines(1));
        assert_eq!(
            std::fs::read_to_string(lab.path("state/settings.json.damaged-1")).unwrap(),
            "{\"format\":1,\"lin"
        );
        assert!(
            gateway.process.log().contains("settings.json.damaged-1")
                && gateway.process.log().contains("format 7 is from a later version")
        );
        let (hall, _shop) = assert_inside_call_works(lab, &gateway);
        hall.hang_up();
        hall.call("*21*300#");
        hall.await_tone(Tone::Positive);
        for name in ["state/settings.json", "state/calls.jsonl", "control"] {
            assert_eq!(std::fs::metadata(lab.path(name)).unwrap().permissions().mode() & 0o077, 0, "{name}");
        }
    });
}

#[test]
fn files_of_format_1_open_whole() {
    isolated(|lab| {
        lab.write("state/settings.json", include_str!("format-1/settings.json"));
        lab.write("state/calls.jsonl", format!("{}{{\"id\":8,\"ti", include_str!("format-1/calls.jsonl")));
        let gateway = lab.gateway(OFFLINE, &more_lines(1));
        let stored: serde_json::Value = serde_json::from_str(include_str!("format-1/settings.json")).unwrap();
        assert_eq!(gateway.status()["lines"][0]["services"], stored["lines"]["hall"]);
        let (hall, _shop) = assert_inside_call_works(lab, &gateway);
        hall.hang_up();
        hall.call("#43#");
        hall.await_tone(Tone::Positive);
        drop(gateway);
        assert!(
            std::fs::read_to_string(lab.path("state/settings.json")).unwrap().contains("a line that is gone")
        );
        let log: serde_json::Value =
            serde_json::from_str(&run(TIPRING, &["calls", "--json", "--config", &lab.path("tipring.toml")]))
                .unwrap();
        assert_eq!(
            log["calls"][0],
            serde_json::from_str::<serde_json::Value>(
                include_str!("format-1/calls.jsonl").lines().nth(1).unwrap()
            )
            .unwrap()
        );
        assert_eq!(log["calls"].as_array().unwrap().len(), 3);
    });
}

#[test]
fn a_stalled_log_reader_control_client_or_telephone_stalls_nothing_else() {
    isolated(|lab| {
        let config = lab.configure("", OFFLINE, &more_lines(2));
        let process = Process::start(
            Command::new(TIPRING).args(["run", "--config", &config]).stderr(Stdio::piped()),
            "/dev/null".into(),
        );
        let gateway = lab.adopt_gateway(process);
        // Each of these is a line of the log, and nobody reads the pipe.
        for _ in 0..1500 {
            let mut client = UnixStream::connect(lab.path("control")).unwrap();
            client.write_all(b"\"reload\"\n").unwrap();
            client.read_to_end(&mut Vec::new()).unwrap();
        }
        let _silent_clients: Vec<_> =
            (0..40).map(|_| UnixStream::connect(lab.path("control")).unwrap()).collect();
        let mut deaf = UnixStream::connect(lab.path("102")).unwrap();
        deaf.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
        assert!(deaf.write_all(&vec![0; 162 * 50_000]).is_err());
        let _call = assert_inside_call_works(lab, &gateway);
        gateway.await_state("talking");
    });
}

#[test]
fn a_jump_of_the_wall_clock_disturbs_no_call() {
    isolated(|lab| {
        let offset = lab.write("offset", "+0");
        lab.configure("", OFFLINE, &more_lines(1));
        let library = format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
        let settings = [
            ("LD_PRELOAD", library.as_str()),
            ("FAKETIME_TIMESTAMP_FILE", &offset),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ];
        let gateway = lab.start_gateway(Command::new(TIPRING).envs(settings));
        for jump in ["+400d", "-20y"] {
            let (hall, shop) = assert_inside_call_works(lab, &gateway);
            lab.write("offset", jump);
            sleep(1.0);
            hall.await_hum(BOB_HZ);
            [hall, shop].iter().for_each(Phone::hang_up);
            sleep(0.1);
        }
        let log: serde_json::Value = serde_json::from_str(&gateway.says(&["calls", "--json"])).unwrap();
        assert!(log["calls"].as_array().unwrap().iter().all(|call| call["seconds"].as_u64() < Some(20)));
        assert_ne!(
            log["calls"][0]["time"].as_str().unwrap()[..4],
            log["calls"][2]["time"].as_str().unwrap()[..4]
        );
    });
}

#[test]
fn floods_and_oversized_input_under_a_memory_cap_disturb_no_call() {
    isolated(|lab| {
        lab.configure("", OFFLINE, &more_lines(1));
        let gateway = lab.start_gateway(Command::new("prlimit").args(["--data=67108864", TIPRING])).ready();
        let (hall, _shop) = assert_inside_call_works(lab, &gateway);
        let (log, stranger) = (gateway.process.log(), UdpSocket::bind("127.0.0.2:0").unwrap());
        for number in 0..20_000 {
            let invite = format!(
                "INVITE sip:100@x SIP/2.0\r\nVia: SIP/2.0/UDP x;rport;branch=z9hG4bK{number}\r\nFrom: <sip:1@x>;tag=1\r\nTo: <sip:100@x>\r\nCall-ID: {number}\r\nCSeq: 1 INVITE\r\n\r\n"
            );
            stranger
                .send_to(
                    &if number % 100 == 0 { vec![b';'; 60_000] } else { invite.into_bytes() },
                    "127.0.0.1:5062",
                )
                .unwrap();
            sleep(if number % 100 == 0 { 0.01 } else { 0.0 });
        }
        // These come from the server's own address.
        let is_closed = |mut stream: &TcpStream| {
            stream.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
            !stream.read(&mut [0]).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
        };
        for endless in
            [vec![b'A'; 70_000], b"INVITE sip:x SIP/2.0\r\nContent-Length: 4000000000\r\n\r\n".to_vec()]
        {
            let mut stream = TcpStream::connect("127.0.0.1:5062").unwrap();
            let _ = stream.write_all(&endless);
            eventually("the connection is closed", || is_closed(&stream));
        }
        let connections: Vec<_> =
            (0..90).map(|_| (sleep(0.005), TcpStream::connect("127.0.0.1:5062").unwrap()).1).collect();
        eventually("the surplus is closed", || {
            connections.iter().filter(|stream| !is_closed(stream)).count() == 64
        });
        let heard = hall.set().heard_lately(3000).to_vec();
        let gaps = heard
            .chunks(800)
            .filter(|block| crate::support::signal::level_at(block, BOB_HZ, 8000) < -24.0)
            .count();
        assert!(
            gaps <= 2
                && gateway.process.log() == log
                && gateway.status()["turned_away"].as_u64() > Some(1000),
            "{gaps} gaps"
        );
    });
}

#[test]
fn systemd_hears_of_readiness_and_the_watchdog_is_fed_only_while_the_audio_loop_lives() {
    isolated(|lab| {
        let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
        systemd.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        lab.configure("", "", "");
        let script = format!("WATCHDOG_PID=$$ exec {TIPRING} \"$@\"");
        let gateway = lab.start_gateway(
            Command::new("sh")
                .args(["-c", &script, "sh"])
                .env("NOTIFY_SOCKET", lab.path("notify"))
                .env("WATCHDOG_USEC", "600000"),
        );
        let next = || {
            let mut text = [0; 100];
            let length = systemd.recv(&mut text).unwrap();
            String::from_utf8_lossy(&text[..length]).trim().to_owned()
        };
        assert_eq!([next(), next(), next()], ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);

        let audio_thread = std::fs::read_dir(format!("/proc/{}/task", gateway.process.child.id()))
            .unwrap()
            .map(Result::unwrap)
            .find(|task| {
                std::fs::read_to_string(task.path().join("comm")).is_ok_and(|name| name == "audio\n")
            })
            .unwrap()
            .file_name();
        let mut brake = lab.spawn(
            "strace",
            Command::new("strace").args(["-e", "inject=all:delay_enter=60s", "-p"]).arg(audio_thread),
        );
        systemd.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
        eventually("a hung audio loop starves the watchdog", || systemd.recv(&mut [0; 100]).is_err());
        gateway.await_state("idle");
        brake.signal(Signal::KILL);
        brake.wait();
        systemd.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        assert_eq!(next(), "WATCHDOG=1");

        gateway.process.signal(Signal::TERM);
        assert!((0..50).any(|_| next() == "STOPPING=1"));
    });
}

#[test]
fn it_starts_before_its_address_is_up_and_registers_once_it_is() {
    isolated(|lab| {
        let _kamailio = lab.kamailio(5060, None);
        lab.configure("listen = \"192.0.2.7:5062\"", "", "");
        let gateway = lab.start_gateway(&mut Command::new(TIPRING));
        let phone = gateway.phone();
        phone.call("*43#");
        phone.await_tone(Tone::Positive);
        assert!(gateway.process.log().contains("does not have the address 192.0.2.7 yet"));
        assert_eq!(gateway.status()["accounts"][0]["registered"], false);
        run("ip", &["address", "add", "192.0.2.7/32", "dev", "lo"]);
        gateway.ready();
    });
}
