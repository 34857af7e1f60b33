//! Session descriptions, and the offers and answers made of them.

mod description;
mod negotiation;
mod preconditions;
mod writer;

pub use description::Description;
pub use negotiation::{Negotiation, Unacceptable};

pub const CONTENT_TYPE: &str = "application/sdp";
