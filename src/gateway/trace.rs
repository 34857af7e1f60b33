//! The recent past of lines and SIP, in memory and without secrets.

use std::collections::VecDeque;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::base::WallClock;
use crate::sip::Traffic;
use crate::sip::wire::Uri;

/// Some sixty calls.
const MAX_BYTES: usize = 1 << 20;
const MAX_CALLS: usize = 256;
/// What an entry costs beside its text.
const OVERHEAD: usize = 200;
/// What follows one of these is blanked out, up to one of the given bytes.
const SECRETS: [(&str, &str); 3] = [("response=\"", "\""), ("inline:", "| \r\n"), ("signal=", "\r\n")];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Counts up from 1.
    pub number: u64,
    pub unix_micros: i64,
    #[serde(flatten)]
    pub event: Event,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Event {
    Line {
        line: String,
        from_telephone: bool,
        text: String,
    },
    Sip {
        call_id: String,
        inbound: bool,
        transport: String,
        local: Option<SocketAddr>,
        remote: SocketAddr,
        text: String,
    },
}

impl Entry {
    /// For its rung of a ladder.
    pub fn label(&self) -> String {
        let text = match &self.event {
            Event::Line { text, .. } => return text.clone(),
            Event::Sip { text, .. } => text,
        };
        let start = text.trim_start().lines().next().unwrap_or_default();
        let sdp = if text.contains("\nm=") { " +SDP" } else { "" };
        if let Some(status) = start.strip_prefix("SIP/2.0 ") {
            let sequence = text.lines().find(|line| line.to_ascii_lowercase().starts_with("cseq"));
            let method =
                sequence.and_then(|line| line.split_whitespace().last()).filter(|method| *method != "INVITE");
            return format!(
                "{status}{}{sdp}",
                method.map(|method| format!(" ({method})")).unwrap_or_default()
            );
        }
        let (method, target) = start.split_once(' ').unwrap_or((start, ""));
        let user = Uri(target.split(' ').next().unwrap_or_default().to_owned())
            .user()
            .filter(|_| method == "INVITE");
        format!("{method}{}{sdp}", user.map(|user| format!(" {user}")).unwrap_or_default())
    }
    fn cost(&self) -> usize {
        let (Event::Line { text, .. } | Event::Sip { text, .. }) = &self.event;
        text.len() + OVERHEAD
    }
}

/// Where a call lies in the journal, by the numbers of entries.
#[derive(Debug)]
struct Span {
    serial: u64,
    sip_call_id: String,
    line: Option<String>,
    first: u64,
    last: Option<u64>,
}

#[derive(Debug, Default)]
pub struct Journal {
    entries: VecDeque<Entry>,
    bytes: usize,
    last_number: u64,
    spans: VecDeque<Span>,
}

/// Keeps the length, so that Content-Length still holds.
fn blank_secrets(message: &[u8]) -> String {
    let mut bytes: Vec<u8> = message.to_vec();
    for (opening, ends) in SECRETS {
        let mut position = 0;
        while let Some(found) = bytes[position..]
            .windows(opening.len())
            .position(|text| text.eq_ignore_ascii_case(opening.as_bytes()))
        {
            position += found + opening.len();
            bytes[position..]
                .iter_mut()
                .take_while(|byte| !ends.as_bytes().contains(byte))
                .for_each(|byte| *byte = b'x');
        }
    }
    bytes
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(|_| '?')))
        .collect()
}

impl Journal {
    fn push(&mut self, clock: &WallClock, event: Event) {
        self.last_number += 1;
        let entry =
            Entry { number: self.last_number, unix_micros: clock.timestamp().as_microsecond(), event };
        self.bytes += entry.cost();
        self.entries.push_back(entry);
        while self.bytes > MAX_BYTES {
            self.bytes -= self.entries.pop_front().map_or(self.bytes, |oldest| oldest.cost());
        }
    }

    pub(super) fn record_line(&mut self, clock: &WallClock, line: &str, from_telephone: bool, text: String) {
        self.push(clock, Event::Line { line: line.to_owned(), from_telephone, text });
    }

    pub(super) fn record_message(
        &mut self,
        clock: &WallClock,
        Traffic { sip_call_id, inbound, flow, local, bytes }: Traffic,
    ) {
        let (transport, text) = (flow.transport.name().to_owned(), blank_secrets(&bytes));
        self.push(
            clock,
            Event::Sip { call_id: sip_call_id, inbound, transport, local, remote: flow.remote, text },
        );
    }

    pub(super) fn open_call(&mut self, serial: u64, sip_call_id: String) {
        if self.spans.len() == MAX_CALLS {
            self.spans.pop_front();
        }
        self.spans.push_back(Span { serial, sip_call_id, line: None, first: self.last_number, last: None });
    }

    pub(super) fn close_call(&mut self, serial: u64, line: Option<&str>) {
        if let Some(span) = self.spans.iter_mut().rfind(|span| span.serial == serial) {
            (span.line, span.last) = (line.map(str::to_owned), Some(self.last_number));
        }
    }

    pub fn last_number(&self) -> u64 {
        self.last_number
    }

    pub fn after(&self, number: u64) -> impl Iterator<Item = &Entry> {
        self.entries.range(self.entries.partition_point(|entry| entry.number <= number)..)
    }

    pub fn latest_call(&self) -> Option<u64> {
        self.spans.back().map(|span| span.serial)
    }

    /// A call's messages, and what its line did from lifting to hanging up. `live_line` is the line
    /// of a call that has not ended.
    pub fn of_call(&self, serial: u64, live_line: Option<&str>) -> Vec<Entry> {
        let Some(span) = self.spans.iter().rfind(|span| span.serial == serial) else { return Vec::new() };
        let name = span.line.as_deref().or(live_line);
        let on_line = || {
            self.entries.iter().filter_map(move |entry| match &entry.event {
                Event::Line { line, text, .. } if Some(line.as_str()) == name => {
                    Some((entry.number, text.as_str()))
                }
                _ => None,
            })
        };
        let is_boundary = |text: &str| matches!(text, "off hook" | "on hook" | "flash" | "ringing");
        let start = on_line().rfind(|&(number, text)| number <= span.first && is_boundary(text));
        let first = start
            .filter(|&(_, text)| matches!(text, "off hook" | "flash"))
            .map_or(span.first + 1, |(number, _)| number);
        let end =
            span.last.and_then(|last| on_line().find(|&(number, text)| number > last && is_boundary(text)));
        let last = end.map_or(u64::MAX, |(number, text)| if text == "on hook" { number } else { number - 1 });
        let belongs = |entry: &&Entry| match &entry.event {
            Event::Line { line, .. } => Some(line.as_str()) == name && (first..=last).contains(&entry.number),
            Event::Sip { call_id, .. } => *call_id == span.sip_call_id,
        };
        self.entries.iter().filter(belongs).cloned().collect()
    }
}
