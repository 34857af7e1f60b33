//! The commands that need a running gateway or a terminal, as a technician would type them.

use std::process::Command;

use rustix::process::Signal;
use tipring::base::Tone;

use crate::faults::{OFFLINE, more_lines};
use crate::interop::{BOB_HZ, assert_both_hear};
use crate::lab::{Lab, Phone, TIPRING, USER_HZ, eventually, isolated, run, sleep};
use crate::support::signal::level_at;

#[test]
fn the_narrated_demo_holds_and_leaves_a_recording() {
    isolated(|lab| {
        let output = Command::new(TIPRING).arg("demo").current_dir(lab.path("")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{said}{}", String::from_utf8_lossy(&output.stderr));
        assert!(["waiting", "R 2", "conference", "*21*"].iter().all(|word| said.contains(word)));
        let recording = crate::support::speech::read(lab.path("tipring-demo.wav").as_ref()).unwrap();
        assert!(recording.len() < 45 * 8000 && level_at(&recording[800..2400], 425.0, 8000) > -18.0);
    });
}

struct Terminal(String);

impl Terminal {
    fn open(lab: &Lab, command: &str) -> Self {
        let terminal = Self(lab.path("tmux"));
        terminal.tmux(&[
            "new-session",
            "-d",
            "-x",
            "110",
            "-y",
            "30",
            &format!("{command}; echo ended with $?; sleep 60"),
        ]);
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        run("tmux", &[&["-S", &self.0], arguments].concat())
    }

    #[track_caller]
    fn type_and_see(&self, keys: &str, text: &str) {
        self.tmux(&["send-keys", "-l", keys]);
        eventually(&format!("the screen shows {text}"), || self.tmux(&["capture-pane", "-p"]).contains(text));
    }
}

#[test]
fn the_demo_hands_over_a_telephone_that_names_its_tones() {
    isolated(|lab| {
        let terminal = Terminal::open(lab, &format!("{TIPRING} demo"));
        let steps =
            [("", "Call me back"), (" ", "Hears dial tone"), ("202", "Hears busy tone"), (" ", "On hook")];
        steps.iter().for_each(|(keys, text)| terminal.type_and_see(keys, text));
        sleep(0.5);
        let steps = [
            ("p ", "rotary dial"),
            ("203", "voice or music"),
            (" ", "Ringing"),
            (" ", "voice or music"),
            ("r", "special dial tone"),
            ("q", "ended with 0"),
        ];
        steps.iter().for_each(|(keys, text)| terminal.type_and_see(keys, text));
    });
}

#[test]
fn phone_finds_the_rate_of_its_line_and_init_asks_its_questions() {
    isolated(|lab| {
        let _gateway = lab.gateway(OFFLINE, "sample_rate = 16000");
        let new = lab.path("new.toml");
        let terminal = Terminal::open(
            lab,
            &format!("{TIPRING} phone {}; {TIPRING} init --config {new}", lab.path("hall")),
        );
        let steps = [
            ("", "On hook"),
            (" ", "Hears dial tone"),
            ("#43#", "positive acknowledgement"),
            ("q", "The carrier"),
            ("netcologne\n0221 4710001\nngn.example\n\n\n", "The password"),
        ];
        steps.iter().for_each(|(keys, text)| terminal.type_and_see(keys, text));
        terminal.type_and_see("hush\"hush\n\n", "ended with 0");
        assert!(
            !terminal.tmux(&["capture-pane", "-p"]).contains("hush")
                && run(TIPRING, &["check", "--config", &new]).contains("is valid")
        );
    });
}

#[test]
fn phone_talks_through_the_sound_card() {
    isolated(|lab| {
        lab.sound_card(48_000, 2);
        // The card's echo is the proof, so nobody may cancel it.
        let _gateway =
            lab.gateway(OFFLINE, &format!("cancel_echo = false\n{}cancel_echo = false", more_lines(1)));
        let shop = Phone::plug_in(&lab.path("101"));
        let terminal = Terminal::open(lab, &format!("{TIPRING} phone {}", lab.path("hall")));
        terminal.type_and_see("", "On hook");
        terminal.type_and_see(" ", "Hears dial tone");
        terminal.type_and_see("101#", "Hears ringback");
        shop.lift();
        eventually("its own hum comes back through the card", || shop.level(USER_HZ) > -36.0);
    });
}

#[test]
fn status_calls_and_trace_explain_a_call_and_show_no_secret() {
    isolated(|lab| {
        lab.write("state/calls.jsonl", include_str!("format-1/calls.jsonl"));
        let _kamailio = lab.kamailio(5060, None);
        let (mut bob, gateway) = (
            lab.baresip(200, BOB_HZ, "PCMA", ";mediaenc=srtp-mand"),
            lab.gateway("srtp = \"required\"", "").ready(),
        );
        let live = lab.spawn(
            "trace",
            Command::new(TIPRING).args(["trace", "--live", "--full", "--config", &gateway.config]),
        );
        eventually("the trace starts", || live.log().contains("telephone"));
        let phone = gateway.phone();
        phone.call("200#");
        eventually("the quality is known", || gateway.says(&["status"]).contains("0.0%"));
        let status = gateway.says(&["status"]);
        assert!(
            ["registered", "127.0.0.1:5060 (UDP)", "talking", "to 200", "PCMA SRTP", "MOS"]
                .iter()
                .all(|word| status.contains(word)),
            "{status}"
        );
        assert_both_hear(&phone, &mut bob);
        phone.call("999#");
        phone.await_tone(Tone::SpecialInformation);
        assert!(gateway.says(&["calls"]).lines().last().unwrap().ends_with("404 Nobody There"));
        assert!(gateway.says(&["calls", "--csv"]).contains(r#""'+4930200","'=1+1;'@x ""y""""#));

        let ladder = gateway.says(&["trace", "8", "--pcap", &lab.path("call.pcap")]);
        println!("{status}\n{ladder}");
        let rungs = [
            "off hook",
            "dial tone",
            "key 2",
            "key #",
            "INVITE 200 +SDP",
            "407",
            "200 Answering",
            "ACK",
            "on hook",
            "BYE",
        ];
        let mut rest = ladder.as_str();
        for rung in rungs {
            rest = rest.split_once(rung).expect(rung).1;
        }
        assert!(!ladder.contains("key 9"));
        let options = [
            "-r",
            &lab.path("call.pcap"),
            "-o",
            "udp.check_checksum:TRUE",
            "-o",
            "ip.check_checksum:TRUE",
            "-Y",
            "sip && !_ws.malformed && udp.checksum.status == 1",
        ];
        assert_eq!(run("tshark", &options).lines().count(), ladder.matches("127.0.0.1:5060 UDP").count());
        for text in
            [live.log(), String::from_utf8_lossy(&std::fs::read(lab.path("call.pcap")).unwrap()).into_owned()]
        {
            for opening in ["response=\"", "inline:"] {
                assert!(
                    text.contains(opening)
                        && text.split(opening).skip(1).all(|rest| rest.starts_with("xxxxxxxx")),
                    "{opening}"
                );
            }
        }
        assert!(!gateway.process.log().contains("secret"));
    });
}

#[test]
fn reload_and_sighup_apply_edits_and_refuse_faulty_ones() {
    isolated(|lab| {
        let plan = |rules: &str| lab.write("plan.toml", format!("extends = \"de\"\n{rules}"));
        plan("");
        let lines = format!("dialplan = \"plan.toml\"\n{}", more_lines(1));
        let gateway = lab.gateway(OFFLINE, &lines);
        let (hall, shop) = (gateway.phone(), Phone::plug_in(&lab.path("101")));
        shop.set().voice = Some(BOB_HZ);
        hall.call("101#");
        shop.await_ringing();
        shop.lift();

        plan("[[rule]]\nmatch = \"5\"\nsend = \"101\"\nwait_ms = 0");
        assert_eq!(gateway.says(&["reload"]), "Reloaded.\n");
        plan("[[rule]]\nmatch = \"5[\"");
        let refused = gateway.command(&["reload"]);
        assert!(
            refused.status.code() == Some(2)
                && String::from_utf8_lossy(&refused.stderr)
                    .contains("plan.toml:3:11: this `[` is never closed")
        );
        gateway.process.signal(Signal::HUP);
        eventually("the log says why", || {
            gateway.process.log().matches("the old configuration stays in force").count() == 2
        });
        hall.await_hum(BOB_HZ);
        [&hall, &shop].into_iter().for_each(Phone::hang_up);
        hall.call("5");
        shop.await_ringing();
        hall.hang_up();

        plan("[[rule]]\nmatch = \"5\"\nbar = true\nwait_ms = 0");
        gateway.process.signal(Signal::HUP);
        eventually("it is reloaded", || gateway.process.log().matches("reloaded").count() == 2);
        hall.call("5");
        hall.await_tone(Tone::SpecialInformation);
        lab.configure("", OFFLINE, "");
        assert!(String::from_utf8_lossy(&gateway.command(&["reload"]).stderr).contains("needs a restart"));
        lab.write("tipring.toml", "control_socket = \"control\"\n[[account]\n");
        assert_eq!(
            (gateway.command(&["reload"]).status.code(), gateway.command(&["status"]).status.code()),
            (Some(2), Some(0))
        );
    });
}
