//! SIPp scenarios, written as a list of steps.

use std::process::Command;

use super::{Lab, Process, await_udp_port};

pub const AUDIO: &str = "v=0\no=net 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio [media_port] RTP/AVP 8 101\na=rtpmap:101 telephone-event/8000\n";
const CONTACT: &str = "Contact: <sip:net@127.0.0.1:[local_port]>";

#[derive(Debug, Clone, Default)]
pub struct Scenario {
    steps: String,
    is_caller: bool,
    checks: usize,
}

fn message(head: &str, headers: &str, sdp: &str) -> String {
    let content_type = if sdp.starts_with("v=0") { "Content-Type: application/sdp" } else { "" };
    let lines: Vec<_> = [head, CONTACT, headers, content_type, "Content-Length: [len]"]
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect();
    format!("<![CDATA[\n{}\n\n{sdp}\n]]>", lines.join("\n"))
}

impl Scenario {
    /// It grants registrations and subscriptions, and begins its steps at an INVITE that matches
    /// these regular expressions. Those that begin with `!` must not match.
    pub fn callee(patterns: &[&str]) -> Self {
        let mut scenario = Self::default();
        scenario.steps += "<recv request=\"REGISTER\" optional=\"true\" next=\"grant\"/>\n<recv request=\"SUBSCRIBE\" optional=\"true\" next=\"grant\"/>\n";
        // A large INVITE comes with compact header names.
        let kept = [("Via", "v"), ("From", "f"), ("To", "t"), ("CSeq", "CSeq")].map(|(name, short)| {
            let pattern = format!("[[:cntrl:]]({name}|{short}):([^[:cntrl:]]*)");
            format!("<ereg regexp=\"{pattern}\" search_in=\"msg\" assign_to=\"unused,unused,{name}\"/>")
        });
        scenario.receive_with("request=\"INVITE\" rrs=\"true\"", patterns, &kept.concat())
    }

    pub fn caller(number: &str, headers: &str, sdp: &str) -> Self {
        let head = format!(
            "INVITE sip:{number}@[remote_ip]:[remote_port] SIP/2.0\nVia: SIP/2.0/UDP 127.0.0.1:[local_port];branch=[branch]\n\
             From: <sip:+4930200@net.test>;tag=net[call_number]\nTo: <sip:{number}@net.test>\nCall-ID: [call_id]\nCSeq: 1 INVITE\nMax-Forwards: 70"
        );
        Self {
            steps: format!(
                "<send retrans=\"500\">{}</send>\n<recv response=\"100\" optional=\"true\"/>\n",
                message(&head, headers, sdp)
            ),
            is_caller: true,
            checks: 0,
        }
    }

    pub fn step(mut self, xml: &str) -> Self {
        self.steps += xml;
        self
    }

    fn receive_with(mut self, what: &str, patterns: &[&str], actions: &str) -> Self {
        self.steps += &format!("<recv {what}><action>{actions}");
        for pattern in patterns {
            let (check, pattern) =
                pattern.strip_prefix('!').map_or(("check_it", *pattern), |rest| ("check_it_inverse", rest));
            let pattern = pattern
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
                .replace('"', "&quot;");
            self.checks += 1;
            self.steps += &format!(
                "<ereg regexp=\"{pattern}\" search_in=\"msg\" {check}=\"true\" assign_to=\"c{}\"/>",
                self.checks
            );
        }
        self.step("</action></recv>\n")
    }

    /// A method or a status. An RSeq in it is kept as `[$RSeq]`.
    pub fn expect(self, what: &str, patterns: &[&str]) -> Self {
        match what.parse::<u16>() {
            Ok(_) => self.receive_with(
                &format!("response=\"{what}\" rrs=\"true\""),
                patterns,
                "<ereg regexp=\".*\" search_in=\"hdr\" header=\"RSeq:\" assign_to=\"RSeq\"/>",
            ),
            Err(_) => self.receive_with(&format!("request=\"{what}\""), patterns, ""),
        }
    }

    /// To the first INVITE.
    pub fn answer(self, status: u16, tag: &str, headers: &str, sdp: &str) -> Self {
        let head = format!(
            "SIP/2.0 {status} Status\nVia:[$Via]\nFrom:[$From]\nTo:[$To];tag={tag}\nCall-ID: [call_id]\nCSeq:[$CSeq]"
        );
        self.step(&format!("<send>{}</send>\n", message(&head, headers, sdp)))
    }

    /// To the request that has just come.
    pub fn reply(self, status: u16, sdp: &str) -> Self {
        let head = format!(
            "SIP/2.0 {status} Status\n[last_Via:]\n[last_From:]\n[last_To:]\n[last_Call-ID:]\n[last_CSeq:]"
        );
        self.step(&format!("<send>{}</send>\n", message(&head, "", sdp)))
    }

    /// Within the dialog. A callee's tag is `net`.
    pub fn send(self, method: &str, sequence: u32, headers: &str, body: &str) -> Self {
        let parties = match self.is_caller {
            true => {
                "From: <sip:+4930200@net.test>;tag=net[call_number]\nTo: <sip:gateway@net.test>[peer_tag_param]"
            }
            false => "From:[$To];tag=net\nTo:[$From]",
        };
        let head = format!(
            "{method} [next_url] SIP/2.0\nVia: SIP/2.0/UDP 127.0.0.1:[local_port];branch=z9hG4bK{method}{sequence}x[call_number]\n{parties}\n\
             Call-ID: [call_id]\nCSeq: {sequence} {method}\nMax-Forwards: 70"
        );
        let repeats = if method == "ACK" { "" } else { " retrans=\"500\"" };
        self.step(&format!("<send{repeats}>{}</send>\n", message(&head, headers, body)))
    }

    /// A BYE whose 200 is not mistaken for a repeat of the INVITE's.
    pub fn hang_up_reliably(self) -> Self {
        let mut scenario =
            self.send("BYE", 2, "", "").step("<recv response=\"200\" response_txn=\"bye\"/>\n");
        let last_send = scenario.steps.rfind("<send").unwrap();
        scenario.steps.insert_str(last_send + "<send".len(), " start_txn=\"bye\"");
        scenario
    }

    pub fn pause(self, milliseconds: u32) -> Self {
        self.step(&format!("<pause milliseconds=\"{milliseconds}\"/>\n"))
    }

    fn xml(&self) -> String {
        let grant = "SIP/2.0 200 OK\n[last_Via:]\n[last_From:]\n[last_To:];tag=net\n[last_Call-ID:]\n[last_CSeq:]\nExpires: 600\nService-Route: <sip:orig@net.test;lr>";
        let grant = format!(
            "<nop next=\"end\"/>\n<label id=\"grant\"/>\n<send>{}</send>\n<label id=\"end\"/>\n<nop/>\n",
            message(grant, "", "")
        );
        let kept = ["Via", "From", "To", "CSeq", "RSeq"]
            .into_iter()
            .filter(|name| self.steps.contains(&format!("{name}\"/>")))
            .map(str::to_owned);
        let variables: Vec<_> = kept.chain((1..=self.checks).map(|number| format!("c{number}"))).collect();
        let ending = if self.is_caller { "" } else { &grant };
        format!(
            "<?xml version=\"1.0\"?>\n<scenario name=\"test\">\n{}{ending}<Reference variables=\"{}\"/>\n</scenario>\n",
            self.steps,
            variables.join(",")
        )
    }
}

pub struct Sipp(pub Process);

impl Lab {
    /// A callee listens on port 5060, and a caller calls from 5070. `calls` counts every Call-ID.
    pub fn sipp(&self, scenario: &Scenario, calls: usize, options: &[&str]) -> Sipp {
        let port = if scenario.is_caller { 5070 } else { 5060 };
        let words = format!(
            "-sf {} -i 127.0.0.1 -p {port} -mp {} -rtp_echo -m {calls} -nostdin -trace_err -error_file /dev/stderr",
            self.write(&format!("{port}.xml"), scenario.xml()),
            port + 4000
        );
        let mut command = Command::new("sipp");
        command.args(words.split(' ')).args(options).args(scenario.is_caller.then_some("127.0.0.1:5062"));
        let process = self.spawn(&format!("sipp-{port}"), &mut command);
        if !scenario.is_caller {
            await_udp_port(port);
        }
        Sipp(process)
    }
}

impl Sipp {
    #[track_caller]
    pub fn assert_passed(mut self) {
        assert!(self.0.wait().success(), "SIPp was not satisfied");
    }
}
