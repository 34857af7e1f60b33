//! What a service code can ask for.

use std::ops::RangeInclusive;

use crate::base::ForwardKind;

/// Something that a user switches on and off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Feature {
    Forward(ForwardKind),
    Waiting,
    WaitingOnAllLines,
    DoNotDisturb,
    RejectAnonymous,
    Hotline,
    SpeedDial,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    On,
    Off,
    Query,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Service {
    Set(Feature, Switch),
    Redial,
    CallReturn,
    SpeedDial,
    /// A prefix to one call's number.
    Withhold,
    /// A prefix to one call's number.
    WithoutWaiting,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Provider {
    #[default]
    Local,
    /// The code goes out as a call.
    Network,
}

impl Service {
    /// Every service, with its name in a plan.
    pub fn catalogue() -> impl Iterator<Item = (String, Self)> {
        let features = [
            ("forward-always", Feature::Forward(ForwardKind::Always)),
            ("forward-busy", Feature::Forward(ForwardKind::Busy)),
            ("forward-no-reply", Feature::Forward(ForwardKind::NoReply)),
            ("waiting", Feature::Waiting),
            ("waiting-all-lines", Feature::WaitingOnAllLines),
            ("do-not-disturb", Feature::DoNotDisturb),
            ("reject-anonymous", Feature::RejectAnonymous),
            ("hotline", Feature::Hotline),
            ("speed-dial", Feature::SpeedDial),
        ];
        let switches = [("on", Switch::On), ("off", Switch::Off), ("query", Switch::Query)];
        let others = [
            ("redial", Self::Redial),
            ("call-return", Self::CallReturn),
            ("speed-dial", Self::SpeedDial),
            ("withhold", Self::Withhold),
            ("without-waiting", Self::WithoutWaiting),
        ];
        features
            .into_iter()
            .flat_map(move |(name, feature)| {
                switches.map(|(word, switch)| (format!("{name}-{word}"), Self::Set(feature, switch)))
            })
            .chain(others.map(|(name, service)| (name.to_owned(), service)))
    }

    pub fn name(self) -> String {
        Self::catalogue().find(|&(_, service)| service == self).map(|(name, _)| name).unwrap_or_default()
    }

    pub fn is_prefix(self) -> bool {
        matches!(self, Self::Withhold | Self::WithoutWaiting)
    }

    /// How many groups the code's pattern may have, and what they hold.
    pub fn arguments(self) -> (RangeInclusive<usize>, &'static str) {
        match self {
            Self::Set(Feature::Forward(ForwardKind::NoReply) | Feature::Hotline, Switch::On) => {
                (0..=2, "up to two groups: the number, then the seconds")
            }
            Self::Set(Feature::Forward(_), Switch::On) => (0..=1, "one group for the number, or none"),
            Self::Set(Feature::SpeedDial, Switch::On) => {
                (2..=2, "two groups: the short code, then the number")
            }
            Self::Set(Feature::SpeedDial, _) | Self::SpeedDial => (1..=1, "one group for the short code"),
            _ => (0..=0, "no group"),
        }
    }
}
