//! The receiving half of an RTP leg.

use std::net::SocketAddr;
use std::time::Duration;

use rtp_types::RtpPacket;

use super::events::{EventPlayer, Report, Signal};
use super::jitter::JitterBuffer;
use super::rtcp::Reception;
use super::{Frame, Meter};
use crate::base::{Codec, Format, Key, Moment, Stream};

/// A source that has been quiet for this long may be succeeded by another.
const QUIET: Duration = Duration::from_millis(400);
/// Longer than the pauses in an announcement.
const AUDIO_OVER: Duration = Duration::from_millis(1500);

/// Turns the timestamps of any clock into ones at 8 kHz.
#[derive(Debug, Clone, Copy, Default)]
struct Clock {
    theirs: u32,
    ours: u32,
}

impl Clock {
    fn convert(&mut self, timestamp: u32, clock_hz: u32) -> u32 {
        let ratio = (clock_hz / 8000).max(1).cast_signed();
        let ticks = timestamp.wrapping_sub(self.theirs).cast_signed() / ratio;
        *self = Self {
            theirs: self.theirs.wrapping_add_signed(ticks * ratio),
            ours: self.ours.wrapping_add_signed(ticks),
        };
        self.ours
    }
}

#[derive(Debug)]
pub struct Receiver {
    /// Where the packets that we take come from, and when the last one did.
    source: Option<(SocketAddr, Moment)>,
    /// The peer before the current one. It may go on sending, and must not be taken for the new.
    former: Option<SocketAddr>,
    last_audio: Option<Moment>,
    pub reception: Option<Reception>,
    /// The peer has shown that it carries a fax or a modem.
    pub signals_data: bool,
    clock: Clock,
    pub jitter: JitterBuffer,
    pub events: EventPlayer,
}

impl Receiver {
    pub fn new(with_opus: bool) -> Self {
        Self {
            source: None,
            former: None,
            last_audio: None,
            reception: None,
            signals_data: false,
            clock: Clock::default(),
            jitter: JitterBuffer::new(with_opus),
            events: EventPlayer::default(),
        }
    }

    pub fn change_peer(&mut self, signalled_before: SocketAddr) {
        let source = self.source.take().map(|(address, _)| address);
        // Audio that came before any answer may well be the new peer's.
        self.former = Some(source.unwrap_or(signalled_before)).filter(|_| signalled_before.port() != 0);
        self.last_audio = None;
    }

    pub fn source(&self) -> Option<SocketAddr> {
        self.source.map(|(address, _)| address)
    }

    pub fn is_audio_arriving(&self, now: Moment) -> bool {
        self.last_audio.is_some_and(|at| now - at < AUDIO_OVER)
    }

    /// The signalled address always counts. Some peers send from another port, so one port of the
    /// same host counts too, for as long as nothing better is heard.
    pub fn accepts(&self, now: Moment, stream: &Stream, from: SocketAddr) -> bool {
        let is_free = self.source.is_none_or(|(_, at)| now - at >= QUIET);
        let is_plausible = match self.source() {
            Some(source) if stream.latch => from.ip() == source.ip(),
            _ => stream.latch || from.ip() == stream.rtp.ip(),
        };
        from == stream.rtp
            || self.source() == Some(from)
            || (is_plausible && is_free && Some(from) != self.former)
    }

    pub fn receive(&mut self, now: Moment, stream: &Stream, from: SocketAddr, datagram: &[u8]) {
        let Ok(packet) = RtpPacket::parse(datagram) else { return };
        // RTCP on the RTP port (RFC 5761 section 4).
        if (72..=76).contains(&packet.payload_type()) {
            return;
        }
        self.source = Some((from, now));
        let reception = match &mut self.reception {
            Some(reception) if reception.ssrc == packet.ssrc() => reception,
            other => {
                self.jitter.restart();
                self.events.forget_source();
                other.insert(Reception::new(packet.ssrc(), packet.sequence_number()))
            }
        };
        reception.count(packet.sequence_number());
        let format = stream.formats.iter().find(|(payload_type, _)| *payload_type == packet.payload_type());
        let codec = match format.map(|&(_, format)| format) {
            Some(Format::Voice(codec)) => codec,
            Some(Format::Data) => {
                self.signals_data = true;
                Codec::Pcma
            }
            Some(Format::Events { clock_hz }) => {
                if let Some(report) = Report::parse(packet.payload()) {
                    self.signals_data |= matches!(report.signal, Signal::AnswerTone { .. });
                    self.events.receive(packet.timestamp(), report, clock_hz.max(stream.codec.clock_hz()));
                }
                return;
            }
            Some(Format::ComfortNoise) => {
                return packet
                    .payload()
                    .iter()
                    .take(1)
                    .for_each(|&level| self.jitter.play_comfort_noise(level));
            }
            None => return,
        };
        let timestamp = self.clock.convert(packet.timestamp(), codec.clock_hz());
        reception.time(now, timestamp, codec.clock_hz());
        self.jitter.insert(packet.sequence_number(), timestamp, codec, packet.payload());
        self.last_audio = Some(now);
    }

    /// One frame at the codec's rate, and the key that it sounds.
    pub fn pull(&mut self) -> (Frame, Option<Key>) {
        let mut frame = self.jitter.pull();
        let key = self.events.play(&mut frame);
        (frame, key)
    }

    pub fn measure(&self, meter: &Meter) {
        if let Some(reception) = &self.reception {
            let missed = reception.lost().max(0).cast_unsigned().saturating_add(self.jitter.discarded);
            meter.set_reception(reception.expected(), missed, reception.jitter(), self.jitter.delay());
        }
    }
}
