//! The SIP sockets.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tracing::warn;

use super::StartError;
use super::connection::{self, Connection, Report};
use crate::sip::wire::MAX_MESSAGE;
use crate::sip::{Flow, Input, TlsPeer, Transport};

const DEFAULT_PORT: u16 = 5060;
/// That others have opened to us.
const MAX_INBOUND: usize = 64;
const RECEIVE_BUFFER: usize = 1 << 20;

/// Whether a socket serves both families, and so sees IPv4 addresses inside IPv6 ones.
#[derive(Debug, Clone, Copy)]
pub struct Wildcard(bool);

impl Wildcard {
    pub fn of(bound: IpAddr) -> Self {
        Self(bound == Ipv6Addr::UNSPECIFIED)
    }

    pub fn reaching(self, address: SocketAddr) -> SocketAddr {
        match address {
            SocketAddr::V4(v4) if self.0 => SocketAddr::new(v4.ip().to_ipv6_mapped().into(), v4.port()),
            _ => address,
        }
    }

    pub fn plain(address: SocketAddr) -> SocketAddr {
        SocketAddr::new(address.ip().to_canonical(), address.port())
    }
}

fn bound_socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(kind == Type::STREAM)?;
    match socket.bind(&address.into()) {
        // At boot the network may not be up yet, and the telephones must not wait for it.
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
            socket.set_freebind_v4(true)?;
            socket.bind(&address.into())?;
        }
        bound => bound?,
    }
    Ok(socket)
}

pub fn udp_socket(address: SocketAddr) -> io::Result<std::net::UdpSocket> {
    bound_socket(address, Type::DGRAM).map(Into::into)
}

/// Each family has its own option, and a socket refuses the one that it has no use for.
pub fn mark(socket: SockRef, dscp: u8) {
    let _ = socket.set_tos_v4(u32::from(dscp) << 2);
    let _ = socket.set_tclass_v6(u32::from(dscp) << 2);
}

pub enum Arrival {
    Input(Input),
    Knock(TcpStream, Flow),
}

pub struct Network {
    pub address: SocketAddr,
    udp: UdpSocket,
    listener: Option<TcpListener>,
    dscp: u8,
    connections: BTreeMap<Flow, Connection>,
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    last_id: u64,
    buffer: Vec<u8>,
}

fn default_socket() -> io::Result<std::net::UdpSocket> {
    let on = |port| {
        udp_socket((Ipv6Addr::UNSPECIFIED, port).into())
            .or_else(|_| udp_socket((Ipv4Addr::UNSPECIFIED, port).into()))
    };
    on(DEFAULT_PORT).or_else(|error| {
        warn!("cannot have port {DEFAULT_PORT} ({error}), so SIP takes a free one");
        on(0)
    })
}

impl Network {
    pub fn bind(listen: Option<SocketAddr>) -> Result<Self, StartError> {
        let udp = listen.map_or_else(default_socket, udp_socket).and_then(UdpSocket::from_std);
        let what = listen.map_or("cannot open the SIP port".to_owned(), |address| {
            format!("cannot listen on {address} (`listen` in [sip])")
        });
        let (address, udp) =
            udp.and_then(|udp| Ok((udp.local_addr()?, udp))).map_err(StartError::of(what))?;
        if SockRef::from(&udp).freebind_v4().unwrap_or(false) {
            warn!("this machine does not have the address {} yet; check `listen` in [sip]", address.ip());
        }
        let _ = SockRef::from(&udp).set_recv_buffer_size(RECEIVE_BUFFER);
        let listener = bound_socket(address, Type::STREAM)
            .and_then(|socket| socket.listen(32).and_then(|()| TcpListener::from_std(socket.into())));
        let listener =
            listener.inspect_err(|error| warn!("cannot listen for TCP on {address}: {error}")).ok();
        let (connections, buffer) = (BTreeMap::new(), Vec::with_capacity(MAX_MESSAGE));
        Ok(Self {
            address,
            udp,
            listener,
            dscp: 0,
            connections,
            reports: mpsc::channel(64),
            last_id: 0,
            buffer,
        })
    }

    pub fn set_dscp(&mut self, dscp: u8) {
        self.dscp = dscp;
        mark((&self.udp).into(), dscp);
    }

    /// None while a connection is being made.
    pub fn open(&mut self, flow: Flow, tls: Option<TlsPeer>, patience: Duration) -> Option<Input> {
        if !flow.transport.is_stream() {
            return Some(match self.address_towards(flow.remote) {
                Ok(local) => Input::Opened { flow, local },
                Err(error) => Input::Failed { flow, cause: error.to_string() },
            });
        }
        if !self.connections.contains_key(&flow) {
            let origin = connection::Origin::Ours { from: self.address.ip(), tls, patience };
            self.add_connection(flow, origin);
        }
        self.connections.get(&flow)?.local.map(|local| Input::Opened { flow, local })
    }

    /// Connecting a UDP socket sends nothing, and makes the kernel choose.
    fn address_towards(&self, remote: SocketAddr) -> io::Result<SocketAddr> {
        let probe = udp_socket(SocketAddr::new(self.address.ip(), 0))?;
        probe.connect(Wildcard::of(self.address.ip()).reaching(remote))?;
        Ok(SocketAddr::new(probe.local_addr()?.ip().to_canonical(), self.address.port()))
    }

    fn add_connection(&mut self, flow: Flow, origin: connection::Origin) {
        self.last_id += 1;
        self.connections
            .insert(flow, Connection::spawn(self.last_id, flow, origin, self.dscp, self.reports.0.clone()));
    }

    pub fn admit(&mut self, stream: TcpStream, flow: Flow) {
        if self.connections.keys().filter(|flow| flow.owner.is_none()).count() < MAX_INBOUND {
            self.add_connection(flow, connection::Origin::Theirs(stream));
        }
    }

    /// What cannot be sent counts as lost.
    pub fn send(&mut self, flow: Flow, bytes: Bytes) {
        match self.connections.get(&flow) {
            Some(connection) => connection.send(bytes),
            None if flow.transport == Transport::Udp => {
                let _ = SockRef::from(&self.udp)
                    .send_to(&bytes, &Wildcard::of(self.address.ip()).reaching(flow.remote).into());
            }
            None => {}
        }
    }

    pub fn close(&mut self, flow: Flow) {
        self.connections.remove(&flow);
    }

    pub async fn next(&mut self) -> Arrival {
        loop {
            self.buffer.clear();
            let knock = async {
                match &self.listener {
                    Some(listener) => listener.accept().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                Ok((_, from)) = self.udp.recv_buf_from(&mut self.buffer) => {
                    let (flow, bytes) = (Flow::udp(Wildcard::plain(from)), Bytes::copy_from_slice(&self.buffer));
                    return Arrival::Input(Input::Received { flow, bytes });
                }
                Ok((stream, from)) = knock => {
                    return Arrival::Knock(stream, Flow { transport: Transport::Tcp, remote: Wildcard::plain(from), owner: None });
                }
                Some(report) = self.reports.1.recv() => {
                    if let Some(input) = self.take_report(report) {
                        return Arrival::Input(input);
                    }
                }
            }
        }
    }

    /// None if the connection has been closed since.
    fn take_report(&mut self, Report { id, flow, input }: Report) -> Option<Input> {
        let connection = self.connections.get_mut(&flow).filter(|connection| connection.id == id)?;
        match input {
            Input::Opened { local, .. } => connection.local = Some(local),
            Input::Failed { .. } => self.close(flow),
            Input::Received { .. } | Input::Resolved { .. } => {}
        }
        Some(input)
    }
}
