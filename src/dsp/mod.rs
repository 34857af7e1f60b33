//! Small blocks over sample slices. None allocates after it is built.

pub mod answer_tone;
pub mod conceal;
pub mod dtmf;
pub mod echo;
pub mod fsk;
pub mod g711;
pub mod g722;
mod level;
pub mod limiter;
pub mod music;
pub mod noise;
pub mod notch;
pub mod oscillator;
pub mod resample;
pub mod tone;
mod vector;

pub use level::{Dbm0, saturate};
