//! A folder, a network namespace, and the programs that a test starts in them.

mod browser;
mod card;
mod gateway;
mod peers;
mod phone;
pub mod sipp;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

pub use self::browser::curl;
pub use self::gateway::{Gateway, TIPRING};
pub use self::peers::Baresip;
pub use self::phone::{Phone, USER_HZ};

const INSIDE: &str = "TIPRING_TEST_NAMESPACE";

/// The lab, if this program is in its namespaces. Otherwise the command that runs it again in them.
pub fn enter() -> Result<Lab, Box<Command>> {
    if std::env::var_os(INSIDE).is_some() {
        run("ip", &["link", "set", "lo", "up"]);
        return Ok(Lab { folder: tempfile::tempdir().unwrap() });
    }
    let mut unshare = Command::new("unshare");
    unshare
        .args(["--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"])
        .arg(std::env::current_exe().unwrap())
        .env(INSIDE, "1")
        .env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    Err(unshare.into())
}

/// Runs the calling test in namespaces that end with it.
pub fn isolated(test: impl FnOnce(&Lab)) {
    let mut again = match enter() {
        Ok(lab) => return test(&lab),
        Err(command) => command,
    };
    let output =
        again.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]).output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        .replace("test result", "inner result");
    println!("{said}");
    assert!(output.status.success() && said.contains("1 passed"), "it failed in its namespace");
}

/// Returns its standard output.
#[track_caller]
pub fn run(program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program)
        .args(arguments)
        .output()
        .unwrap_or_else(|error| panic!("{program}: {error}; `make test` installs it"));
    assert!(output.status.success(), "{program} {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn sleep(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(25), "this never happened: {what}");
        sleep(0.03);
    }
}

pub fn await_udp_port(port: u16) {
    let is_bound =
        |table| std::fs::read_to_string(table).unwrap_or_default().contains(&format!(":{port:04X} "));
    eventually(&format!("port {port} opens"), || is_bound("/proc/net/udp") || is_bound("/proc/net/udp6"));
}

pub struct Lab {
    folder: tempfile::TempDir,
}

impl Lab {
    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        path
    }

    pub fn spawn(&self, name: &str, command: &mut Command) -> Process {
        let log = PathBuf::from(self.path(&format!("{name}.log")));
        let file = File::options().create(true).append(true).open(&log).unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        Process::start(command.current_dir(self.folder.path()), log)
    }
}

/// Dropping it kills it, and prints its log if the test has failed.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        let child =
            std::os::unix::process::CommandExt::process_group(command, 0).stdin(Stdio::null()).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("{command:?}: {error}; `make test` installs it")),
            log,
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            println!("--- {}\n{}", self.log.display(), lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}
