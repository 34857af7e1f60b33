//! tipring, an analogue telephone adapter.
//!
//! This library exists for the binary, its tests and its benchmarks, and promises nothing to other
//! crates. Driver authors want `tipring-hal`.

#![doc(hidden)]

pub mod base;
#[cfg(feature = "daemon")]
pub mod cli;
pub mod config;
#[cfg(feature = "daemon")]
pub mod console;
#[cfg(feature = "daemon")]
pub mod daemon;
pub mod dialplan;
pub mod dsp;
pub mod features;
pub mod gateway;
pub mod media;
pub mod sip;
