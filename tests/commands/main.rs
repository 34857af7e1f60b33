//! The commands that need no running gateway, as a technician would type them.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

#[path = "../support/mod.rs"]
mod support;

mod configuration;
mod decode;
mod desk;
mod dial_plans;
mod imports;
mod manual;
mod plan_properties;
mod service;
