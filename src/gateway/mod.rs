//! Joins lines, accounts and media into one machine.
//!
//! It translates between `features`, `sip` and `media`, which do not know each other, and owns the
//! calls that no line does: those on offer, and those that are forwarded or transferred.

mod calls;
mod joins;
mod lines;
mod machine;
mod offers;
mod pcap;
mod presentation;
mod record;
mod status;
mod store;
mod successors;
pub mod trace;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use machine::{Gateway, Start};
pub use pcap::pcap;
pub use record::{CallRecord, Direction};
pub use status::{AccountReport, CallReport, LineReport, Status};

use crate::base::{CallId, LineId};
use crate::features::{self, Change, Services};
use crate::media::{self, Meter, Music, RingStyle};
use crate::sip;

/// Calls that one line may have at once, those forwarded for it among them.
pub const CALLS_PER_LINE: usize = 8;
/// The word by which a dial plan names the line's `emergency_account`.
pub const EMERGENCY_ACCOUNT: &str = "emergency";

#[derive(Debug, Clone)]
pub struct Settings {
    pub accounts: Vec<Arc<sip::Account>>,
    /// For calls between our own lines.
    pub internal: Arc<sip::Account>,
    pub lines: Vec<LineSettings>,
    pub music: Music,
}

#[derive(Debug, Clone)]
pub struct LineSettings {
    pub name: String,
    pub account: String,
    pub emergency_account: Option<String>,
    /// Shown to those whom the line calls.
    pub display_name: Option<String>,
    pub features: features::Settings,
    pub media: media::LineSettings,
    /// Text in Alert-Info, in lower case, and the ringing that it selects.
    pub alerts: Vec<(String, RingStyle)>,
    pub reverse_on_answer: bool,
    pub drop_loop: bool,
}

impl Settings {
    pub fn max_calls(&self) -> usize {
        CALLS_PER_LINE * (self.lines.len() + 1)
    }
}

/// What users have set, by the name of their line.
pub type Stored = BTreeMap<String, Services>;

#[derive(Debug, Clone)]
pub enum Input {
    Net(sip::Input),
    Media(media::Event),
    /// The leg is with the media engine, unless there was no port for it.
    PortOpened(CallId, Result<u16, String>),
    /// Ends an [`Output::Store`].
    Stored {
        success: bool,
    },
    /// From a technician. Answered by [`Output::Changed`].
    Change {
        line: LineId,
        change: Change,
        request: u64,
    },
    TestRing(LineId),
    /// The line's driver has failed, or works again.
    LineFault(LineId, Option<String>),
}

#[derive(Debug, Clone)]
pub enum Output {
    Net(sip::Io),
    Media(media::Command),
    /// Answered by [`Input::PortOpened`].
    OpenPort {
        call: CallId,
        dscp: u8,
        with_opus: bool,
        meter: Arc<Meter>,
    },
    /// Only one is under way at a time.
    Store(Stored),
    Changed {
        request: u64,
        success: bool,
    },
    Record(CallRecord),
    /// Worth a line in the log.
    Notice(String),
}
