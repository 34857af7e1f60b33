//! Quality-of-service preconditions (RFC 3312).
//!
//! A fixed line has nothing to reserve, so our own segment is ready as soon as we say so.

use super::description::Direction;

const NONE: Direction = Direction { sends: false, receives: false };

/// What the peer says of its own segment, or of the whole way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Qos {
    end_to_end: bool,
    current: Direction,
    desired: Direction,
    mandatory: bool,
}

fn parse_direction(word: &str) -> Direction {
    Direction { sends: word.contains("send"), receives: word.contains("recv") }
}

/// As we see what the peer wrote.
fn mirrored(direction: Direction) -> &'static str {
    match (direction.receives, direction.sends) {
        (true, true) => "sendrecv",
        (true, false) => "send",
        (false, true) => "recv",
        (false, false) => "none",
    }
}

impl Qos {
    pub fn read<'a>(
        current: impl Iterator<Item = &'a str>,
        desired: impl Iterator<Item = &'a str>,
    ) -> Option<Self> {
        let mut qos = None;
        for line in desired {
            let ["qos", strength, segment, direction] = line.split(' ').collect::<Vec<_>>()[..] else {
                continue;
            };
            let qos = qos.get_or_insert(Self {
                end_to_end: segment == "e2e",
                current: NONE,
                desired: NONE,
                mandatory: false,
            });
            if segment != "remote" {
                let direction = parse_direction(direction);
                qos.desired.sends |= direction.sends;
                qos.desired.receives |= direction.receives;
                qos.mandatory |= strength == "mandatory";
            }
        }
        let mut qos = qos?;
        for line in current {
            if let ["qos", "local" | "e2e", direction] = line.split(' ').collect::<Vec<_>>()[..] {
                qos.current = parse_direction(direction);
            }
        }
        // Of the whole way, what flows towards the peer is ours to reserve.
        qos.current.receives |= qos.end_to_end;
        Some(qos)
    }

    pub fn is_met(self) -> bool {
        !self.mandatory
            || ((self.current.sends || !self.desired.sends)
                && (self.current.receives || !self.desired.receives))
    }

    /// For a first offer, before anything is known of the peer.
    pub fn opening_lines() -> Vec<String> {
        let lines = [
            "curr:qos local none",
            "curr:qos remote none",
            "des:qos mandatory local sendrecv",
            "des:qos optional remote sendrecv",
        ];
        lines.map(str::to_owned).into()
    }

    pub fn reply_lines(self) -> Vec<String> {
        let strength = if self.mandatory { "mandatory" } else { "optional" };
        let (current, desired) = (mirrored(self.current), mirrored(self.desired));
        let mut lines = match self.end_to_end {
            true => vec![format!("curr:qos e2e {current}"), format!("des:qos {strength} e2e {desired}")],
            false => vec![
                "curr:qos local sendrecv".to_owned(),
                format!("curr:qos remote {current}"),
                "des:qos mandatory local sendrecv".to_owned(),
                format!(
                    "des:qos {strength} remote {}",
                    if self.desired == NONE { "sendrecv" } else { desired }
                ),
            ],
        };
        if !self.is_met() {
            lines.push(if self.end_to_end {
                "conf:qos e2e recv".to_owned()
            } else {
                format!("conf:qos remote {desired}")
            });
        }
        lines
    }
}
