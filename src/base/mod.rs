//! The vocabulary that `features`, `sip` and `media` share without knowing each other.

mod ids;
mod key;
mod party;
mod stream;
mod text;
mod time;
mod tone;

pub use ids::{AccountId, CallId, LineId};
pub use key::Key;
pub use party::{Caller, Diversion, ForwardKind, Identity, Refusal};
pub use stream::{Codec, Format, KeyTransport, MasterKey, SrtpKeys, SrtpSuite, Stream};
pub use text::{Secret, printable};
pub use time::{Moment, WallClock};
pub use tone::Tone;
