//! Offer and answer for one dialog (RFC 3264).

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::description::{Audio, Crypto, Description, Direction, default_payload_type};
use super::preconditions::Qos;
use super::writer::Ours;
use crate::base::{Codec, Format, KeyTransport, MasterKey, SrtpKeys, SrtpSuite, Stream};
use crate::sip::Account;
use crate::sip::net::{Path, Scope};
use crate::sip::profile::{Dtmf, Preconditions, Srtp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the two ends have no codec or encryption in common")]
pub struct Unacceptable;

#[derive(Debug, Clone)]
struct Agreement {
    ours: Ours,
    theirs: Audio,
    /// What we send, with the peer's number for it.
    voice: (u8, Codec),
    srtp: Option<SrtpKeys>,
}

#[derive(Debug, Clone)]
pub struct Negotiation {
    account: Arc<Account>,
    address: IpAddr,
    port: u16,
    server_scope: Scope,
    key: MasterKey,
    session: u32,
    /// The last that we sent, and its version.
    sent: Option<(Ours, u32)>,
    offered: Option<Ours>,
    agreed: Option<Agreement>,
    /// The peer's last offer put us on hold.
    held: bool,
    /// We do not want the peer's audio.
    pub holding: bool,
    /// Only A-law will do.
    pub carrying_data: bool,
}

fn voice_in(formats: &[(u8, Format)], is_usable: impl Fn(Codec) -> bool) -> Option<(u8, Codec)> {
    formats.iter().find_map(|&(payload_type, format)| match format {
        Format::Voice(codec) if is_usable(codec) => Some((payload_type, codec)),
        _ => None,
    })
}

fn number_of(formats: &[(u8, Format)], wanted: Format) -> Option<u8> {
    formats.iter().find(|&&(_, format)| format == wanted).map(|&(payload_type, _)| payload_type)
}

/// Events belong on the codec's clock, but many peers offer them at 8 kHz only.
fn events_for(formats: &[(u8, Format)], codec: Codec) -> Option<(u8, Format)> {
    let on = |clock_hz| Format::Events { clock_hz };
    [on(codec.clock_hz()), on(8000)]
        .into_iter()
        .find_map(|format| Some((number_of(formats, format)?, format)))
}

impl Negotiation {
    pub fn new(account: Arc<Account>, path: Path, port: u16, rng: &mut StdRng) -> Self {
        Self {
            account,
            address: path.local.ip(),
            port,
            server_scope: Scope::of(path.flow.remote.ip()),
            key: MasterKey(rng.random()),
            session: rng.random::<u32>() >> 1,
            sent: None,
            offered: None,
            agreed: None,
            held: false,
            holding: false,
            carrying_data: false,
        }
    }

    pub fn use_port(&mut self, port: u16) {
        self.port = port;
    }

    pub fn move_to(&mut self, address: IpAddr) {
        self.address = address;
    }

    pub fn awaits_answer(&self) -> bool {
        self.offered.is_some()
    }

    pub fn is_agreed(&self) -> bool {
        self.agreed.is_some()
    }

    pub fn uses_preconditions(&self) -> bool {
        self.qos().is_some()
    }

    pub fn preconditions_met(&self) -> bool {
        self.qos().is_none_or(Qos::is_met)
    }

    /// Our first offer said that we were not ready, and the peer is waiting to hear otherwise.
    pub fn owes_confirmation(&self) -> bool {
        let said_unready = |agreed: &Agreement| agreed.ours.attributes.starts_with(&Qos::opening_lines());
        self.uses_preconditions() && !self.awaits_answer() && self.agreed.as_ref().is_some_and(said_unready)
    }

    /// Whether a fax could pass with what is agreed.
    pub fn can_carry_data(&self) -> bool {
        self.stream().is_some_and(|stream| {
            stream.data_payload_type.is_some() || matches!(stream.codec, Codec::Pcma | Codec::Pcmu)
        })
    }

    fn qos(&self) -> Option<Qos> {
        self.agreed.as_ref()?.theirs.qos
    }

    fn codecs(&self) -> &[Codec] {
        if self.carrying_data { &[Codec::Pcma, Codec::Pcmu] } else { &self.account.profile.codecs }
    }

    fn wants_events(&self) -> bool {
        self.account.profile.dtmf == Dtmf::Events
    }

    fn needs_srtp(&self) -> bool {
        self.account.profile.srtp == Srtp::Required || self.account.profile.mediasec
    }

    fn send(&mut self, ours: &Ours) -> String {
        let version = self.sent.as_ref().map_or(1, |(before, version)| version + u32::from(before != ours));
        self.sent = Some((ours.clone(), version));
        ours.write(self.session, version)
    }

    /// A payload type keeps its meaning for the whole session (RFC 3264 8.3.2).
    fn offered_formats(&self) -> Vec<(u8, Format)> {
        let mut wanted: Vec<_> = self.codecs().iter().copied().map(Format::Voice).collect();
        wanted.extend(Some(Format::Data).filter(|_| self.account.profile.v152));
        for codec in self.codecs().iter().filter(|_| self.wants_events()) {
            let events = Format::Events { clock_hz: codec.clock_hz() };
            wanted.extend(Some(events).filter(|events| !wanted.contains(events)));
        }
        let mut taken = self
            .agreed
            .as_ref()
            .map(|agreed| [&agreed.ours.formats[..], &agreed.theirs.formats].concat())
            .unwrap_or_default();
        let numbered = wanted.into_iter().filter_map(|format| {
            let mut free = [default_payload_type(format)].into_iter().chain(103..128);
            let number = number_of(&taken, format)
                .or_else(|| free.find(|number| taken.iter().all(|(used, _)| used != number)))?;
            taken.push((number, format));
            Some((number, format))
        });
        numbered.collect()
    }

    pub fn offer(&mut self) -> String {
        let before = self.agreed.as_ref().map(|agreed| &agreed.ours);
        let first_key = Crypto { tag: 1, suite: SrtpSuite::LongTag, key: self.key };
        let crypto = before.map_or(self.needs_srtp().then_some(first_key), |before| before.crypto);
        let mut attributes = self.qos().map(Qos::reply_lines).unwrap_or_default();
        attributes.extend(Some("3ge2ae:requested".to_owned()).filter(|_| self.account.profile.mediasec));
        let ours = Ours {
            address: self.address,
            port: self.port,
            layout: before.map_or(vec![None], |before| before.layout.clone()),
            formats: self.offered_formats(),
            modem_events: self.account.profile.modem_events,
            packet_ms: self.account.profile.packet_ms,
            direction: Direction { sends: !(self.holding && self.held), receives: !self.holding },
            secure: before.map_or(self.needs_srtp(), |before| before.secure),
            crypto,
            attributes,
        };
        self.propose(ours)
    }

    /// For our initial INVITE.
    pub fn opening_offer(&mut self) -> String {
        let text = self.offer();
        let Some(mut ours) =
            self.offered.clone().filter(|_| self.account.profile.preconditions == Preconditions::Active)
        else {
            return text;
        };
        ours.attributes.splice(0..0, Qos::opening_lines());
        self.sent = None;
        self.propose(ours)
    }

    /// Changes nothing, as a session refresh should.
    pub fn same_offer(&mut self) -> String {
        match (&self.agreed, &self.sent) {
            (Some(agreed), Some((sent, _))) if agreed.ours == *sent => self.propose(sent.clone()),
            _ => self.offer(),
        }
    }

    /// For a peer that asks for an offer, and may thereby want to end its own hold (RFC 6337 5.3).
    pub fn requested_offer(&mut self) -> String {
        self.held = false;
        self.offer()
    }

    fn propose(&mut self, ours: Ours) -> String {
        let text = self.send(&ours);
        self.offered = Some(ours);
        text
    }

    pub fn withdraw_offer(&mut self) {
        self.offered = None;
    }

    /// Some peers correct their answer in a later response, which is taken too.
    pub fn take_answer(&mut self, answer: &Description) -> Result<(), Unacceptable> {
        let ours = self
            .offered
            .take()
            .or(self.agreed.as_ref().map(|agreed| agreed.ours.clone()))
            .ok_or(Unacceptable)?;
        let place = ours.layout.iter().position(Option::is_none).unwrap_or(0);
        let mut candidates = answer.media.iter().skip(place).chain(&answer.media);
        let theirs = candidates.find_map(|media| media.audio.clone()).ok_or(Unacceptable)?;
        let voice =
            voice_in(&theirs.formats, |codec| number_of(&ours.formats, Format::Voice(codec)).is_some());
        let keys = |mine: Crypto| {
            let crypto = theirs.crypto.iter().find(|crypto| crypto.suite == mine.suite)?;
            Some(SrtpKeys { suite: mine.suite, ours: mine.key, theirs: crypto.key })
        };
        let srtp = ours.crypto.map(|mine| keys(mine).ok_or(Unacceptable)).transpose()?;
        self.agreed = Some(Agreement { ours, voice: voice.ok_or(Unacceptable)?, theirs, srtp });
        Ok(())
    }

    /// An offer that is refused leaves the session as it was.
    pub fn answer(&mut self, offer: &Description) -> Result<String, Unacceptable> {
        let accept = |(place, media): (usize, &super::description::Media)| {
            Some((place, self.accept(media.audio.as_ref()?)?))
        };
        let (place, mut agreement) = offer.media.iter().enumerate().find_map(accept).ok_or(Unacceptable)?;
        let declined = offer
            .media
            .iter()
            .enumerate()
            .map(|(other, media)| (other != place).then(|| media.declined.clone()));
        agreement.ours.layout = declined.collect();
        self.held = !agreement.theirs.direction.receives;
        let text = self.send(&agreement.ours);
        self.agreed = Some(agreement);
        Ok(text)
    }

    fn accept(&self, theirs: &Audio) -> Option<Agreement> {
        let profile = &self.account.profile;
        let among = |codecs: &[Codec]| voice_in(&theirs.formats, |codec| codecs.contains(&codec));
        let as_data = number_of(&theirs.formats, Format::Data).map(|number| (number, Codec::Pcma));
        let voice = among(self.codecs()).or(among(&profile.codecs)).or(as_data)?;
        let crypto = match theirs.secure || self.needs_srtp() {
            true => Some(*theirs.crypto.first().filter(|_| profile.srtp != Srtp::Off || profile.mediasec)?),
            false => None,
        };
        let mut formats = vec![(voice.0, Format::Voice(voice.1))];
        formats.retain(|_| Some(voice) != as_data);
        formats.extend(as_data.map(|(number, _)| (number, Format::Data)));
        formats.extend(events_for(&theirs.formats, voice.1).filter(|_| self.wants_events()));
        formats.extend(
            number_of(&theirs.formats, Format::ComfortNoise).map(|number| (number, Format::ComfortNoise)),
        );
        let ours = Ours {
            address: self.address,
            port: self.port,
            layout: Vec::new(),
            formats,
            modem_events: profile.modem_events,
            packet_ms: profile.packet_ms,
            direction: Direction {
                sends: theirs.direction.receives,
                receives: theirs.direction.sends && !self.holding,
            },
            secure: theirs.secure,
            crypto: crypto.map(|crypto| Crypto { key: self.key, ..crypto }),
            attributes: theirs.qos.map(Qos::reply_lines).unwrap_or_default(),
        };
        let srtp = crypto.map(|crypto| SrtpKeys { suite: crypto.suite, ours: self.key, theirs: crypto.key });
        (theirs.rtp.is_ipv4() == self.address.is_ipv4() || theirs.rtp.ip().is_unspecified())
            .then(|| Agreement { ours, theirs: theirs.clone(), voice, srtp })
    }

    pub fn stream(&self) -> Option<Stream> {
        let Agreement { ours, theirs, voice: (payload_type, codec), srtp } = self.agreed.as_ref()?;
        let profile = &self.account.profile;
        let keys = match (profile.dtmf, events_for(&theirs.formats, *codec)) {
            (Dtmf::Info, _) => KeyTransport::Signalling,
            (Dtmf::Events, Some((payload_type, _))) => KeyTransport::Events { payload_type },

            _ => KeyTransport::Audio,
        };
        let longest = theirs.max_packet_ms.unwrap_or(60).clamp(10, 60);
        let packet_ms = theirs.packet_ms.unwrap_or(profile.packet_ms.into()).clamp(10, longest) / 10 * 10;
        // Peers differ in whose numbers they send with, so both are taken, ours first.
        let receivable = ours.formats.iter().chain(&theirs.formats).chain(&[(13, Format::ComfortNoise)]);
        let is_reachable =
            Scope::of(theirs.rtp.ip()) >= self.server_scope || theirs.rtp.ip().is_unspecified();
        Some(Stream {
            rtp: theirs.rtp,
            rtcp: theirs.rtcp,
            latch: profile.correct_contact && !is_reachable,
            codec: *codec,
            payload_type: *payload_type,
            data_payload_type: number_of(&ours.formats, Format::Data)
                .and(number_of(&theirs.formats, Format::Data)),
            keys,
            formats: receivable.copied().take(16).collect(),
            packet_time: Duration::from_millis(packet_ms.into()),
            send: ours.direction.sends && theirs.direction.receives,
            srtp: *srtp,
        })
    }

    /// For audio that comes before any answer has said from where.
    pub fn listening_stream(&self) -> Option<Stream> {
        let ours = self.offered.as_ref().filter(|ours| ours.crypto.is_none())?;
        let (payload_type, codec) = voice_in(&ours.formats, |_| true)?;
        let nowhere = SocketAddr::new(std::net::Ipv4Addr::UNSPECIFIED.into(), 0);
        Some(Stream {
            rtp: nowhere,
            rtcp: nowhere,
            latch: true,
            codec,
            payload_type,
            data_payload_type: None,
            keys: KeyTransport::Audio,
            formats: ours.formats.iter().copied().take(16).collect(),
            packet_time: Duration::from_millis(ours.packet_ms.into()),
            send: false,
            srtp: None,
        })
    }
}
