//! Headless Chromium through WebDriver, and plain requests through curl.

use std::process::Command;

use base64::Engine;
use serde_json::{Value, json};

use super::{Lab, Process, eventually};

const DRIVER: &str = "http://127.0.0.1:9515";

/// The status, and the headers with the body. 0 stands for no answer.
pub fn curl(arguments: &[&str]) -> (u16, String) {
    let options = ["--silent", "--noproxy", "*", "--max-time", "60", "--write-out", "\n%{http_code}"];
    let output = Command::new("curl").args(options).args(arguments).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    let (body, status) = text.rsplit_once('\n').unwrap();
    (status.parse().unwrap(), body.to_owned())
}

fn post(url: &str, body: Value) -> Result<Value, String> {
    match curl(&[url, "--json", &body.to_string()]) {
        (200, reply) => Ok(serde_json::from_str::<Value>(&reply).unwrap()["value"].take()),
        (_, complaint) => Err(complaint),
    }
}

pub struct Browser {
    session: String,
    _driver: Process,
}

impl Lab {
    pub fn browser(&self, url: &str) -> Browser {
        let mut command = Command::new("chromedriver");
        let driver = self.spawn("chromedriver", command.arg("--port=9515").env("HOME", self.path("")));
        eventually("chromedriver answers", || curl(&[&format!("{DRIVER}/status")]).0 == 200);
        // In its namespace a test is root, as which Chromium starts only without its sandbox.
        let switches = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--no-proxy-server",
        ];
        let options =
            json!({"goog:chromeOptions": {"args": switches}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let started =
            post(&format!("{DRIVER}/session"), json!({"capabilities": {"alwaysMatch": options}})).unwrap();
        let session = format!("{DRIVER}/session/{}", started["sessionId"].as_str().unwrap());
        let browser = Browser { session, _driver: driver };
        browser.resize(1100, 700);
        browser.ask("url", json!({ "url": url }));
        browser
    }
}

impl Browser {
    #[track_caller]
    fn ask(&self, path: &str, body: Value) -> Value {
        post(&format!("{}/{path}", self.session), body).unwrap()
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.ask("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    pub fn resize(&self, width: u32, height: u32) {
        let screen = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500});
        self.ask("goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen}));
    }

    /// It waits for the element.
    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        eventually(&format!("{selector} takes a {action}"), || {
            let found = post(
                &format!("{}/element", self.session),
                json!({"using": "css selector", "value": selector}),
            );
            found.is_ok_and(|found| {
                let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
                post(&format!("{}/element/{id}/{action}", self.session), body.clone()).is_ok()
            })
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({ "text": text }));
    }

    #[track_caller]
    pub fn await_text(&self, text: &str) {
        eventually(&format!("the page shows {text}"), || {
            self.evaluate("document.body.innerText").as_str().unwrap().contains(text)
        });
    }

    /// Uncaught errors, and whatever the content policy has blocked.
    pub fn complaints(&self) -> Vec<String> {
        let log = self.ask("se/log", json!({"type": "browser"}));
        let is_complaint = |entry: &&Value| entry["source"] != "network";
        log.as_array().unwrap().iter().filter(is_complaint).map(Value::to_string).collect()
    }

    /// Checks that the page fits a phone's screen, and leaves a picture of each size in `target/tmp`.
    #[track_caller]
    pub fn inspect(&self, name: &str) {
        for (width, height) in [(380, 760), (1100, 700)] {
            self.resize(width, height);
            assert!(
                self.evaluate("document.documentElement.scrollWidth").as_u64() <= Some(width.into()),
                "{name} is too wide"
            );
            let reply: Value =
                serde_json::from_str(&curl(&[&format!("{}/screenshot", self.session)]).1).unwrap();
            let picture = base64::engine::general_purpose::STANDARD.decode(reply["value"].as_str().unwrap());
            std::fs::write(
                format!("{}/console-{name}-{width}.png", env!("CARGO_TARGET_TMPDIR")),
                picture.unwrap(),
            )
            .unwrap();
        }
    }
}
