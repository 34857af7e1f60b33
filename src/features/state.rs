//! The states of a line. A call that the line is responsible for is in exactly one place here.

use std::time::Duration;

use super::Ticket;
use crate::base::{CallId, Moment, Tone};
use crate::dialplan::{Collector, Dialled, Service};

/// After this, a handset that was left off hook gets silence.
const NOTICE_TIME: Duration = Duration::from_secs(30);
const ACKNOWLEDGEMENT_TIME: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub enum State {
    Idle,
    /// On hook. `recall_until` is set if the user hung up on this party (P9).
    Ringing {
        party: Parked,
        recall_until: Option<Moment>,
    },
    Dialling(Dialling),
    /// A setting is on its way to the disk.
    Storing {
        ticket: Ticket,
        held: Option<Call>,
        until: Moment,
    },
    /// Off hook, and no key is awaited.
    Engaged {
        front: Front,
        parked: Option<Parked>,
    },
    /// After R, until the order digit.
    Choosing {
        front: Front,
        parked: Parked,
        prompt: Prompt,
    },
    /// `prompt` is set after R, while the two far parties talk on their own.
    Conference {
        active: Call,
        joined: Call,
        prompt: Option<Prompt>,
    },
    /// The network has been asked to join the two calls, which the line no longer owns.
    Transferring {
        held: CallId,
    },
}

/// What the user is listening to.
#[derive(Debug)]
pub enum Front {
    Calling(Attempt),
    Talking(Call),
    Notice { tone: Tone, until: Moment },
    Silence,
}

/// A party that the user does not hear.
#[derive(Debug)]
pub enum Parked {
    Held(Call),
    /// Not answered yet.
    Waiting(Offer),
}

#[derive(Debug)]
pub struct Call {
    pub id: CallId,
    pub kind: CallKind,
    /// By this line.
    pub placed: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CallKind {
    Ordinary,
    WithoutWaiting,
    Emergency,
}

#[derive(Debug)]
pub struct Attempt {
    pub call: Call,
    pub ringing: bool,
    /// The user did not dial it.
    pub hotline: bool,
    pub service: Option<Service>,
}

#[derive(Debug)]
pub struct Offer {
    pub id: CallId,
    /// When the call is forwarded to `on_no_reply`, or else refused.
    pub until: Moment,
    pub on_no_reply: Option<Dialled>,
}

#[derive(Debug)]
pub struct Dialling {
    pub collector: Collector,
    pub held: Option<Call>,
    pub prompt: Prompt,
    /// What is called if nothing is dialled.
    pub hotline: Option<String>,
}

/// A dial tone, and the wait for a key.
#[derive(Debug, Clone, Copy)]
pub struct Prompt {
    pub since: Moment,
    pub until: Moment,
    /// The first pulse of a digit stops the tone.
    pub dial_moving: bool,
}

impl Prompt {
    pub fn new(now: Moment, patience: Duration) -> Self {
        Self { since: now, until: now + patience, dial_moving: false }
    }
}

impl Call {
    pub fn taken(id: CallId) -> Self {
        Self { id, kind: CallKind::Ordinary, placed: false }
    }
}

impl Front {
    pub fn notice(now: Moment, tone: Tone) -> Self {
        let length =
            if matches!(tone, Tone::Positive | Tone::Negative) { ACKNOWLEDGEMENT_TIME } else { NOTICE_TIME };
        Self::Notice { tone, until: now + length }
    }

    pub fn call(&self) -> Option<&Call> {
        match self {
            Self::Calling(Attempt { call, .. }) | Self::Talking(call) => Some(call),
            Self::Notice { .. } | Self::Silence => None,
        }
    }
}

impl Parked {
    pub fn id(&self) -> CallId {
        match self {
            Self::Held(Call { id, .. }) | Self::Waiting(Offer { id, .. }) => *id,
        }
    }
}

impl State {
    pub fn talking(call: Call) -> Self {
        Self::Engaged { front: Front::Talking(call), parked: None }
    }

    pub fn notice(now: Moment, tone: Tone, held: Option<Call>) -> Self {
        Self::Engaged { front: Front::notice(now, tone), parked: held.map(Parked::Held) }
    }

    pub fn with_call_renamed(mut self, old: CallId, new: CallId) -> Self {
        fn in_front(front: &mut Front) -> Option<&mut Call> {
            if let Front::Calling(Attempt { call, .. }) | Front::Talking(call) = front {
                Some(call)
            } else {
                None
            }
        }
        fn on_hold(parked: &mut Parked) -> Option<&mut Call> {
            if let Parked::Held(call) = parked { Some(call) } else { None }
        }
        let calls = match &mut self {
            Self::Idle | Self::Transferring { .. } => [None, None],
            Self::Ringing { party, .. } => [on_hold(party), None],
            Self::Dialling(Dialling { held, .. }) | Self::Storing { held, .. } => [held.as_mut(), None],
            Self::Engaged { front, parked } => [in_front(front), parked.as_mut().and_then(on_hold)],
            Self::Choosing { front, parked, .. } => [in_front(front), on_hold(parked)],
            Self::Conference { active, joined, .. } => [Some(active), Some(joined)],
        };
        calls.into_iter().flatten().filter(|call| call.id == old).for_each(|call| call.id = new);
        self
    }

    pub fn offer(&self) -> Option<&Offer> {
        match self {
            Self::Ringing { party: Parked::Waiting(offer), .. }
            | Self::Engaged { parked: Some(Parked::Waiting(offer)), .. }
            | Self::Choosing { parked: Parked::Waiting(offer), .. } => Some(offer),
            _ => None,
        }
    }
}
