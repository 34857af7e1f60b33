pub mod base;
pub mod dialplan;
pub mod dsp;
pub mod features;
pub mod sip;
