//! Entries of the call log. This is also their stored form, so fields may be added but not changed.

use serde::{Deserialize, Serialize};

use super::calls::{Call, Progress, Role};
use super::{Gateway, Output};
use crate::base::{Codec, Identity, LineId};
use crate::media::Quality;
use crate::sip::Agent;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallRecord {
    pub id: u64,
    /// When it began, as in RFC 3339.
    pub time: String,
    pub line: Option<String>,
    /// None for a call that stayed inside the gateway.
    pub account: Option<String>,
    pub direction: Direction,
    pub number: Option<String>,
    pub name: Option<String>,
    pub withheld: bool,
    pub redirected_by: Option<String>,
    /// If the network says so.
    pub answered_by: Option<String>,
    pub answered: bool,
    /// From the answer to the end.
    pub seconds: u64,
    /// Why it ended.
    pub reason: String,
    pub codec: Option<Codec>,
    pub quality: Option<Quality>,
}

impl CallRecord {
    pub fn party(&self) -> Identity {
        if self.withheld {
            Identity::Withheld
        } else {
            Identity::Known { number: self.number.clone(), name: self.name.clone() }
        }
    }
}

impl std::fmt::Display for CallRecord {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let direction = if self.direction == Direction::In { "from" } else { "to" };
        let line = self.line.as_ref().map(|line| format!(" on {line}")).unwrap_or_default();
        let length = if self.answered { format!(", {} s", self.seconds) } else { String::new() };
        write!(f, "call {}{line} {direction} {}{length}: {}", self.id, self.party(), self.reason)
    }
}

impl Gateway {
    pub(super) fn describe(&self, call: &Call, reason: &str) -> CallRecord {
        let account = self.agent.account(call.account).filter(|_| call.account != Agent::INTERNAL);
        CallRecord {
            id: call.serial,
            time: call.began.strftime("%Y-%m-%dT%H:%M:%S%:z").to_string(),
            line: call.line.map(|line| self.lines[line.0].settings.name.clone()),
            account: account.map(|account| account.name.clone()),
            direction: call.direction,
            number: call.party.number().map(str::to_owned),
            name: call.party.name().map(str::to_owned),
            withheld: call.party == Identity::Withheld,
            redirected_by: call.redirected_by().map(str::to_owned),
            answered_by: call.answered_by.as_ref().map(Identity::to_string),
            answered: call.is_answered(),
            seconds: if let Progress::Answered(at) = call.progress { (self.now - at).as_secs() } else { 0 },
            reason: reason.to_owned(),
            codec: call.codec,
            quality: call.codec.and_then(|codec| call.meter.quality(codec)),
        }
    }

    pub(super) fn record(&mut self, call: &Call, reason: &str) {
        let record = self.describe(call, reason);
        if let Some(line) = call.line {
            self.note(line, false, format!("call {} ended: {reason}", call.serial));
        }
        self.journal.close_call(call.serial, record.line.as_deref());
        self.outputs.push_back(Output::Record(record));
    }

    /// For a call that never got as far as the network.
    pub(super) fn record_attempt(&mut self, line: LineId, number: &str, reason: &str) {
        let mut call = Call::new(self, Agent::INTERNAL, Direction::Out, Role::OnLine(line));
        (call.line, call.party) = (Some(line), Identity::of_number(number));
        self.journal.open_call(call.serial, String::new());
        self.record(&call, reason);
    }
}
