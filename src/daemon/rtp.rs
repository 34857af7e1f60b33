//! A call's pair of UDP ports.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;

use rustix::net::{RecvFlags, SendFlags, recvfrom, sendto};

use super::network::{Wildcard, mark, udp_socket};
use crate::media::{Channel, MediaSocket};

const ATTEMPTS: usize = 64;

#[derive(Debug)]
pub struct RtpPorts {
    sockets: [UdpSocket; 2],
    family: Wildcard,
}

impl RtpPorts {
    /// At random, which makes the port hard to guess. Returns the RTP port too.
    pub fn open(address: IpAddr, range: &RangeInclusive<u16>, dscp: u8) -> io::Result<(Self, u16)> {
        let (first, pairs) = (range.start().next_multiple_of(2), (range.end() - range.start()) / 2);
        let start = rand::random_range(0..pairs);
        for port in (start..pairs).chain(0..start).take(ATTEMPTS).map(|pair| first + 2 * pair) {
            let bind =
                |port| udp_socket(SocketAddr::new(address, port)).inspect(|socket| mark(socket.into(), dscp));
            match bind(port).and_then(|rtp| Ok([rtp, bind(port + 1)?])) {
                Ok(sockets) => return Ok((Self { sockets, family: Wildcard::of(address) }, port)),
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::other("all ports are taken; widen `rtp_ports`"))
    }
}

/// Without the C library, whose pages are cold after each sleep.
impl MediaSocket for RtpPorts {
    fn receive(&mut self, channel: Channel, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        let (length, _, from) = recvfrom(&self.sockets[channel as usize], buffer, RecvFlags::empty()).ok()?;
        Some((length, Wildcard::plain(from?.try_into().ok()?)))
    }

    fn send(&mut self, channel: Channel, packet: &[u8], to: SocketAddr) {
        let _ =
            sendto(&self.sockets[channel as usize], packet, SendFlags::empty(), &self.family.reaching(to));
    }
}
