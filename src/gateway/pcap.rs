//! A trace as a capture file.
//!
//! The packets are made up around the messages, each as one UDP datagram, so that Wireshark can read
//! those that went by TLS too. The Via header still names the real transport.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::trace::{Entry, Event};

/// Packets begin with their IP header.
const RAW_IP: u32 = 101;
const UDP: u8 = 17;
const MAX_PAYLOAD: usize = 65_000;

pub fn pcap(entries: &[Entry]) -> Vec<u8> {
    let mut file: Vec<u8> = [0xA1B2_C3D4, 2 | 4 << 16, 0, 0, 0x1_0000, RAW_IP]
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .collect();
    let known_local = |remote: &SocketAddr| {
        entries.iter().find_map(|entry| match entry.event {
            Event::Sip { local, .. } => local.filter(|local| local.is_ipv4() == remote.is_ipv4()),
            Event::Line { .. } => None,
        })
    };
    for entry in entries {
        let Event::Sip { inbound, local, remote, text, .. } = &entry.event else { continue };
        let nowhere: IpAddr =
            if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let local = local.or_else(|| known_local(remote)).unwrap_or(SocketAddr::new(nowhere, 5060));
        let payload = &text.as_bytes()[..text.len().min(MAX_PAYLOAD)];
        let packet =
            if *inbound { datagram(*remote, local, payload) } else { datagram(local, *remote, payload) };
        let (seconds, micros) =
            (entry.unix_micros.div_euclid(1_000_000), entry.unix_micros.rem_euclid(1_000_000));
        file.extend(
            [seconds as u32, micros as u32, packet.len() as u32, packet.len() as u32]
                .iter()
                .flat_map(|word| word.to_le_bytes()),
        );
        file.extend(packet);
    }
    file
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let sum: u64 = bytes
        .chunks(2)
        .map(|pair| u64::from(pair[0]) << 8 | u64::from(pair.get(1).copied().unwrap_or(0)))
        .sum();
    (0xFFFF - (sum % 0xFFFF) as u16).to_be_bytes()
}

fn datagram(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let length = (8 + payload.len()) as u16;
    let widen = |address| match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
        IpAddr::V6(v6) => v6.octets(),
    };
    let (addresses, mut packet) = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let addresses = [from.octets(), to.octets()].concat();
            let mut header =
                [&[0x45, 0][..], &(20 + length).to_be_bytes(), &[0, 0, 0x40, 0, 64, UDP, 0, 0], &addresses]
                    .concat();
            let sum = checksum(&header);
            header[10..12].copy_from_slice(&sum);
            (addresses, header)
        }
        (from, to) => {
            let addresses = [widen(from), widen(to)].concat();
            let header = [&[0x60, 0, 0, 0][..], &length.to_be_bytes(), &[UDP, 64], &addresses].concat();
            (addresses, header)
        }
    };
    let head = [from.port(), to.port(), length].map(u16::to_be_bytes).concat();
    let sum = checksum(&[&addresses[..], &[0, UDP], &length.to_be_bytes(), &head, payload].concat());
    packet.extend([&head, &sum[..], payload].concat());
    packet
}
