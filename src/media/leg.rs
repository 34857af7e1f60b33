//! The audio of one call: frames on one side, RTP and RTCP on the other.

use std::fmt::Write;
use std::net::SocketAddr;
use std::time::Duration;

use tipring_hal::SampleRate;

use super::events::Keying;
use super::receiver::Receiver;
use super::rtcp::{Cname, Reporter};
use super::sender::Sender;
use super::silence;
use crate::base::{CallId, Key, Moment, Stream};
use crate::dsp::resample::RateConverter;

/// The most packets read in one frame, so that a flood cannot make a frame late.
const READ_LIMIT: usize = 32;
const RTCP_POLL: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Rtp,
    Rtcp,
}

/// A call's pair of ports. Neither method may block or allocate.
pub trait MediaSocket {
    fn receive(&mut self, channel: Channel, buffer: &mut [u8]) -> Option<(usize, SocketAddr)>;
    fn send(&mut self, channel: Channel, packet: &[u8], to: SocketAddr);
}

/// What a leg cannot find out for itself.
#[derive(Debug, Clone, Copy)]
pub struct LegSeed {
    pub random: [u32; 5],
    pub unix_time_at_start: Duration,
}

#[derive(Debug)]
pub struct Leg<S> {
    call: CallId,
    socket: S,
    stream: Option<Stream>,
    receiver: Receiver,
    sender: Sender,
    reporter: Reporter,
    rtcp_read_at: Moment,
    inbound: RateConverter,
    outbound: RateConverter,
}

impl<S: MediaSocket> Leg<S> {
    pub fn new(call: CallId, socket: S, seed: LegSeed) -> Self {
        let [ssrc, sequence, timestamp, high, low] = seed.random;
        // A random name gives no address away (RFC 7022).
        let mut cname = Cname::new();
        let _ = write!(cname, "{high:08x}{low:08x}");
        Self {
            call,
            socket,
            stream: None,
            receiver: Receiver::default(),
            // Low enough for SRTP's rollover count to start at zero on both sides.
            sender: Sender::new(ssrc, sequence as u16 & 0x7FFF, timestamp),
            reporter: Reporter::new(cname, seed.unix_time_at_start),
            rtcp_read_at: Moment::START,
            inbound: RateConverter::default(),
            outbound: RateConverter::default(),
        }
    }

    pub fn call(&self) -> CallId {
        self.call
    }

    pub(super) fn is_connected(&self) -> bool {
        self.stream.is_some()
    }

    pub(super) fn is_audio_arriving(&self, now: Moment) -> bool {
        self.receiver.is_audio_arriving(now)
    }

    pub(super) fn connect(&mut self, stream: Stream) {
        let Some(old) = self.stream.replace(stream) else { return };
        if old.rtp != stream.rtp {
            self.receiver.change_peer(old.rtp);
        }
        if old.codec != stream.codec {
            self.sender.interrupt();
        }
    }

    /// Fills one frame, and returns the key that the far party is pressing.
    pub(super) fn receive(&mut self, now: Moment, samples: &mut [i16]) -> Option<Key> {
        let mut buffer = [0; 1500];
        for _ in 0..READ_LIMIT {
            let Some((length, from)) = self.socket.receive(Channel::Rtp, &mut buffer) else { break };
            if let Some(stream) = &self.stream {
                self.receiver.receive(now, stream, from, &buffer[..length]);
            }
        }
        if now - self.rtcp_read_at >= RTCP_POLL {
            self.rtcp_read_at = now;
            if let (Some((length, _)), Some(reception)) =
                (self.socket.receive(Channel::Rtcp, &mut buffer), &mut self.receiver.reception)
            {
                reception.read_report(now, &buffer[..length]);
            }
        }
        let mut narrow = silence(SampleRate::Narrow);
        let key = self.receiver.pull(&mut narrow);
        self.inbound.convert(&narrow, samples);
        key
    }

    pub(super) fn send(&mut self, now: Moment, samples: &[i16], keying: Keying) {
        let Some(stream) = &self.stream else { return };
        let mut narrow = silence(SampleRate::Narrow);
        self.outbound.convert(samples, &mut narrow);
        self.sender
            .send(stream, &narrow, keying, |packet| self.socket.send(Channel::Rtp, packet, stream.rtp));
        if let Some(report) = self.reporter.poll(now, self.sender.counts(), self.receiver.reception.as_mut())
        {
            self.socket.send(Channel::Rtcp, &report, stream.rtcp);
        }
    }

    pub(super) fn say_goodbye(&mut self, now: Moment) {
        // Whoever has sent nothing must not send a BYE (RFC 3550 6.3.7).
        if let Some(stream) = self.stream.filter(|_| self.sender.counts().packets > 0) {
            let goodbye = self.reporter.goodbye(now, self.sender.counts(), self.receiver.reception.as_mut());
            self.socket.send(Channel::Rtcp, &goodbye, stream.rtcp);
        }
    }
}
