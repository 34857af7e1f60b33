//! The SIP user agent, in layers.
//!
//! | Layer | Job |
//! |---|---|
//! | `wire` | Bytes to messages and back |
//! | `transaction` | Retransmission, and matching responses to requests |
//! | `link` | One account's way to its network: location, registration, digest, subscriptions |
//! | `dialog` | What two ends remember of each other |
//! | `sdp` | Offer and answer |
//! | `call` | One call, from the INVITE to the BYE |
//! | `agent`, `dispatch` | Hand each command, message and timeout to its owner |

mod agent;
mod call;
mod dialog;
mod dispatch;
mod link;
mod net;
pub mod profile;
mod sdp;
mod settings;
mod transaction;
pub mod wire;

use std::net::SocketAddr;

pub use agent::{Agent, Load};
pub use link::AccountStatus;
pub use net::{Flow, Input, Io, Question, Record, RecordKind, TlsPeer, Transport};
pub use profile::Profile;
pub use settings::{Account, Location, Server};

use crate::base::{AccountId, CallId, Caller, Diversion, ForwardKind, Identity, Key, Refusal, Stream};

#[derive(Debug, Clone, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "each is passed on at once, and never stored")]
pub enum Output {
    Io(Io),
    Call(CallId, CallEvent),
    /// `number` is the mailbox's, if the network names it.
    MessageWaiting {
        account: AccountId,
        number: Option<String>,
        waiting: bool,
    },
    Traffic(Traffic),
}

/// A message that was sent or admitted, for the trace.
#[derive(Debug, Clone, PartialEq)]
pub struct Traffic {
    pub sip_call_id: String,
    pub inbound: bool,
    pub flow: Flow,
    pub local: Option<SocketAddr>,
    pub bytes: bytes::Bytes,
}

#[derive(Debug, Clone, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "each is passed on at once, and never stored")]
pub enum CallEvent {
    /// The first event of every call. It goes no further until [`Command::UsePort`].
    Began {
        account: AccountId,
        sip_call_id: String,
    },
    /// `called` is one of the account's numbers.
    Offered {
        called: String,
        caller: Caller,
    },
    Ringing,
    /// With whoever answered, if the network says so.
    Answered(Option<Identity>),
    Stream(Option<Stream>),
    /// A key that came by signalling.
    Key(Key),
    /// Asks for [`Command::Follow`] or [`Command::Release`].
    Redirected(String),
    /// The far party wants us to call this number in its place. Asks for [`Agent::accept_referral`]
    /// or [`Command::RefuseReferral`].
    Referred(String),
    /// Ends an [`Agent::refer`].
    ReferEnded {
        success: bool,
    },
    /// This call is to take the place of another. Asks for [`Command::Answer`] or a refusal.
    Replaces {
        old: CallId,
        party: Identity,
    },
    /// Not sent for a call that was ended by a command.
    Ended(Ending),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ending {
    /// Set if a call that we placed never came about.
    pub refusal: Option<Refusal>,
    /// In plain words.
    pub reason: String,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    /// The call's RTP port.
    UsePort(u16),
    Alert {
        waiting: bool,
    },
    /// With the number that answers.
    Answer(String),
    Refuse(Refusal),
    /// Answers 302. `from` is the number that was called.
    Redirect {
        from: String,
        to: String,
        kind: ForwardKind,
    },
    /// Tells the caller that the call is being forwarded.
    AnnounceForwarding,
    Follow,
    RefuseReferral,
    Hold(bool),
    SendKey(Key),
    /// A fax or a modem needs A-law.
    CarryData,
    /// Asks the far party whether the call still exists.
    Probe,
    /// Like `Release`, but the far party gets a few seconds to send the BYE, as a transferor should.
    Linger,
    Release,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Dial {
    pub number: String,
    /// The calling line's number.
    pub from: String,
    /// Whose call this is, if we only forward it.
    pub on_behalf_of: Option<String>,
    pub name: Option<String>,
    pub withhold: bool,
    pub emergency: bool,
    pub diversions: Vec<Diversion>,
}
