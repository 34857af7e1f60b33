//! The signal blocks, against vectors, specifications and real speech. Each test prints its margins.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

#[path = "../support/mod.rs"]
mod support;

mod codecs;
mod dtmf;
mod echo;
mod jitter;
mod real_time;
#[cfg(not(emulated))]
mod srtp;

/// qemu computes floats about fifty times as slowly, so it takes an eighth of each sample.
fn sample_size(full: usize) -> usize {
    if cfg!(emulated) { full / 8 } else { full }
}
