//! `tipring run`, and the commands that talk to it.

use std::process::{Command, Output};

use serde_json::Value;

use super::{Lab, Phone, Process, eventually};

pub const TIPRING: &str = env!("CARGO_BIN_EXE_tipring");

pub struct Gateway {
    pub process: Process,
    pub config: String,
    socket: String,
}

impl Lab {
    /// One line, `hall`, on the account `home`. The arguments are further keys of those sections.
    pub fn configure(&self, sip: &str, account: &str, line: &str) -> String {
        let defaults =
            [("number", "100"), ("domain", "127.0.0.1"), ("proxy", "127.0.0.1:5060"), ("password", "secret")];
        let is_default =
            |key: &str| !account.lines().any(|line| line.trim_start_matches("# ").starts_with(key));
        let defaults: String = defaults
            .iter()
            .filter(|(key, _)| is_default(key))
            .map(|(key, value)| format!("{key} = \"{value}\"\n"))
            .collect();
        let listen = if sip.contains("listen") { "" } else { "listen = \"127.0.0.1:5062\"" };
        let text = format!(
            "country = \"de\"\nstate_dir = \"state\"\ncontrol_socket = \"control\"\n[sip]\n{listen}\n{sip}\n\
             [[account]]\nname = \"home\"\n{defaults}{account}\n\
             [[line]]\nname = \"hall\"\naccount = \"home\"\ndriver = \"virtual\"\nsocket = \"hall\"\n{line}\n"
        );
        self.write("tipring.toml", text)
    }

    pub fn gateway(&self, account: &str, line: &str) -> Gateway {
        self.configure("", account, line);
        self.start_gateway(&mut Command::new(TIPRING))
    }

    /// On the configuration that was written last.
    pub fn start_gateway(&self, command: &mut Command) -> Gateway {
        self.adopt_gateway(
            self.spawn("tipring", command.args(["run", "--config", &self.path("tipring.toml")])),
        )
    }

    pub fn adopt_gateway(&self, process: Process) -> Gateway {
        let gateway = Gateway { process, config: self.path("tipring.toml"), socket: self.path("hall") };
        eventually("the gateway answers", || gateway.command(&["status"]).status.success());
        gateway
    }
}

impl Gateway {
    pub fn command(&self, arguments: &[&str]) -> Output {
        Command::new(TIPRING).args(arguments).args(["--config", &self.config]).output().unwrap()
    }

    #[track_caller]
    pub fn says(&self, arguments: &[&str]) -> String {
        let output = self.command(arguments);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.says(&["status", "--json"])).unwrap()
    }

    #[track_caller]
    pub fn await_state(&self, state: &str) {
        eventually(&format!("the line is {state}"), || self.status()["lines"][0]["state"] == state);
    }

    #[track_caller]
    pub fn ready(self) -> Self {
        eventually("the account is ready", || self.status()["accounts"][0]["ready"] == true);
        self
    }

    pub fn phone(&self) -> Phone {
        Phone::plug_in(&self.socket)
    }

    /// A field of /proc/PID/status.
    pub fn measure(&self, field: &str) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.child.id())).unwrap();
        status
            .lines()
            .find_map(|line| {
                line.strip_prefix(field)?.trim_start_matches(':').split_whitespace().next()?.parse().ok()
            })
            .unwrap()
    }

    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.process.child.id())).unwrap().count()
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{}", String::from_utf8_lossy(&self.command(&["trace"]).stdout));
        }
    }
}
