//! The packet layout of SRTP (RFC 3711), around the `aes`, `ctr` and `hmac` crates.
//!
//! It works in place. `rtc-srtp` allocates for every packet, so it only judges this in the tests.

use aes::Aes128;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use hmac::{Hmac, Mac};
use sha1::Sha1;

use crate::base::{MasterKey, SrtpSuite};

/// The most that protection adds to a packet.
pub const MAX_TRAILER: usize = 14;
const LONG_TAG: usize = 10;
const RTCP_HEADER: usize = 8;
const ENCRYPTED: u32 = 1 << 31;

/// The session keys for RTP or for RTCP.
#[derive(Clone)]
struct Keys {
    cipher: Aes128,
    salt: u128,
    mac: Hmac<Sha1>,
}

fn apply_key_stream(cipher: &Aes128, counter: u128, bytes: &mut [u8]) {
    let core = ctr::CtrCore::inner_iv_init(cipher.clone(), &counter.to_be_bytes().into());
    ctr::Ctr128BE::<Aes128>::from_core(core).apply_keystream(bytes);
}

fn salt_of(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |salt, &byte| salt << 8 | u128::from(byte)) << 16
}

impl Keys {
    /// Section 4.3. The labels for RTP begin at 0, and those for RTCP at 3.
    fn derive(master: &MasterKey, first_label: u128) -> Self {
        let (key, salt) = master.0.split_at(16);
        let derive = |label: u128, bytes: &mut [u8]| {
            apply_key_stream(&Aes128::new(key.into()), salt_of(salt) ^ (first_label + label) << 64, bytes);
        };
        // HMAC pads its key with zeros to a whole block.
        let (mut cipher_key, mut mac_key, mut salt) = ([0; 16], [0; 64], [0; 14]);
        derive(0, &mut cipher_key);
        derive(1, &mut mac_key[..20]);
        derive(2, &mut salt);
        Self {
            cipher: Aes128::new(&cipher_key.into()),
            salt: salt_of(&salt),
            mac: KeyInit::new(&mac_key.into()),
        }
    }

    fn crypt(&self, ssrc: u32, index: u64, payload: &mut [u8]) {
        apply_key_stream(&self.cipher, self.salt ^ u128::from(ssrc) << 64 ^ u128::from(index) << 16, payload);
    }

    fn mac(&self, packet: &[u8], suffix: &[u8]) -> Hmac<Sha1> {
        self.mac.clone().chain_update(packet).chain_update(suffix)
    }
}

/// The newest packet of a source, and which of the 64 before it have been seen.
#[derive(Debug, Clone, Copy)]
struct Window {
    ssrc: u32,
    newest: u64,
    seen: u64,
}

/// False for a replay.
fn admit(window: &mut Option<Window>, ssrc: u32, index: u64) -> bool {
    let known = window.filter(|window| window.ssrc == ssrc);
    let Window { newest, seen, .. } = known.unwrap_or(Window { ssrc, newest: index, seen: 0 });
    let seen = seen.checked_shl(index.saturating_sub(newest).min(64) as u32).unwrap_or(0);
    let bit = 1u64.checked_shl(newest.saturating_sub(index).min(64) as u32).unwrap_or(0);
    *window = Some(Window { ssrc, newest: newest.max(index), seen: seen | bit });
    bit != 0 && seen & bit == 0
}

/// One direction of a call.
#[derive(Clone)]
pub struct Srtp {
    pub master: MasterKey,
    pub suite: SrtpSuite,
    rtp: Keys,
    rtcp: Keys,
    rtp_window: Option<Window>,
    rtcp_window: Option<Window>,
}

impl std::fmt::Debug for Srtp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Srtp").field("suite", &self.suite).finish_non_exhaustive()
    }
}

fn word_at(packet: &[u8], offset: usize) -> Option<u32> {
    packet.get(offset..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// The length of the RTP header, the SSRC and the sequence number.
fn read_header(packet: &[u8]) -> Option<(usize, u32, u16)> {
    let first = word_at(packet, 0)?;
    let mut length = 12 + 4 * (first >> 24 & 15) as usize;
    if first >> 28 & 1 == 1 {
        length += 4 + 4 * (word_at(packet, length)? & 0xFFFF) as usize;
    }
    (length <= packet.len()).then_some((length, word_at(packet, 8)?, first as u16))
}

impl Srtp {
    pub fn new(master: MasterKey, suite: SrtpSuite) -> Self {
        Self {
            rtp: Keys::derive(&master, 0),
            rtcp: Keys::derive(&master, 3),
            master,
            suite,
            rtp_window: None,
            rtcp_window: None,
        }
    }

    fn tag_length(&self) -> usize {
        if self.suite == SrtpSuite::LongTag { LONG_TAG } else { 4 }
    }

    /// The index nearest to the newest one that ends in this sequence number (section 3.3.1).
    fn index_of(&self, ssrc: u32, sequence: u16) -> u64 {
        let newest = self.rtp_window.filter(|window| window.ssrc == ssrc).map(|window| window.newest);
        let near = |newest: u64| {
            newest.checked_add_signed(sequence.wrapping_sub(newest as u16).cast_signed().into())
        };
        newest.and_then(near).unwrap_or(sequence.into())
    }

    /// Protects the first `length` bytes, and returns the new length.
    pub fn protect_rtp(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let (packet, rest) = buffer.split_at_mut_checked(length)?;
        let (header, ssrc, sequence) = read_header(packet)?;
        let (index, tag_length) = (self.index_of(ssrc, sequence), self.tag_length());
        admit(&mut self.rtp_window, ssrc, index);
        self.rtp.crypt(ssrc, index, &mut packet[header..]);
        let tag = self.rtp.mac(packet, &((index >> 16) as u32).to_be_bytes()).finalize().into_bytes();
        rest.get_mut(..tag_length)?.copy_from_slice(&tag[..tag_length]);
        Some(length + tag_length)
    }

    /// Returns the length of the plain packet, if it is genuine and new.
    pub fn unprotect_rtp(&mut self, datagram: &mut [u8]) -> Option<usize> {
        let (packet, tag) = datagram.split_at_mut(datagram.len().checked_sub(self.tag_length())?);
        let (header, ssrc, sequence) = read_header(packet)?;
        let index = self.index_of(ssrc, sequence);
        self.rtp.mac(packet, &((index >> 16) as u32).to_be_bytes()).verify_truncated_left(tag).ok()?;
        self.rtp.crypt(ssrc, index, &mut packet[header..]);
        admit(&mut self.rtp_window, ssrc, index).then_some(packet.len())
    }

    pub fn protect_rtcp(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let (packet, rest) = buffer.split_at_mut_checked(length)?;
        let (ssrc, index) = (word_at(packet, 4)?, self.rtcp_window.map_or(1, |window| window.newest + 1));
        admit(&mut self.rtcp_window, ssrc, index);
        self.rtcp.crypt(ssrc, index, &mut packet[RTCP_HEADER..]);
        let word = (index as u32 | ENCRYPTED).to_be_bytes();
        let trailer = rest.get_mut(..MAX_TRAILER)?;
        trailer[..4].copy_from_slice(&word);
        trailer[4..].copy_from_slice(&self.rtcp.mac(packet, &word).finalize().into_bytes()[..LONG_TAG]);
        Some(length + MAX_TRAILER)
    }

    pub fn unprotect_rtcp(&mut self, datagram: &mut [u8]) -> Option<usize> {
        let (packet, trailer) = datagram.split_at_mut(datagram.len().checked_sub(MAX_TRAILER)?);
        let (ssrc, word) = (word_at(packet, 4)?, word_at(trailer, 0)?);
        self.rtcp.mac(packet, &trailer[..4]).verify_truncated_left(&trailer[4..]).ok()?;
        let index = u64::from(word & !ENCRYPTED);
        if word & ENCRYPTED != 0 {
            self.rtcp.crypt(ssrc, index, &mut packet[RTCP_HEADER..]);
        }
        admit(&mut self.rtcp_window, ssrc, index).then_some(packet.len())
    }
}
