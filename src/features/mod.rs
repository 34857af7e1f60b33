//! What a telephone user can do: one state machine for each line.
//!
//! The states own their calls (`state`). Each kind of event has a file whose functions take the
//! state and return the next one, in matches without a catch-all for the state. What the user
//! hears and who hears whom is derived from the state alone (`view`), so it cannot drift from it.

mod codes;
mod dialling;
mod far_side;
mod hook;
mod incoming;
mod line;
mod orders;
mod services;
mod state;
mod timers;
mod view;

use std::sync::Arc;
use std::time::Duration;

pub use line::Line;
pub use services::{Change, Services, Target};
pub use view::{Activity, View};

use crate::base::{CallId, Caller, ForwardKind, Key, Refusal};
use crate::dialplan::{Dialled, Numbering, Plan};

#[derive(Debug, Clone)]
pub struct Settings {
    pub plan: Arc<Plan>,
    pub numbering: Numbering,
    /// The line's own number.
    pub number: String,
    /// Withhold the number on every call.
    pub withhold: bool,
    /// How long after the fact the line reports a hang-up.
    pub hang_up_delay: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    OffHook,
    OnHook,
    Flash,
    /// The loop has opened, perhaps for the first pulse of a digit.
    DialMoving,
    Key(Key),
    RotaryDigit(Key),
    /// Its numbers are in the form in which they would be dialled.
    Offered(CallId, Caller),
    Call(CallId, CallEvent),
    /// The far side has put another call in this one's place.
    Replaced {
        old: CallId,
        new: CallId,
    },
    Stored {
        ticket: Ticket,
        success: bool,
    },
    /// Ends an [`Action::Transfer`].
    Transferred,
    /// Ends an [`Action::Transfer`], and gives back the calls that are still up.
    TransferFailed {
        held: Option<CallId>,
        target: Option<CallId>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CallEvent {
    Ringing,
    Answered,
    Failed(Refusal),
    /// The far party hung up or gave up, or another line took the call.
    Ended,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    Dial(CallId, Dialled),
    /// Tell the caller that the user is being alerted.
    Alert {
        call: CallId,
        waiting: bool,
    },
    Answer(CallId),
    Refuse(CallId, Refusal),
    /// End a call that was answered, or that we placed.
    Release(CallId),
    Hold(CallId),
    Retrieve(CallId),
    /// The line gives the call up.
    Forward {
        call: CallId,
        to: Dialled,
        kind: ForwardKind,
    },
    /// The line gives both calls up. The target may still be ringing.
    Transfer {
        held: CallId,
        target: CallId,
    },
    /// The plan let these keys go nowhere.
    Rejected {
        keys: String,
        barred: bool,
    },
    SendKey(Key),
    /// The last far party has left the user alone on the line.
    Disconnected,
    Store {
        ticket: Ticket,
        change: Change,
    },
}

/// Ties the outcome of storing a setting to its request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Ticket(u64);
