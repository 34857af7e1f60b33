//! The receiving half of an RTP leg.

use std::net::SocketAddr;
use std::time::Duration;

use rtp_types::RtpPacket;

use super::events::{EventPlayer, Report};
use super::jitter::JitterBuffer;
use super::rtcp::Reception;
use crate::base::{Codec, Key, Moment, Stream};

/// A source that has been quiet for this long has stopped.
const QUIET: Duration = Duration::from_millis(400);

#[derive(Debug, Default)]
pub struct Receiver {
    /// Where the packets that we take come from, and when the last one did.
    source: Option<(SocketAddr, Moment)>,
    /// The peer before the current one. It may go on sending, and must not be taken for the new.
    former: Option<SocketAddr>,
    last_audio: Option<Moment>,
    pub reception: Option<Reception>,
    jitter: JitterBuffer,
    events: EventPlayer,
}

impl Receiver {
    pub fn change_peer(&mut self, signalled_before: SocketAddr) {
        self.former = Some(self.source.take().map_or(signalled_before, |(address, _)| address));
        self.last_audio = None;
    }

    pub fn is_audio_arriving(&self, now: Moment) -> bool {
        self.last_audio.is_some_and(|at| now - at < QUIET)
    }

    pub fn receive(&mut self, now: Moment, stream: &Stream, from: SocketAddr, datagram: &[u8]) {
        let Ok(packet) = RtpPacket::parse(datagram) else { return };
        // RTCP on the RTP port (RFC 5761 section 4).
        if (72..=76).contains(&packet.payload_type()) || !self.accepts(now, stream, from) {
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
        let payload_type = packet.payload_type();
        if let Some(codec) = codec_of(stream, payload_type) {
            reception.time(now, packet.timestamp());
            self.jitter.insert(packet.sequence_number(), packet.timestamp(), codec, packet.payload());
            self.last_audio = Some(now);
        } else if [stream.events_in, stream.events_out].contains(&Some(payload_type))
            && let Some(report) = Report::parse(packet.payload())
        {
            self.events.receive(packet.timestamp(), report);
        }
    }

    /// The signalled address always counts. Some peers send from another port, so one port of the
    /// same host counts too, for as long as nothing better is heard.
    fn accepts(&self, now: Moment, stream: &Stream, from: SocketAddr) -> bool {
        let free = self.source.is_none_or(|(source, at)| source == from || now - at >= QUIET);
        from == stream.rtp || (from.ip() == stream.rtp.ip() && Some(from) != self.former && free)
    }

    /// Fills one frame at 8 kHz, and returns the key that it sounds, if any.
    pub fn pull(&mut self, samples: &mut [i16]) -> Option<Key> {
        self.jitter.pull(samples);
        self.events.play(samples)
    }
}

/// A peer may send any codec that we offered, not only the one that we send.
fn codec_of(stream: &Stream, payload_type: u8) -> Option<Codec> {
    if payload_type == stream.payload_type {
        return Some(stream.codec);
    }
    [Codec::Pcma, Codec::Pcmu].into_iter().find(|codec| codec.static_payload_type() == payload_type)
}
