//! The real binary, against Debian's Kamailio, baresip, SIPp, dnsmasq and tshark.
//!
//! Each test runs again in a network namespace of its own, which has nothing but loopback.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

mod lab;
#[path = "../support/mod.rs"]
mod support;

mod commands;
mod console;
mod faults;
mod hardware;
mod interop;
mod profiles;
