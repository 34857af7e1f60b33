//! What a peer's SDP says (RFC 4566).

use std::net::{IpAddr, SocketAddr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use sdp_types::{Attribute, Session};

use super::preconditions::Qos;
use crate::base::{Codec, Format, MasterKey, SrtpSuite};
use crate::sip::wire::Body;

const MAX_MEDIA: usize = 16;

/// Seen from whoever wrote it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Direction {
    pub sends: bool,
    pub receives: bool,
}

impl Direction {
    pub const BOTH: Self = Self { sends: true, receives: true };
    const NAMES: [&str; 4] = ["inactive", "recvonly", "sendonly", "sendrecv"];

    pub fn name(self) -> &'static str {
        Self::NAMES[usize::from(self.sends) * 2 + usize::from(self.receives)]
    }

    fn among(attributes: &[Attribute]) -> Option<Self> {
        let place = attributes
            .iter()
            .find_map(|attribute| Self::NAMES.iter().position(|name| *name == attribute.attribute))?;
        Some(Self { sends: place >= 2, receives: place % 2 == 1 })
    }
}

/// One `a=crypto` line (RFC 4568).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Crypto {
    pub tag: u32,
    pub suite: SrtpSuite,
    pub key: MasterKey,
}

impl Crypto {
    pub fn suite_name(suite: SrtpSuite) -> &'static str {
        match suite {
            SrtpSuite::LongTag => "AES_CM_128_HMAC_SHA1_80",
            SrtpSuite::ShortTag => "AES_CM_128_HMAC_SHA1_32",
        }
    }

    /// None for what we cannot do: other suites, key identifiers, and most session parameters.
    fn parse(value: &str) -> Option<Self> {
        let mut words = value.split_whitespace();
        let (tag, suite, keys) = (words.next()?.parse().ok()?, words.next()?, words.next()?);
        let suite = [SrtpSuite::LongTag, SrtpSuite::ShortTag]
            .into_iter()
            .find(|&known| Self::suite_name(known) == suite)?;
        let keys = keys.strip_prefix("inline:").filter(|keys| !keys.contains([':', ';']))?;
        let key =
            STANDARD_NO_PAD.decode(keys.split('|').next()?.trim_end_matches('=')).ok()?.try_into().ok()?;
        words.all(|word| word.starts_with("WSH=") || word.starts_with('-')).then_some(Self {
            tag,
            suite,
            key: MasterKey(key),
        })
    }
}

#[derive(Debug, Clone)]
pub struct Audio {
    pub rtp: SocketAddr,
    pub rtcp: SocketAddr,
    /// `RTP/SAVP`.
    pub secure: bool,
    /// Those that we know, in the peer's order.
    pub formats: Vec<(u8, Format)>,
    pub packet_ms: Option<u32>,
    pub max_packet_ms: Option<u32>,
    pub direction: Direction,
    pub crypto: Vec<Crypto>,
    pub qos: Option<Qos>,
}

#[derive(Debug, Clone)]
pub struct Media {
    /// The `m=` line that turns it down.
    pub declined: String,
    /// None unless it is RTP audio with a port.
    pub audio: Option<Audio>,
}

/// An SDP that cannot be read has no media.
#[derive(Debug, Clone, Default)]
pub struct Description {
    pub media: Vec<Media>,
}

impl Description {
    pub fn of(body: &Body) -> Option<Self> {
        body.text(super::CONTENT_TYPE).map(|text| Self::parse(&text))
    }

    pub fn parse(text: &str) -> Self {
        // The other lines mean nothing to us, and are where strict parsing fails in the field.
        let is_needed =
            |line: &&str| ["c=", "m=", "a="].iter().any(|kind| line.starts_with(kind)) && line.len() > 2;
        let tidy = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\r\n";
        let needed: String = text.lines().map(str::trim).filter(is_needed).map(tidy).collect();
        match Session::parse(format!("v=0\r\n{needed}").as_bytes()) {
            Ok(session) if session.medias.len() <= MAX_MEDIA => {
                let read = |media: &sdp_types::Media| Media {
                    declined: format!(
                        "m={} 0 {} {}",
                        media.media,
                        media.proto,
                        media.fmt.split(' ').next().unwrap_or("0")
                    ),
                    audio: read_audio(&session, media),
                };
                Self { media: session.medias.iter().map(read).collect() }
            }
            _ => Self::default(),
        }
    }
}

fn read_audio(session: &Session, media: &sdp_types::Media) -> Option<Audio> {
    let secure = media.proto.eq_ignore_ascii_case("RTP/SAVP");
    if !media.media.eq_ignore_ascii_case("audio")
        || media.port == 0
        || !(secure || media.proto.eq_ignore_ascii_case("RTP/AVP"))
    {
        return None;
    }
    let values = |name: &'static str| {
        let named = media
            .attributes
            .iter()
            .chain(&session.attributes)
            .filter(move |attribute| attribute.attribute == name);
        named.filter_map(|attribute| attribute.value.as_deref().map(str::trim))
    };
    let of_type = |name, payload_type: &str| {
        values(name).find_map(|value| {
            value.split_once(' ').filter(|(number, _)| *number == payload_type).map(|(_, rest)| rest)
        })
    };
    let format = |number: &str| {
        let payload_type = number.parse().ok().filter(|&payload_type: &u8| payload_type < 128)?;
        let is_data = of_type("gpmd", number).is_some_and(|value| value.replace(' ', "").contains("vbd=yes"));
        match (read_format(payload_type, of_type("rtpmap", number))?, is_data && payload_type >= 96) {
            (Format::Voice(Codec::Pcma), true) => Some((payload_type, Format::Data)),
            (_, true) => None,
            (format, false) => Some((payload_type, format)),
        }
    };
    let connection = media.connections.first().or(session.connection.as_ref())?;
    let address: IpAddr = connection.connection_address.trim_matches(['[', ']']).parse().ok()?;
    if address.is_multicast() {
        return None;
    }
    let rtcp: Vec<_> = values("rtcp").next().unwrap_or_default().split(' ').collect();
    let rtcp_port = rtcp.first().and_then(|port| port.parse().ok()).unwrap_or(media.port.wrapping_add(1));
    let rtcp_address = rtcp.get(3).and_then(|address| address.parse().ok()).unwrap_or(address);
    let milliseconds = |name| values(name).next().and_then(crate::sip::wire::leading_number);
    let mut direction = Direction::among(&media.attributes)
        .or(Direction::among(&session.attributes))
        .unwrap_or(Direction::BOTH);
    // The way to hold in RFC 2543.
    direction.receives &= !address.is_unspecified();
    Some(Audio {
        rtp: SocketAddr::new(address.to_canonical(), media.port),
        rtcp: SocketAddr::new(rtcp_address.to_canonical(), rtcp_port),
        secure,
        formats: media.fmt.split(' ').filter_map(format).take(32).collect(),
        packet_ms: milliseconds("ptime"),
        max_packet_ms: milliseconds("maxptime"),
        direction,
        crypto: values("crypto").filter_map(Crypto::parse).collect(),
        qos: Qos::read(values("curr"), values("des")),
    })
}

fn read_format(payload_type: u8, rtpmap: Option<&str>) -> Option<Format> {
    let Some(rtpmap) = rtpmap else {
        let known = Codec::ALL.map(Format::Voice).into_iter().chain([Format::ComfortNoise]);
        return known
            .into_iter()
            .find(|&format| payload_type < 96 && default_payload_type(format) == payload_type);
    };
    let mut parts = rtpmap.split('/');
    let (name, clock_hz) = (parts.next()?, parts.next().map_or(Some(8000), |hz| hz.trim().parse().ok())?);
    // Some equipment announces G.722 with its true sample rate.
    let fits = |codec: &Codec| {
        codec.name().eq_ignore_ascii_case(name) && (codec.clock_hz() == clock_hz || *codec == Codec::G722)
    };
    match Codec::ALL.into_iter().find(fits) {
        Some(codec) => Some(Format::Voice(codec)),
        None if name.eq_ignore_ascii_case("telephone-event") => Some(Format::Events { clock_hz }),
        None => (name.eq_ignore_ascii_case("CN") && clock_hz == 8000).then_some(Format::ComfortNoise),
    }
}

/// RFC 3551 table 4, and our choice among the dynamic ones.
pub fn default_payload_type(format: Format) -> u8 {
    match format {
        Format::Voice(Codec::Pcmu) => 0,
        Format::Voice(Codec::Pcma) => 8,
        Format::Voice(Codec::G722) => 9,
        Format::ComfortNoise => 13,
        Format::Voice(Codec::Opus) => 96,
        Format::Data => 98,
        Format::Events { clock_hz: 8000 } => 101,
        Format::Events { .. } => 102,
    }
}
