//! RTCP reports (RFC 3550 section 6).
//!
//! They are written by hand because the builders of `rtcp-types` allocate.

use std::time::Duration;

use arrayvec::{ArrayString, ArrayVec};
use rtcp_types::{RtcpPacketParser, SenderReport};

use super::sender::SentCounts;
use crate::base::Moment;

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
const GOODBYE: u8 = 203;
const CNAME: u8 = 1;

/// From 1900, where NTP time begins, to 1970.
const NTP_TO_UNIX: Duration = Duration::from_secs(2_208_988_800);
/// A larger step in the sequence is a restart and not a loss (RFC 3550 A.1).
const MAX_DROPOUT: u16 = 3000;
const MAX_MISORDER: u16 = 100;

pub type Cname = ArrayString<16>;
pub type Compound = ArrayVec<u8, 96>;

/// What we know of the peer's stream.
#[derive(Debug, Clone, Copy)]
pub struct Reception {
    pub ssrc: u32,
    /// Both extended by the count of wraps.
    first_sequence: u32,
    highest_sequence: u32,
    received: u32,
    /// `(expected, received)` at the last report.
    reported: (u32, u32),
    transit: Option<u32>,
    /// In sixteenths of a sample at 8 kHz.
    jitter: u32,
    clock_hz: u32,
    /// The middle of the last sender report's NTP time, and when that came.
    last_report: Option<(u32, Moment)>,
}

impl Reception {
    pub fn new(ssrc: u32, sequence: u16) -> Self {
        let sequence = u32::from(sequence);
        Self {
            ssrc,
            first_sequence: sequence,
            highest_sequence: sequence,
            received: 0,
            reported: (0, 0),
            transit: None,
            jitter: 0,
            clock_hz: 8000,
            last_report: None,
        }
    }

    pub fn count(&mut self, sequence: u16) {
        match sequence.wrapping_sub(self.highest_sequence as u16) {
            step @ ..MAX_DROPOUT => self.highest_sequence = self.highest_sequence.wrapping_add(step.into()),
            step if step > u16::MAX - MAX_MISORDER => {}
            _ => *self = Self::new(self.ssrc, sequence),
        }
        self.received = self.received.wrapping_add(1);
    }

    pub fn expected(&self) -> u32 {
        self.highest_sequence.wrapping_sub(self.first_sequence).wrapping_add(1)
    }

    /// Duplicates can make it negative.
    pub fn lost(&self) -> i32 {
        self.expected().wrapping_sub(self.received).cast_signed()
    }

    pub fn jitter(&self) -> Duration {
        Duration::from_micros(125) * self.jitter / 16
    }

    /// RFC 3550 A.8. `timestamp` counts at 8 kHz, and the reports at `clock_hz`.
    pub fn time(&mut self, now: Moment, timestamp: u32, clock_hz: u32) {
        self.clock_hz = clock_hz;
        let transit = ((now.since_start().as_micros() / 125) as u32).wrapping_sub(timestamp);
        if let Some(previous) = self.transit.replace(transit) {
            let change = transit.wrapping_sub(previous).cast_signed().unsigned_abs().min(8000);
            self.jitter = self.jitter + change - ((self.jitter + 8) >> 4);
        }
    }

    /// The report arrived `age` before now.
    pub fn read_report(&mut self, now: Moment, age: Duration, compound: &[u8]) {
        let Some(&[_, SENDER_REPORT, high, low]) = compound.first_chunk() else { return };
        let first = compound.get(..4 * (usize::from(u16::from_be_bytes([high, low])) + 1));
        if let Some(Ok(report)) = first.map(SenderReport::parse)
            && report.ssrc() == self.ssrc
        {
            self.last_report = Some((
                (report.ntp_timestamp() >> 16) as u32,
                Moment::START + now.since_start().saturating_sub(age),
            ));
        }
    }

    fn block(&mut self, now: Moment) -> [u32; 6] {
        let expected = self.expected();
        let (expected_before, received_before) =
            std::mem::replace(&mut self.reported, (expected, self.received));
        let expected_lately = expected.wrapping_sub(expected_before);
        let lost_lately = expected_lately.saturating_sub(self.received.wrapping_sub(received_before));
        let fraction =
            (u64::from(lost_lately) << 8).checked_div(expected_lately.into()).unwrap_or(0).min(255) as u32;
        let lost = self.lost().clamp(-0x80_0000, 0x7F_FFFF);
        let (stamp, delay) =
            self.last_report.map_or((0, 0), |(stamp, at)| (stamp, (ntp(now - at) >> 16) as u32));
        [
            self.ssrc,
            fraction << 24 | lost.cast_unsigned() & 0xFF_FFFF,
            self.highest_sequence,
            self.jitter * (self.clock_hz / 8000) / 16,
            stamp,
            delay,
        ]
    }
}

fn ntp(time: Duration) -> u64 {
    (time.as_secs() << 32) | ((u64::from(time.subsec_nanos()) << 32) / 1_000_000_000)
}

/// Decides when a report is due, and writes it.
#[derive(Debug)]
pub struct Reporter {
    cname: Cname,
    unix_time_at_start: Duration,
    due: Option<Moment>,
    packets_at_last_report: u32,
}

impl Reporter {
    pub fn new(cname: Cname, unix_time_at_start: Duration) -> Self {
        Self { cname, unix_time_at_start, due: None, packets_at_last_report: 0 }
    }

    pub fn poll(
        &mut self,
        now: Moment,
        sent: SentCounts,
        reception: Option<&mut Reception>,
    ) -> Option<Compound> {
        // 2.5 to 7.5 s, and half of that at first (6.3.1). The counters are as good as dice here.
        let dice = sent.ssrc.wrapping_add(sent.timestamp).wrapping_mul(0x9E37_79B9) >> 16;
        let interval = Duration::from_millis(u64::from(2500 + dice % 5000));
        if now < *self.due.get_or_insert(now + interval / 2) {
            return None;
        }
        self.due = Some(now + interval);
        Some(self.report(now, sent, reception))
    }

    pub fn goodbye(&mut self, now: Moment, sent: SentCounts, reception: Option<&mut Reception>) -> Compound {
        let mut compound = self.report(now, sent, reception);
        push_packet(&mut compound, GOODBYE, 1, &[sent.ssrc]);
        compound
    }

    fn report(&mut self, now: Moment, sent: SentCounts, reception: Option<&mut Reception>) -> Compound {
        let mut words = ArrayVec::<u32, 12>::new();
        words.push(sent.ssrc);
        let has_sent = std::mem::replace(&mut self.packets_at_last_report, sent.packets) != sent.packets;
        if has_sent {
            let time = ntp(NTP_TO_UNIX + self.unix_time_at_start + now.since_start());
            words.extend([(time >> 32) as u32, time as u32, sent.timestamp, sent.packets, sent.octets]);
        }
        let blocks = u8::from(reception.is_some());
        words.extend(reception.into_iter().flat_map(|reception| reception.block(now)));
        let mut compound = Compound::new();
        push_packet(&mut compound, if has_sent { SENDER_REPORT } else { RECEIVER_REPORT }, blocks, &words);

        let mut item = [0; 20];
        item[..2].copy_from_slice(&[CNAME, self.cname.len() as u8]);
        item[2..][..self.cname.len()].copy_from_slice(self.cname.as_bytes());
        let item_words = item.as_chunks().0.iter().take((2 + self.cname.len()) / 4 + 1);
        words.clear();
        words.push(sent.ssrc);
        words.extend(item_words.map(|&bytes| u32::from_be_bytes(bytes)));
        push_packet(&mut compound, SOURCE_DESCRIPTION, 1, &words);
        compound
    }
}

fn push_packet(compound: &mut Compound, kind: u8, count: u8, words: &[u32]) {
    compound.extend([0x80 | count, kind, 0, words.len() as u8]);
    compound.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}
