//! The web console, from scripts and from a browser.

use std::net::UdpSocket;

use serde_json::{Value, json};

use crate::faults::{OFFLINE, more_lines};
use crate::interop::BOB_HZ;
use crate::lab::{Gateway, Lab, curl, eventually, isolated, sleep};
use crate::support::message::Sip;

const HOME: &str = "http://127.0.0.1:8080";
const PASSWORD: &str = "open sesame";
const PLAN: &str = "extends = \"de\"\n\n[[rule]]\nname = \"Extensions\"\nmatch = \"[2-4]xx\"\n";
const ENTER: char = '\u{E007}';

fn gateway(lab: &Lab, account: &str, console: &str) -> Gateway {
    lab.write("site.toml", PLAN);
    let console = format!("[console]\nlisten = \"127.0.0.1:8080\"\npassword = \"{PASSWORD}\"\n{console}");
    lab.gateway(account, &format!("dialplan = \"site.toml\"\n{}{console}", more_lines(1))).ready()
}

fn as_admin(path: &str, arguments: &[&str]) -> (u16, String) {
    let (url, user) = (format!("{HOME}{path}"), format!("admin:{PASSWORD}"));
    curl(&[&[url.as_str(), "--user", &user], arguments].concat())
}

fn change(path: &str, body: Value) -> (u16, String) {
    as_admin(path, &["--header", "X-Tipring: 1", "--json", &body.to_string()])
}

#[test]
fn it_is_off_by_default_and_needs_the_password_and_its_own_header() {
    isolated(|lab| {
        let plain = lab.gateway(OFFLINE, "");
        assert_eq!(curl(&[HOME]).0, 0);
        drop(plain);
        let gateway = gateway(lab, OFFLINE, "");
        let paths = ["/api/status", "/metrics", "/api/calls", "/api/lines/hall/plan"];
        for path in paths {
            assert_eq!(curl(&[&format!("{HOME}{path}")]).0, 401, "{path}");
            let (status, body) = as_admin(path, &[]);
            assert!(status == 200 && !body.contains("secret") && !body.contains(PASSWORD), "{path}");
        }
        let status: Value = serde_json::from_str(&as_admin("/api/status", &[]).1).unwrap();
        assert_eq!(status["lines"], gateway.status()["lines"]);
        assert!(as_admin("/metrics", &[]).1.contains("\ntipring_line_idle{line=\"hall\"} 1\n"));

        // What another site's form could send, with credentials that the browser remembers.
        assert_eq!(as_admin("/api/lines/hall/services", &["--json", r#"{"do_not_disturb": true}"#]).0, 403);
        assert_eq!(gateway.status()["lines"][0]["services"]["do_not_disturb"], false);
        assert_eq!(change("/api/lines/hall/services", json!({"do_not_disturb": true})).0, 200);
        assert_eq!(gateway.status()["lines"][0]["services"]["do_not_disturb"], true);

        let guess = || curl(&[&format!("{HOME}/api/status"), "--user", "admin:guess"]).0;
        assert_eq!([(); 6].map(|()| guess()), [401, 401, 401, 401, 401, 429]);
        eventually("the wait is over", || as_admin("/api/status", &[]).0 == 200);
    });
}

#[test]
fn it_speaks_tls() {
    isolated(|lab| {
        let authority = lab.certificate("authority", None);
        lab.certificate("server", Some(("localhost", "authority")));
        let _gateway = gateway(lab, OFFLINE, "certificate_file = \"server.crt\"\nkey_file = \"server.key\"");
        let login = ["--cacert", &authority, "--include", "--header", "X-Tipring: 1", "--data-raw", PASSWORD];
        let (status, reply) = curl(&[&["https://localhost:8080/api/login"], &login[..]].concat());
        assert!(status == 200 && reply.contains("HttpOnly; SameSite=Strict; Secure"), "{reply}");
        assert_eq!(curl(&[HOME]).0, 0);
    });
}

#[test]
fn saving_a_plan_refuses_faults_and_edits_made_meanwhile() {
    isolated(|lab| {
        let _gateway = gateway(lab, OFFLINE, "");
        let path = "/api/lines/hall/plan";
        let version = serde_json::from_str::<Value>(&as_admin(path, &[]).1).unwrap()["version"].take();
        let save = |text: &str| change(path, json!({"text": text, "version": version})).0;
        let on_disk = || std::fs::read_to_string(lab.path("site.toml")).unwrap();
        // A syntax error, an example that fails, and an account that only the reload can miss.
        for fault in [
            "[[rule]]\nmatch = \"[\"",
            "[[example]]\nkeys = \"200\"\naction = \"barred\"",
            "account = \"nobody\"",
        ] {
            assert_eq!((save(&format!("{PLAN}{fault}")), on_disk()), (422, PLAN.to_owned()), "{fault}");
        }
        let by_hand = format!("{PLAN}# by hand\n");
        lab.write("site.toml", &by_hand);
        assert_eq!((save(PLAN), on_disk()), (409, by_hand));
    });
}

#[test]
fn a_technician_finds_their_way_in_a_browser() {
    isolated(|lab| {
        let _kamailio = lab.kamailio(5060, None);
        let (_bob, gateway) = (lab.baresip(200, BOB_HZ, "PCMA", ""), gateway(lab, "", ""));
        let (browser, phone) = (lab.browser(HOME), gateway.phone());
        browser.type_into("#password", &format!("wrong{ENTER}"));
        browser.await_text("That is not the password.");
        browser.evaluate("document.querySelector('#password').value = ''");
        browser.type_into("#password", &format!("{PASSWORD}{ENTER}"));
        browser.await_text("registered");

        phone.call("200#");
        ["To 200", "talking", "MOS 4."].iter().for_each(|text| browser.await_text(text));
        sleep(4.0);
        assert!(browser.evaluate("document.querySelector('polyline').points.length").as_u64() >= Some(2));
        browser.inspect("status");
        phone.hang_up();

        browser.type_into("a[href='#calls']", &ENTER.to_string());
        browser.await_text("the user hung up");
        browser.inspect("calls");
        browser.click("a[href='#calls/1']");
        ["off hook", "key 2", "INVITE 200", "BYE"].iter().for_each(|text| browser.await_text(text));
        browser.inspect("ladder");
        let pcap = lab.path("call.pcap");
        as_admin(
            browser.evaluate("document.querySelector('main p a').pathname").as_str().unwrap(),
            &["--output", &pcap],
        );
        assert!(crate::lab::run("tshark", &["-r", &pcap]).contains("Request: BYE"));

        browser.click("a[href='#plan']");
        browser.type_into("#editor", "\n[[rule]]\nname = \"Reception\"\nmatch = \"200\"\nbar = true\n");
        browser.await_text("Line 9, warning: \"Reception\" (line 9) can never win");
        [2, 11, 11].iter().for_each(|place| browser.click(&format!(".keypad button:nth-child({place})")));
        browser.await_text("Calls 200, after");
        browser.inspect("plan");
        browser
            .evaluate("document.querySelector('#editor').value = editor.value.replace('[2-4]xx', '[34]xx')");
        browser.click("#save");
        browser.await_text("Saved, and in force.");
        assert_eq!(std::fs::read_to_string(lab.path("site.toml.previous")).unwrap(), PLAN);
        phone.call("200#");
        phone.await_tone(tipring::base::Tone::SpecialInformation);
        phone.hang_up();

        browser.click("a[href='#services']");
        browser.type_into("[name=forward_no_reply_number]", "030 900\t");
        browser.type_into("[name=forward_no_reply]", " ");
        let stored = || gateway.status()["lines"][0]["services"]["forward_no_reply"].take();
        eventually("the forwarding is stored", || {
            stored()["active"] == true && stored()["number"] == "030900"
        });
        browser.click("[name=ring]");
        phone.await_ringing();
        browser.inspect("services");

        browser.click("#logout");
        browser.await_text("The console's password");
        assert_eq!(browser.complaints(), [""; 0]);
    });
}

#[test]
fn a_callers_name_stays_text() {
    isolated(|lab| {
        let (gateway, server) = (gateway(lab, OFFLINE, ""), UdpSocket::bind("127.0.0.1:5060").unwrap());
        let (browser, _phone) = (lab.browser(HOME), gateway.phone());
        browser.type_into("#password", &format!("{PASSWORD}{ENTER}"));
        let name = "<img src=x onerror=alert(1)>";
        let request = |method: &str| {
            let request = Sip::new(format!("{method} sip:100@127.0.0.1 SIP/2.0"))
                .with("Via", "SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK1")
                .with("From", format!("\"{name}\" <sip:200@127.0.0.1>;tag=1"))
                .with("To", "<sip:100@127.0.0.1>")
                .with("Contact", "<sip:200@127.0.0.1>")
                .with("Call-ID", "1")
                .with("CSeq", format!("1 {method}"));
            server.send_to(request.to_string().as_bytes(), "127.0.0.1:5062").unwrap();
        };
        request("INVITE");
        browser.await_text(name);
        request("CANCEL");
        gateway.await_state("idle");
        browser.click("a[href='#calls']");
        browser.await_text(&format!("from {name}"));
        browser.click("a[href='#calls/1']");
        browser.click("summary");
        browser.await_text(name);
        assert_eq!(
            (browser.evaluate("document.images.length"), browser.complaints()),
            (json!(1), Vec::new())
        );
    });
}
