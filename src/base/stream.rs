//! What offer and answer agree on, as the audio path needs it.

use std::net::SocketAddr;
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    Pcma,
    Pcmu,
}

impl Codec {
    /// The encoding name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
        }
    }

    /// RFC 3551 table 4.
    pub fn static_payload_type(self) -> u8 {
        match self {
            Self::Pcma => 8,
            Self::Pcmu => 0,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stream {
    pub rtp: SocketAddr,
    pub rtcp: SocketAddr,
    pub codec: Codec,
    pub payload_type: u8,
    /// The payload type of RFC 4733 events towards the peer, if it takes them.
    pub events_out: Option<u8>,
    /// The payload type that we announced for them.
    pub events_in: Option<u8>,
    pub packet_time: Duration,
    /// Whether the peer wants audio from us.
    pub send: bool,
}
