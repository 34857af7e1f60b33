//! Writes our SDP.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::description::{Crypto, Direction};
use crate::base::{Codec, Format};

/// Our side of a session.
#[derive(Debug, Clone, PartialEq)]
pub struct Ours {
    pub address: IpAddr,
    pub port: u16,
    /// The `m=` lines that we turn down, with None where our audio stands.
    pub layout: Vec<Option<String>>,
    pub formats: Vec<(u8, Format)>,
    /// Announce the events of RFC 4734 beside the keys.
    pub modem_events: bool,
    pub packet_ms: u8,
    pub direction: Direction,
    /// `RTP/SAVP`.
    pub secure: bool,
    pub crypto: Option<Crypto>,
    /// Further attributes, without `a=`.
    pub attributes: Vec<String>,
}

impl Ours {
    pub fn write(&self, session: u32, version: u32) -> String {
        let address = format!("IN {} {}", if self.address.is_ipv4() { "IP4" } else { "IP6" }, self.address);
        let mut text = format!("v=0\r\no=- {session} {version} {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n");
        for declined in &self.layout {
            text += &declined.clone().unwrap_or_else(|| self.audio_lines().join("\r\na="));
            text += "\r\n";
        }
        text
    }

    fn audio_lines(&self) -> Vec<String> {
        let numbers: String =
            self.formats.iter().map(|(payload_type, _)| format!(" {payload_type}")).collect();
        let mut lines =
            vec![format!("m=audio {} RTP/{}{numbers}", self.port, if self.secure { "SAVP" } else { "AVP" })];
        let events = if self.modem_events { "0-15,32-36" } else { "0-15" };
        for &(number, format) in &self.formats {
            let (rtpmap, detail) = match format {
                Format::Voice(Codec::Opus) => (
                    "opus/48000/2".to_owned(),
                    Some(format!("fmtp:{number} useinbandfec=1;maxplaybackrate=16000")),
                ),
                Format::Voice(codec) => (format!("{}/8000", codec.name()), None),
                Format::Data => ("PCMA/8000".to_owned(), Some(format!("gpmd:{number} vbd=yes"))),
                Format::Events { clock_hz } => {
                    (format!("telephone-event/{clock_hz}"), Some(format!("fmtp:{number} {events}")))
                }
                Format::ComfortNoise => ("CN/8000".to_owned(), None),
            };
            lines.push(format!("rtpmap:{number} {rtpmap}"));
            lines.extend(detail);
        }
        lines.extend(self.crypto.map(|Crypto { tag, suite, key }| {
            format!("crypto:{tag} {} inline:{}", Crypto::suite_name(suite), STANDARD.encode(key.0))
        }));
        lines.extend(self.attributes.iter().cloned());
        lines.extend([format!("ptime:{}", self.packet_ms), self.direction.name().to_owned()]);
        lines
    }
}
