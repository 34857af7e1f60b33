//! The sending half of an RTP leg: audio and key events in one sequence.

use arrayvec::ArrayVec;
use rtp_types::RtpPacketBuilder;
use tipring_hal::{FRAME, MAX_FRAME_SAMPLES};

use super::codec::Encoder;
use super::events::{Keying, key_payload};
use super::srtp::MAX_TRAILER;
use crate::base::{Codec, Key, KeyTransport, Stream};

const MAX_FRAMES: usize = 6;
/// 60 ms of G.711.
const MAX_PAYLOAD: usize = 480;
const HEADER: usize = 12;
/// RFC 4733 2.5.1.4.
const END_REPEATS: u8 = 3;
/// Receivers that time the key by its reports need at least 40 ms.
const MIN_EVENT_FRAMES: u32 = 6;

/// A packet, with room to protect it, and its length.
pub type Transmit<'a> = dyn FnMut(&mut [u8], usize) + 'a;

#[derive(Debug, Clone, Copy)]
struct Sounding {
    key: Key,
    payload_type: u8,
    timestamp: u32,
    frames: u32,
    ends_sent: u8,
}

#[derive(Debug)]
pub struct Sender {
    ssrc: u32,
    sequence: u16,
    /// Of the next frame, and its step from frame to frame.
    timestamp: u32,
    frame_ticks: u32,
    encoder: Encoder,
    /// The packet in the making.
    samples: ArrayVec<i16, { MAX_FRAMES * MAX_FRAME_SAMPLES }>,
    after_gap: bool,
    event: Option<Sounding>,
    packets: u32,
    octets: u32,
    pub carries_data: bool,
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
    pub fn new(ssrc: u32, sequence: u16, timestamp: u32, with_opus: bool) -> Self {
        Self {
            ssrc,
            sequence,
            timestamp,
            frame_ticks: 0,
            encoder: Encoder::new(with_opus),
            samples: ArrayVec::new(),
            after_gap: true,
            event: None,
            packets: 0,
            octets: 0,
            carries_data: false,
        }
    }

    pub fn counts(&self) -> SentCounts {
        SentCounts { ssrc: self.ssrc, timestamp: self.timestamp, packets: self.packets, octets: self.octets }
    }

    /// Drops the packet in the making, whose codec may no longer apply.
    pub fn interrupt(&mut self) {
        self.samples.clear();
        self.after_gap = true;
    }

    /// The payload type and the codec that audio goes out in.
    pub fn format(&self, stream: &Stream) -> (u8, Codec) {
        let for_data = stream.data_payload_type.filter(|_| self.carries_data);
        for_data.map_or((stream.payload_type, stream.codec), |payload_type| (payload_type, Codec::Pcma))
    }

    /// Takes one frame at the rate of the codec.
    pub fn send(&mut self, stream: &Stream, frame: &[i16], keying: Keying, transmit: &mut Transmit) {
        self.frame_ticks = self.format(stream).1.clock_hz() / 100;
        let (events, is_audible) = match stream.keys {
            KeyTransport::Audio => (None, true),
            KeyTransport::Events { payload_type } => (Some(payload_type), false),

            KeyTransport::Signalling => (None, false),
        };
        let key = if let (Keying::Down(key), true) = (keying, stream.send) { Some(key) } else { None };
        self.send_event(key.zip(events), transmit);
        if !stream.send || self.event.is_some_and(|event| event.ends_sent == 0) {
            self.interrupt();
        } else {
            let start = self.samples.len();
            self.samples.extend(frame.iter().copied());
            if !is_audible && keying != Keying::None {
                self.samples[start..].fill(0);
            }
            self.send_audio(stream, frame.len(), transmit);
        }
        self.timestamp = self.timestamp.wrapping_add(self.frame_ticks);
    }

    fn send_audio(&mut self, stream: &Stream, frame_length: usize, transmit: &mut Transmit) {
        let ((payload_type, codec), frames) = (self.format(stream), self.samples.len() / frame_length);
        let wanted = match (codec, stream.packet_time.div_duration_f32(FRAME).round() as usize) {
            // Opus has no frames of 30 and 50 ms.
            (Codec::Opus, odd @ (3 | 5)) => odd - 1,
            (_, wanted) => wanted.min(MAX_FRAMES),
        };
        if frames >= wanted {
            let mut payload = [0; MAX_PAYLOAD];
            let length = self.encoder.encode(codec, &self.samples, &mut payload);
            let timestamp = self.timestamp.wrapping_sub((frames as u32 - 1) * self.frame_ticks);
            let marker = std::mem::take(&mut self.after_gap);
            self.samples.clear();
            self.emit(payload_type, marker, timestamp, &payload[..length], transmit);
        }
    }

    fn send_event(&mut self, key: Option<(Key, u8)>, transmit: &mut Transmit) {
        if let Some((key, payload_type)) = key {
            // A key that follows at once must not wait for the repeats of the last one's end.
            while self.event.is_some_and(|event| event.key != key || event.ends_sent > 0) {
                self.end_event(transmit);
            }
            self.event.get_or_insert(Sounding {
                key,
                payload_type,
                timestamp: self.timestamp,
                frames: 0,
                ends_sent: 0,
            });
        }
        match &mut self.event {
            Some(event) if event.ends_sent == 0 && (key.is_some() || event.frames < MIN_EVENT_FRAMES) => {
                event.frames = event.frames.saturating_add(1);
                if let Some(event) = self.event.filter(|event| event.frames % 2 == 1) {
                    self.report(event, transmit);
                }
            }
            Some(_) => self.end_event(transmit),
            None => {}
        }
    }

    fn end_event(&mut self, transmit: &mut Transmit) {
        let Some(mut event) = self.event else { return };
        event.ends_sent += 1;
        self.event = (event.ends_sent < END_REPEATS).then_some(event);
        self.report(event, transmit);
    }

    fn report(&mut self, event: Sounding, transmit: &mut Transmit) {
        let duration = event.frames.saturating_mul(self.frame_ticks).try_into().unwrap_or(u16::MAX);
        let (is_first, ended) = (event.frames == 1 && event.ends_sent == 0, event.ends_sent > 0);
        self.emit(
            event.payload_type,
            is_first,
            event.timestamp,
            &key_payload(event.key, ended, duration),
            transmit,
        );
    }

    fn emit(
        &mut self,
        payload_type: u8,
        marker: bool,
        timestamp: u32,
        payload: &[u8],
        transmit: &mut Transmit,
    ) {
        let mut packet = [0; HEADER + MAX_PAYLOAD + MAX_TRAILER];
        let written = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(payload_type)
            .marker_bit(marker)
            .sequence_number(self.sequence)
            .timestamp(timestamp)
            .ssrc(self.ssrc)
            .payload(payload)
            .write_into(&mut packet);
        if let Some(length) = written.ok().filter(|_| !payload.is_empty()) {
            transmit(&mut packet, length);
            self.sequence = self.sequence.wrapping_add(1);
            self.packets = self.packets.wrapping_add(1);
            self.octets = self.octets.wrapping_add(payload.len() as u32);
        }
    }
}
