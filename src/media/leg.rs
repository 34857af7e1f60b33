//! The audio of one call: frames on one side, RTP and RTCP on the other.

use std::fmt::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tipring_hal::SampleRate;

use super::events::Keying;
use super::receiver::Receiver;
use super::rtcp::{Cname, Compound, Reporter};
use super::sender::Sender;
use super::srtp::{MAX_TRAILER, Srtp};
use super::{Meter, codec, silence};
use crate::base::{CallId, Key, KeyTransport, MasterKey, Moment, SrtpKeys, Stream};
use crate::dsp::resample::RateConverter;

/// The most packets read in one frame, so that a flood cannot make a frame late.
const READ_LIMIT: usize = 32;
/// How often RTCP is read and the meter is set.
const HOUSEKEEPING: Duration = Duration::from_millis(250);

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
#[derive(Debug, Clone)]
pub struct LegSettings {
    pub call: CallId,
    pub random: [u32; 5],
    pub unix_time_at_start: Duration,
    /// Opus needs memory that other calls can do without.
    pub with_opus: bool,
    pub meter: Arc<Meter>,
}

#[derive(Debug)]
pub struct Leg<S> {
    call: CallId,
    socket: S,
    stream: Option<Stream>,
    protect: Option<Srtp>,
    unprotect: Option<Srtp>,
    receiver: Receiver,
    sender: Sender,
    reporter: Reporter,
    meter: Arc<Meter>,
    tidied_at: Moment,
    /// Where the peer's RTCP really comes from.
    rtcp_source: Option<SocketAddr>,
    inbound: RateConverter,
    outbound: RateConverter,
    last_keying: Keying,
}

/// Keeps the counters for as long as the key stays.
fn rekey(context: &mut Option<Srtp>, keys: Option<SrtpKeys>, choose: impl Fn(SrtpKeys) -> MasterKey) {
    let Some(keys) = keys else { return *context = None };
    match context {
        Some(context) if context.master == choose(keys) => context.suite = keys.suite,
        _ => *context = Some(Srtp::new(choose(keys), keys.suite)),
    }
}

impl<S: MediaSocket> Leg<S> {
    pub fn new(socket: S, settings: LegSettings) -> Self {
        let [ssrc, sequence, timestamp, high, low] = settings.random;
        // A random name gives no address away (RFC 7022).
        let mut cname = Cname::new();
        let _ = write!(cname, "{high:08x}{low:08x}");
        Self {
            call: settings.call,
            socket,
            stream: None,
            protect: None,
            unprotect: None,
            receiver: Receiver::new(settings.with_opus),
            // Low enough for SRTP's rollover count to start at zero on both sides.
            sender: Sender::new(ssrc, sequence as u16 & 0x7FFF, timestamp, settings.with_opus),
            reporter: Reporter::new(cname, settings.unix_time_at_start),
            meter: settings.meter,
            tidied_at: Moment::START,
            rtcp_source: None,
            inbound: RateConverter::default(),
            outbound: RateConverter::default(),
            last_keying: Keying::None,
        }
    }

    pub fn call(&self) -> CallId {
        self.call
    }

    /// In a frame in which [`receive`](Self::receive) has set it.
    pub(super) fn meter_if_due(&self, now: Moment) -> Option<&Meter> {
        (self.tidied_at == now).then_some(&self.meter)
    }

    pub(super) fn is_connected(&self) -> bool {
        self.stream.is_some()
    }

    pub(super) fn is_audio_arriving(&self, now: Moment) -> bool {
        self.receiver.is_audio_arriving(now)
    }

    /// Of the codec that we send.
    pub(super) fn rate(&self) -> SampleRate {
        self.stream.as_ref().map_or(SampleRate::Narrow, |stream| codec::rate_of(self.sender.format(stream).1))
    }

    pub(super) fn peer_signals_data(&self) -> bool {
        self.receiver.signals_data
    }

    /// True the first time.
    pub(super) fn carry_data(&mut self) -> bool {
        let is_news = !std::mem::replace(&mut self.sender.carries_data, true);
        if is_news {
            self.sender.interrupt();
            self.receiver.jitter.carry_data();
        }
        is_news
    }

    pub(super) fn play_key(&mut self, key: Key) {
        self.receiver.events.press(key);
    }

    pub(super) fn connect(&mut self, stream: Option<Stream>) {
        if let Some(old) = &self.stream {
            if stream.as_ref().is_none_or(|new| new.rtp != old.rtp) {
                self.receiver.change_peer(old.rtp);
                self.rtcp_source = None;
            }
            if stream.as_ref().is_none_or(|new| {
                (self.sender.format(new), new.packet_time) != (self.sender.format(old), old.packet_time)
            }) {
                self.sender.interrupt();
            }
        }
        if let Some(stream) = &stream {
            rekey(&mut self.protect, stream.srtp, |keys| keys.ours);
            rekey(&mut self.unprotect, stream.srtp, |keys| keys.theirs);
        }
        self.stream = stream;
    }

    /// Fills one frame, and returns the key that the far party is pressing.
    pub(super) fn receive(&mut self, now: Moment, samples: &mut [i16]) -> Option<Key> {
        let mut buffer = [0; 1500];
        for _ in 0..READ_LIMIT {
            let Some((length, from)) = self.socket.receive(Channel::Rtp, &mut buffer) else { break };
            let Some(stream) = self.stream.as_ref().filter(|stream| self.receiver.accepts(now, stream, from))
            else {
                continue;
            };
            if let Some(length) =
                self.unprotect.as_mut().map_or(Some(length), |srtp| srtp.unprotect_rtp(&mut buffer[..length]))
            {
                self.meter.count_datagram();
                self.receiver.receive(now, stream, from, &buffer[..length]);
            }
        }
        if now - self.tidied_at >= HOUSEKEEPING {
            self.tidied_at = now;
            self.receive_rtcp(now, &mut buffer);
            self.receiver.measure(&self.meter);
        }
        let (frame, key) = self.receiver.pull();
        self.inbound.convert(&frame, samples);
        key
    }

    fn receive_rtcp(&mut self, now: Moment, buffer: &mut [u8]) -> Option<()> {
        let (length, from) = self.socket.receive(Channel::Rtcp, buffer)?;
        let known = [self.stream.as_ref().map(|stream| stream.rtcp), self.receiver.source()];
        known.iter().flatten().find(|address| address.ip() == from.ip())?;
        let length = self
            .unprotect
            .as_mut()
            .map_or(Some(length), |srtp| srtp.unprotect_rtcp(&mut buffer[..length]))?;
        self.meter.count_datagram();
        self.rtcp_source = Some(from);
        // It has waited in the socket for half of the time between two looks, on average.
        self.receiver.reception.as_mut()?.read_report(now, HOUSEKEEPING / 2, &buffer[..length]);
        Some(())
    }

    /// Returns a key that has just been pressed, if it must go by signalling.
    pub(super) fn send(&mut self, now: Moment, samples: &[i16], keying: Keying) -> Option<Key> {
        let mut frame = silence(self.rate());
        let stream = self.stream.as_ref()?;
        self.outbound.convert(samples, &mut frame);
        let to = self.receiver.source().filter(|_| stream.latch).unwrap_or(stream.rtp);
        self.sender.send(stream, &frame, keying, &mut |packet, length| {
            if let Some(length) =
                self.protect.as_mut().map_or(Some(length), |srtp| srtp.protect_rtp(packet, length))
            {
                self.socket.send(Channel::Rtp, &packet[..length], to);
            }
        });
        let by_signalling = stream.keys == KeyTransport::Signalling;
        if let Some(report) = self.reporter.poll(now, self.sender.counts(), self.receiver.reception.as_mut())
        {
            self.send_rtcp(&report);
        }
        match (std::mem::replace(&mut self.last_keying, keying), keying) {
            (before, Keying::Down(key)) if by_signalling && before != keying => Some(key),
            _ => None,
        }
    }

    fn send_rtcp(&mut self, report: &Compound) {
        let Some(stream) = &self.stream else { return };
        let to = self.rtcp_source.filter(|_| stream.latch).unwrap_or(stream.rtcp);
        let mut packet = [0; 96 + MAX_TRAILER];
        packet[..report.len()].copy_from_slice(report);
        let length = self
            .protect
            .as_mut()
            .map_or(Some(report.len()), |srtp| srtp.protect_rtcp(&mut packet, report.len()));
        if let Some(length) = length.filter(|_| !to.ip().is_unspecified()) {
            self.socket.send(Channel::Rtcp, &packet[..length], to);
        }
    }

    pub(super) fn say_goodbye(&mut self, now: Moment) {
        // Whoever has sent nothing must not send a BYE (RFC 3550 6.3.7).
        if self.sender.counts().packets > 0 {
            let goodbye = self.reporter.goodbye(now, self.sender.counts(), self.receiver.reception.as_mut());
            self.send_rtcp(&goodbye);
        }
    }
}
