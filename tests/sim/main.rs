//! The gateway's behaviour, on virtual time. Test names begin with the requirement that they cover,
//! as docs/conformance.md lists them.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

#[path = "../support/spandsp.rs"]
#[allow(dead_code, reason = "the benchmarks use the rest")]
mod spandsp;
#[path = "../support/mod.rs"]
mod support;
mod world;

mod basic_calls;
mod caller_id;
mod centrex;
mod dialogs;
mod fuzzing;
mod ims;
mod intruders;
mod netcologne;
mod procedures;
mod proximus;
mod registration;
mod services;
mod soak;
mod voice;
