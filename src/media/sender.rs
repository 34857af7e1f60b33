//! The sending half of an RTP leg: audio and key events in one sequence.

use arrayvec::ArrayVec;
use rtp_types::RtpPacketBuilder;
use tipring_hal::FRAME;

use super::FRAME_TICKS;
use super::events::{Keying, Report};
use crate::base::{Codec, Key, Stream};
use crate::dsp::g711;

/// 60 ms of G.711.
const MAX_PAYLOAD: usize = 480;
const HEADER: usize = 12;
/// RFC 4733 2.5.1.4.
const END_REPEATS: u8 = 3;
/// In timestamp units. Receivers that time the key by its reports need at least 40 ms.
const MIN_EVENT: u16 = 480;

#[derive(Debug, Clone, Copy)]
struct Sounding {
    payload_type: u8,
    timestamp: u32,
    report: Report,
    ends_left: u8,
}

#[derive(Debug)]
pub struct Sender {
    ssrc: u32,
    sequence: u16,
    /// Of the next frame.
    timestamp: u32,
    payload: ArrayVec<u8, MAX_PAYLOAD>,
    after_gap: bool,
    event: Option<Sounding>,
    packets: u32,
    octets: u32,
}

/// The counters that a sender report carries.
#[derive(Debug, Clone, Copy)]
pub struct SentCounts {
    pub ssrc: u32,
    pub timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

impl Sender {
    pub fn new(ssrc: u32, sequence: u16, timestamp: u32) -> Self {
        Self {
            ssrc,
            sequence,
            timestamp,
            payload: ArrayVec::new(),
            after_gap: true,
            event: None,
            packets: 0,
            octets: 0,
        }
    }

    pub fn counts(&self) -> SentCounts {
        SentCounts { ssrc: self.ssrc, timestamp: self.timestamp, packets: self.packets, octets: self.octets }
    }

    /// Drops the packet in the making, whose codec may no longer apply.
    pub fn interrupt(&mut self) {
        self.payload.clear();
        self.after_gap = true;
    }

    /// Takes one frame at 8 kHz.
    pub fn send(
        &mut self,
        stream: &Stream,
        samples: &[i16],
        keying: Keying,
        mut transmit: impl FnMut(&[u8]),
    ) {
        let as_event = stream.events_out.filter(|_| stream.send);
        let key = match (keying, as_event) {
            (Keying::Down(key), Some(payload_type)) => Some((key, payload_type)),
            _ => None,
        };
        self.send_event(key, &mut transmit);
        if !stream.send || self.event.is_some_and(|event| !event.report.ended) {
            self.interrupt();
        } else {
            let muted = as_event.is_some() && keying != Keying::None;
            self.send_audio(
                stream,
                samples.iter().map(|&sample| if muted { 0 } else { sample }),
                &mut transmit,
            );
        }
        self.timestamp = self.timestamp.wrapping_add(FRAME_TICKS);
    }

    fn send_audio(
        &mut self,
        stream: &Stream,
        samples: impl Iterator<Item = i16>,
        transmit: &mut impl FnMut(&[u8]),
    ) {
        match stream.codec {
            Codec::Pcma => self.payload.extend(samples.map(g711::encode_alaw)),
            Codec::Pcmu => self.payload.extend(samples.map(g711::encode_ulaw)),
        }
        let frames = self.payload.len() as u32 / FRAME_TICKS;
        if FRAME * frames >= stream.packet_time || self.payload.is_full() {
            let timestamp = self.timestamp.wrapping_sub((frames - 1) * FRAME_TICKS);
            let (payload, marker) = (self.payload.take(), std::mem::take(&mut self.after_gap));
            self.emit(stream.payload_type, marker, timestamp, &payload, transmit);
        }
    }

    fn send_event(&mut self, key: Option<(Key, u8)>, transmit: &mut impl FnMut(&[u8])) {
        if let Some((key, payload_type)) = key {
            // A key that follows at once must not wait for the repeats of the last one's end.
            while self.event.is_some_and(|event| event.report.key != key || event.report.ended) {
                self.end_event(transmit);
            }
            let report = Report { key, ended: false, duration: 0 };
            self.event.get_or_insert(Sounding {
                payload_type,
                timestamp: self.timestamp,
                report,
                ends_left: END_REPEATS,
            });
        }
        match &mut self.event {
            Some(event) if !event.report.ended && (key.is_some() || event.report.duration < MIN_EVENT) => {
                let first = event.report.duration == 0;
                event.report.duration = event.report.duration.saturating_add(FRAME_TICKS as u16);
                let event = *event;
                if !u32::from(event.report.duration).is_multiple_of(2 * FRAME_TICKS) {
                    self.emit(event.payload_type, first, event.timestamp, &event.report.to_bytes(), transmit);
                }
            }
            Some(_) => self.end_event(transmit),
            None => {}
        }
    }

    fn end_event(&mut self, transmit: &mut impl FnMut(&[u8])) {
        let Some(mut event) = self.event else { return };
        event.report.ended = true;
        event.ends_left -= 1;
        self.event = (event.ends_left > 0).then_some(event);
        self.emit(event.payload_type, false, event.timestamp, &event.report.to_bytes(), transmit);
    }

    fn emit(
        &mut self,
        payload_type: u8,
        marker: bool,
        timestamp: u32,
        payload: &[u8],
        transmit: &mut impl FnMut(&[u8]),
    ) {
        let mut packet = [0; HEADER + MAX_PAYLOAD];
        let written = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(payload_type)
            .marker_bit(marker)
            .sequence_number(self.sequence)
            .timestamp(timestamp)
            .ssrc(self.ssrc)
            .payload(payload)
            .write_into(&mut packet);
        if let Ok(length) = written {
            transmit(&packet[..length]);
            self.sequence = self.sequence.wrapping_add(1);
            self.packets = self.packets.wrapping_add(1);
            self.octets = self.octets.wrapping_add(payload.len() as u32);
        }
    }
}
