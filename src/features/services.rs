//! What a line's user has set. This is also its stored form, so fields may be added but not changed.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::ForwardKind;
use crate::dialplan::{Feature, Hotline};

/// P13.
const DEFAULT_NO_REPLY: Duration = Duration::from_secs(20);
const DEFAULT_WARM_LINE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Services {
    pub forward_always: Target,
    pub forward_busy: Target,
    pub forward_no_reply: Target,
    /// The network has accepted a code that forwards all calls.
    pub forwarded_by_network: bool,
    pub waiting: bool,
    pub do_not_disturb: bool,
    pub reject_anonymous: bool,
    pub hotline: Target,
    pub speed_dial: BTreeMap<String, String>,
}

/// The number stays when the service is switched off.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Target {
    pub active: bool,
    pub number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_seconds: Option<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    Switch(Feature, bool),
    Forward(ForwardKind, Target),
    Hotline(Target),
    SpeedDial { code: String, number: Option<String> },
    NetworkForwarding(bool),
}

impl Default for Services {
    fn default() -> Self {
        Self {
            forward_always: Target::default(),
            forward_busy: Target::default(),
            forward_no_reply: Target::default(),
            forwarded_by_network: false,
            waiting: true,
            do_not_disturb: false,
            reject_anonymous: false,
            hotline: Target::default(),
            speed_dial: BTreeMap::new(),
        }
    }
}

impl Target {
    pub fn active_number(&self) -> Option<&str> {
        self.number.as_deref().filter(|_| self.active)
    }

    fn delay(&self) -> Option<Duration> {
        self.delay_seconds.map(|seconds| Duration::from_secs(seconds.into()))
    }
}

impl Change {
    pub fn is_for_all_lines(&self) -> bool {
        matches!(self, Self::Switch(Feature::WaitingOnAllLines, _))
    }
}

impl Services {
    pub fn forwarding(&self, kind: ForwardKind) -> &Target {
        match kind {
            ForwardKind::Always => &self.forward_always,
            ForwardKind::Busy => &self.forward_busy,
            ForwardKind::NoReply => &self.forward_no_reply,
        }
    }

    fn forwarding_mut(&mut self, kind: ForwardKind) -> &mut Target {
        match kind {
            ForwardKind::Always => &mut self.forward_always,
            ForwardKind::Busy => &mut self.forward_busy,
            ForwardKind::NoReply => &mut self.forward_no_reply,
        }
    }

    pub fn no_reply_time(&self) -> Duration {
        self.forward_no_reply.delay().unwrap_or(DEFAULT_NO_REPLY)
    }

    pub fn hotline(&self) -> Option<Hotline> {
        Some(Hotline {
            number: self.hotline.active_number()?.to_owned(),
            delay: self.hotline.delay().unwrap_or(DEFAULT_WARM_LINE),
        })
    }

    /// Whether callers cannot reach the telephone at all, of which the dial tone reminds the user.
    pub fn keeps_calls_away(&self) -> bool {
        self.forward_always.active || self.forwarded_by_network || self.do_not_disturb
    }

    pub fn is_on(&self, feature: Feature) -> bool {
        match feature {
            Feature::Forward(kind) => self.forwarding(kind).active,
            Feature::Waiting | Feature::WaitingOnAllLines => self.waiting,
            Feature::DoNotDisturb => self.do_not_disturb,
            Feature::RejectAnonymous => self.reject_anonymous,
            Feature::Hotline => self.hotline.active,
            Feature::SpeedDial => !self.speed_dial.is_empty(),
        }
    }

    pub fn apply(&mut self, change: &Change) {
        match change.clone() {
            Change::Switch(Feature::Forward(kind), on) => self.forwarding_mut(kind).active = on,
            Change::Switch(Feature::Waiting | Feature::WaitingOnAllLines, on) => self.waiting = on,
            Change::Switch(Feature::DoNotDisturb, on) => self.do_not_disturb = on,
            Change::Switch(Feature::RejectAnonymous, on) => self.reject_anonymous = on,
            Change::Switch(Feature::Hotline, on) => self.hotline.active = on,
            Change::Switch(Feature::SpeedDial, on) => self.speed_dial.retain(|_, _| on),
            Change::Forward(kind, target) => *self.forwarding_mut(kind) = target,
            Change::Hotline(target) => self.hotline = target,
            Change::SpeedDial { code, number: Some(number) } => drop(self.speed_dial.insert(code, number)),
            Change::SpeedDial { code, number: None } => drop(self.speed_dial.remove(&code)),
            Change::NetworkForwarding(on) => self.forwarded_by_network = on,
        }
    }
}
