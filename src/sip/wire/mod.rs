//! SIP messages: bytes in, values out, and back.
//!
//! `sipx-sip` splits a message and judges its grammar. Values are read leniently here, and headers
//! are kept as they came, so that whatever we echo goes back unchanged.

mod body;
mod fields;
mod framer;
mod message;
mod parse;
mod party;
mod syntax;

pub use body::{Body, Part};
pub use fields::Fields;
pub use framer::{Frame, Framer, TooLarge};
pub use message::{Message, Request, Response};
pub use parse::{MAX_MESSAGE, Malformed, parse};
pub use party::{answerer, caller, diversion_value};
pub use sipx_sip::Method;
pub use syntax::{Address, Uri, Via, escape_header, escape_user, leading_number, param, quoted};
