//! The outside world: sockets, DNS, clocks, threads, signals, stored state, the control socket.
//!
//! One tokio thread runs the gateway (`service`). The audio loop, the disk and the log have a thread
//! each, so that none of them can stall another.

mod audio;
pub mod call_log;
mod connection;
pub mod control;
mod disk;
mod dns;
pub mod drivers;
pub mod log;
mod network;
mod rtp;
mod service;
pub mod settings_file;
pub mod tls;

pub use disk::write_atomically;
pub use service::{Daemon, Handle};

/// Why the gateway cannot start.
#[derive(Debug, thiserror::Error)]
#[error("{what}: {source}")]
pub struct StartError {
    what: String,
    source: std::io::Error,
}

impl StartError {
    pub fn of<E: Into<std::io::Error>>(what: impl Into<String>) -> impl FnOnce(E) -> Self {
        |source| Self { what: what.into(), source: source.into() }
    }
}
