//! The drivers, each on a model of its device, on virtual time. No test here has seen a board.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

#[path = "../support/mod.rs"]
mod support;
#[path = "../sim/world/mod.rs"]
#[allow(dead_code, unused_imports, reason = "a call needs a part of it")]
mod world;

mod bench;
mod contract;
mod dahdi;
mod dahdi_model;
mod gpio;
mod module_model;
