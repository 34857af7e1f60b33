//! What offer and answer agree on, as the audio path needs it.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    Pcma,
    Pcmu,
    G722,
    Opus,
}

impl Codec {
    pub const ALL: [Self; 4] = [Self::Pcma, Self::Pcmu, Self::G722, Self::Opus];

    /// The encoding name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
            Self::G722 => "G722",
            Self::Opus => "opus",
        }
    }

    /// Of the RTP timestamp. G.722 samples at 16 kHz and still counts at 8 (RFC 3551 4.5.2).
    pub fn clock_hz(self) -> u32 {
        if self == Self::Opus { 48_000 } else { 8000 }
    }
}

/// What an RTP payload type stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Voice(Codec),
    /// A-law that carries a fax or a modem (ITU-T V.152).
    Data,
    /// RFC 4733.
    Events {
        clock_hz: u32,
    },
    /// RFC 3389.
    ComfortNoise,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stream {
    pub rtp: SocketAddr,
    pub rtcp: SocketAddr,
    /// The peer's real address is unknown, so the first sender is taken for it.
    pub latch: bool,
    pub codec: Codec,
    pub payload_type: u8,
    pub data_payload_type: Option<u8>,
    pub keys: KeyTransport,
    /// The payload types that may arrive.
    pub formats: ArrayVec<(u8, Format), 16>,
    pub packet_time: Duration,
    /// Whether the peer wants audio from us.
    pub send: bool,
    pub srtp: Option<SrtpKeys>,
}

/// How the user's keys reach the peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyTransport {
    Audio,
    Events { payload_type: u8 },

    Signalling,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SrtpKeys {
    pub suite: SrtpSuite,
    pub ours: MasterKey,
    pub theirs: MasterKey,
}

/// AES-128 in counter mode, with an HMAC-SHA1 tag of 80 or 32 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SrtpSuite {
    LongTag,
    ShortTag,
}

/// Sixteen bytes of key, then fourteen of salt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MasterKey(pub [u8; 30]);

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(..)")
    }
}
