//! A far party: one dialog, and its RTP.

use std::collections::VecDeque;
use std::net::SocketAddr;

use tipring::base::Moment;
use tipring::dsp::g711::Law;
use tipring::dsp::g722;
use tipring::sip::Flow;

use super::{Datagram, Who};
use crate::support::message::{Sip, uri_in};
use crate::support::signal::sine;
use crate::support::telephone::VOICE_DBM0;

pub const MEDIA_IP: &str = "192.0.2.20";
const EVENTS: u8 = 101;

impl Who {
    /// Far from each other, from the keypad, from the German tones and from the music on hold.
    pub fn hz(self) -> f64 {
        match self {
            Self::User(line) => [2450.0, 2300.0, 1950.0, 2600.0][line % 4],
            Self::Far(place) => 2750.0 + 50.0 * (place % 12) as f64,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The INVITE has no final response.
    Early,
    Up,
    Over,
}

/// One packet from the gateway.
#[derive(Debug, Clone)]
pub struct Packet {
    pub from: SocketAddr,
    pub payload_type: u8,
    pub marker: bool,
    pub timestamp: u32,
    pub payload: Vec<u8>,
}

pub struct Party {
    pub place: usize,
    pub is_caller: bool,
    pub stage: Stage,
    pub flow: Flow,
    /// The one that began the dialog, from whichever side.
    pub invite: Sip,
    /// From and To of its requests.
    pub local: String,
    pub remote: String,
    pub target: String,
    pub sequence: u32,
    /// What it offers or accepts, the first preferred.
    pub payload_types: Vec<u8>,
    /// Further lines of its SDP.
    pub attributes: String,
    pub holds: bool,
    /// The gateway's latest SDP.
    pub theirs: Option<Sip>,
    /// It has an INVITE of its own under way within the dialog.
    pub is_inviting: bool,
    pub talks: bool,
    /// Samples that it says in place of the hum.
    pub speech: VecDeque<i16>,
    pub heard: Vec<i16>,
    pub packets: Vec<Packet>,
    pub reports: Vec<(Moment, Vec<u8>)>,
    pub ssrc: u32,
    pub rtp_sequence: u16,
    pub timestamp: u32,
    version: u32,
    spoken: u64,
    g722: (g722::Encoder, g722::Decoder),
}

impl Party {
    pub fn new(place: usize, is_caller: bool, flow: Flow, invite: Sip) -> Self {
        let (from, to) = (invite.header("From").to_owned(), invite.header("To").to_owned());
        let (local, remote) = if is_caller { (from, to) } else { (format!("{to};tag=far{place}"), from) };
        Self {
            place,
            is_caller,
            stage: Stage::Early,
            flow,
            local,
            remote,
            target: if is_caller { invite.uri() } else { uri_in(invite.header("Contact")) }.to_owned(),
            sequence: 1,
            payload_types: vec![8, EVENTS],
            attributes: String::new(),
            holds: false,
            theirs: (!is_caller).then(|| invite.clone()),
            is_inviting: false,
            talks: false,
            speech: VecDeque::new(),
            heard: Vec::new(),
            packets: Vec::new(),
            reports: Vec::new(),
            ssrc: 0x1000 + place as u32,
            rtp_sequence: 65_500,
            timestamp: u32::MAX - 20_000,
            version: 0,
            spoken: 0,
            g722: (g722::Encoder::default(), g722::Decoder::new(g722::Mode::Kbit64)),
            invite,
        }
    }

    pub fn tag(&self) -> String {
        format!("far{}", self.place)
    }

    pub fn call_id(&self) -> &str {
        self.invite.header("Call-ID")
    }

    pub fn address(&self) -> SocketAddr {
        SocketAddr::new(MEDIA_IP.parse().unwrap(), 40_000 + 2 * (self.place % 10_000) as u16)
    }

    pub fn contact(&self) -> String {
        format!("<sip:far{}@{}>", self.place, self.flow.remote)
    }

    pub fn rate(&self) -> u32 {
        if self.payload_types[0] == 9 { 16_000 } else { 8000 }
    }

    pub fn sdp(&mut self, direction: &str) -> String {
        self.version += 1;
        let numbers: String = self.payload_types.iter().map(|number| format!(" {number}")).collect();
        let events =
            if self.payload_types.contains(&EVENTS) { "a=rtpmap:101 telephone-event/8000\r\n" } else { "" };
        format!(
            "v=0\r\no=far 1 {} IN IP4 {MEDIA_IP}\r\ns=-\r\nc=IN IP4 {MEDIA_IP}\r\nt=0 0\r\nm=audio {} RTP/AVP{numbers}\r\n{events}{}a={direction}\r\n",
            self.version,
            self.address().port(),
            self.attributes
        )
    }

    pub fn offer(&mut self) -> String {
        self.sdp(if self.holds { "sendonly" } else { "sendrecv" })
    }

    /// To the gateway's latest SDP.
    pub fn answer(&mut self) -> String {
        let offered = self.theirs.as_ref().map_or("sendrecv", Sip::direction);
        let (sends, receives) = (
            matches!(offered, "sendrecv" | "recvonly"),
            matches!(offered, "sendrecv" | "sendonly") && !self.holds,
        );
        self.sdp(
            ["inactive", "recvonly", "sendonly", "sendrecv"][2 * usize::from(sends) + usize::from(receives)],
        )
    }

    pub fn request(&mut self, method: &str) -> Sip {
        self.sequence += 1;
        self.numbered_request(method, self.sequence)
    }

    pub fn numbered_request(&self, method: &str, sequence: u32) -> Sip {
        Sip::new(format!("{method} {} SIP/2.0", self.target))
            .with(
                "Via",
                format!(
                    "SIP/2.0/{} {};branch=z9hG4bK{}x{sequence}{method}",
                    self.flow.transport.name(),
                    self.flow.remote,
                    self.place
                ),
            )
            .with("Max-Forwards", 69)
            .with("From", &self.local)
            .with("To", &self.remote)
            .with("Call-ID", self.call_id())
            .with("CSeq", format!("{sequence} {method}"))
            .with("Contact", self.contact())
    }

    /// To the gateway's INVITE.
    pub fn response(&self, status: u16) -> Sip {
        self.invite.response(status, &self.tag()).with("Contact", self.contact())
    }

    pub fn gateway_address(&self) -> Option<SocketAddr> {
        let theirs = self.theirs.as_ref()?;
        Some(SocketAddr::new(
            theirs.sdp("c=IN IP4 ")?.parse().ok()?,
            theirs.sdp("m=audio ")?.split(' ').next()?.parse().ok()?,
        ))
    }

    pub fn packet(&mut self, payload_type: u8, timestamp: u32, payload: &[u8]) -> Option<Datagram> {
        self.rtp_sequence = self.rtp_sequence.wrapping_add(1);
        let bytes = [
            &[0x80, payload_type][..],
            &self.rtp_sequence.to_be_bytes(),
            &timestamp.to_be_bytes(),
            &self.ssrc.to_be_bytes(),
            payload,
        ]
        .concat();
        Some(Datagram { from: self.address(), to: self.gateway_address()?, bytes })
    }

    /// The next 20 ms. It goes on talking when it is held, as a careless peer would.
    pub fn speak(&mut self) -> Option<Datagram> {
        self.timestamp = self.timestamp.wrapping_add(160);
        if !self.talks {
            return None;
        }
        let (rate, hz) = (self.rate(), Who::Far(self.place).hz());
        let mut sample = || {
            self.spoken += 1;
            self.speech.pop_front().unwrap_or_else(|| sine(hz, VOICE_DBM0, rate, self.spoken) as i16)
        };
        let (samples, mut payload): (Vec<_>, _) = ((0..rate / 50).map(|_| sample()).collect(), [0; 160]);
        match self.payload_types[0] {
            0 => Law::Mu.encode(&samples, &mut payload),
            9 => self.g722.0.encode(&samples, &mut payload),
            _ => Law::A.encode(&samples, &mut payload),
        }
        self.packet(self.payload_types[0], self.timestamp, &payload)
    }

    pub fn hear(&mut self, at: Moment, Datagram { from, to, bytes }: Datagram) {
        if to != self.address() {
            return self.reports.push((at, bytes));
        }
        let (payload_type, payload) = (bytes[1] & 0x7F, bytes[12..].to_vec());
        let mut samples = vec![0; payload.len() * if payload_type == 9 { 2 } else { 1 }];
        match payload_type {
            0 => Law::Mu.decode(&payload, &mut samples),
            8 | 98 => Law::A.decode(&payload, &mut samples),
            9 => self.g722.1.decode(&payload, &mut samples),
            _ => samples.clear(),
        }
        self.heard.extend(samples);
        self.packets.push(Packet {
            from,
            payload_type,
            marker: bytes[1] > 127,
            timestamp: u32::from_be_bytes(bytes[4..8].try_into().unwrap()),
            payload,
        });
    }

    /// One for each RFC 4733 event that has ended.
    pub fn keys(&self) -> String {
        let mut ends: Vec<_> = self
            .packets
            .iter()
            .filter(|packet| packet.payload_type == EVENTS && packet.payload[1] > 127)
            .collect();
        ends.dedup_by_key(|packet| packet.timestamp);
        ends.iter().map(|packet| char::from(b"0123456789*#ABCD"[usize::from(packet.payload[0])])).collect()
    }
}
