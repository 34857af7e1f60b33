//! A folder, and a shell in it that has `tipring` on its path.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const TIPRING: &str = env!("CARGO_BIN_EXE_tipring");
pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Desk(tempfile::TempDir);

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: i32,
    pub output: String,
    pub errors: String,
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let desk = Self::new();
        desk.write(name, bytes);
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// With at most 1 GiB of memory.
    pub fn run(&self, line: &str) -> Reply {
        let path =
            format!("{}:{}", Path::new(TIPRING).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("bash");
        shell
            .args(["-c", &format!("ulimit -v 1048576; {line}")])
            .env("PATH", path)
            .current_dir(self.0.path());
        let done = shell.output().unwrap();
        let [output, errors] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Reply { status: done.status.code().unwrap(), output, errors }
    }

    #[track_caller]
    pub fn says(&self, line: &str) -> String {
        let reply = self.run(line);
        assert_eq!(reply.status, 0, "{line}: {reply:?}");
        reply.output
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.says(&format!("{line} --json"))).unwrap()
    }

    /// It must end with status 2, and say all of this on standard error alone.
    #[track_caller]
    pub fn assert_refuses(&self, line: &str, words: &[&str]) {
        let reply = self.run(line);
        let is_explained = words.iter().all(|word| reply.errors.contains(word));
        assert!(
            reply.status == 2 && reply.output.is_empty() && is_explained,
            "{line}: {words:?} in {reply:?}"
        );
    }

    /// As in `call 112 0`: the action, the number or a dash, and the wait in milliseconds.
    #[track_caller]
    pub fn outcome(&self, plan: &str, keys: &str) -> String {
        let attempt = self.json(&format!("tipring dialplan try {plan} '{keys}'"));
        let [action, number] = ["action", "number"].map(|key| attempt[key].as_str().unwrap_or("-"));
        format!("{action} {number} {}", attempt["wait_ms"])
    }
}
