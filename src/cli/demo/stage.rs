//! Starts the demo's gateways, and stops them again.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::JoinHandle;

use super::parties::{self, PARTIES, Party, Witness};
use crate::cli::{Failure, run};
use crate::config::Config;
use crate::daemon::Handle;

pub const HOME: &str = "100";

pub struct Stage {
    gateways: Vec<(Handle, JoinHandle<()>)>,
    /// In the order of [`PARTIES`].
    pub witnesses: Vec<Witness>,
    /// Its address and its password, as a sentence.
    pub console: String,
    folder: tempfile::TempDir,
}

fn site(name: &str, port: u16) -> String {
    format!(
        "country = \"de\"\nstate_dir = \"{name}\"\ncontrol_socket = \"{name}.control\"\n\n[sip]\nlisten = \"127.0.0.1:{port}\"\n"
    )
}

/// With no proxy between them, each gateway takes the other for its server.
fn account(name: &str, number: &str, port: u16) -> String {
    format!(
        "\n[[account]]\nname = \"{name}\"\nnumber = \"{number}\"\ndomain = \"demo.invalid\"\nproxy = \"127.0.0.1:{port}\"\n\
         register = false\nsubscribe_messages = false\nforward = \"bridge\"\ntransfer = \"bridge\"\n"
    )
}

fn line(name: &str, account: &str, number: &str, more: &str) -> String {
    format!(
        "\n[[line]]\nname = \"{name}\"\naccount = \"{account}\"\nnumber = \"{number}\"\ndisplay_name = \"{name}\"\n\
         dialplan = \"plan.toml\"\ndriver = \"virtual\"\nsocket = \"{name}.line\"\n{more}"
    )
}

fn free_ports() -> io::Result<[u16; 2]> {
    let [one, other] = [(); 2].map(|()| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)));
    let sockets = [one?, other?];
    Ok([sockets[0].local_addr()?.port(), sockets[1].local_addr()?.port()])
}

impl Stage {
    pub fn set_up() -> Result<Self, Failure> {
        let folder = tempfile::Builder::new().prefix("tipring-demo-").tempdir()?;
        let [home_port, town_port] = free_ports()?;
        let password = format!("{:012x}", rand::random::<u64>() >> 16);
        let console = format!("\n[console]\nlisten = \"127.0.0.1:0\"\npassword = \"{password}\"\n");
        let home = site("home", home_port)
            + &console
            + &account("town", HOME, town_port)
            + &line("hall", "town", HOME, "");
        // The echo party's own canceller would take its echo away.
        let party_line = |party: &Party| line(party.name, "home", party.number, "cancel_echo = false\n");
        let town = site("town", town_port)
            + &account("home", "200", home_port)
            + &PARTIES.iter().map(party_line).collect::<String>();
        let plan = "extends = \"de\"\n\n[[rule]]\nname = \"the demo's numbers\"\nmatch = [\"100\", \"20x\"]\nwait_ms = 0\n";
        for (name, text) in [("plan.toml", plan), ("home.toml", &home), ("town.toml", &town)] {
            std::fs::write(folder.path().join(name), text)?;
        }
        let mut stage = Self { gateways: Vec::new(), witnesses: Vec::new(), console: String::new(), folder };
        for name in ["home.toml", "town.toml"] {
            let (handle, thread, console) = start(&stage.folder.path().join(name))?;
            stage.gateways.push((handle, thread));
            stage.console.extend(
                console.map(|address| format!("The console is at {address} with the password {password}")),
            );
        }
        for party in &PARTIES {
            stage
                .witnesses
                .push(parties::spawn(party, &stage.folder.path().join(format!("{}.line", party.name)))?);
        }
        Ok(stage)
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("hall.line")
    }
}

fn start(path: &Path) -> Result<(Handle, JoinHandle<()>, Option<String>), Failure> {
    let (config, path, runtime) = (Config::load(path)?, path.to_owned(), run::runtime()?);
    let (started, outcome) = mpsc::channel();
    let thread = std::thread::spawn(move || {
        runtime.block_on(async {
            match run::start(config, &path) {
                Ok((daemon, console)) => {
                    let _ = started.send(Ok((daemon.handle(), console)));
                    let _ = daemon.run().await;
                }
                Err(error) => drop(started.send(Err(error))),
            }
        });
    });
    outcome.recv().map_err(io::Error::other)?.map(|(handle, console)| (handle, thread, console))
}

impl Drop for Stage {
    fn drop(&mut self) {
        for (handle, thread) in self.gateways.drain(..) {
            handle.stop();
            let _ = thread.join();
        }
    }
}
