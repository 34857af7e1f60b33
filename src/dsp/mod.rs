//! Small blocks over sample slices. None allocates after it is built.

pub mod conceal;
pub mod dtmf;
pub mod fsk;
pub mod g711;
mod level;
pub mod limiter;
pub mod music;
pub mod oscillator;
pub mod resample;
pub mod tone;

pub use level::{Dbm0, saturate};
