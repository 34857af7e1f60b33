//! What the user agent asks of the network, and hears from it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::base::AccountId;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
    /// Between two lines of this gateway. It never reaches a socket.
    Internal,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp | Self::Internal => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }

    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    pub fn is_stream(self) -> bool {
        matches!(self, Self::Tcp | Self::Tls)
    }
}

/// One peer on one transport.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    pub transport: Transport,
    pub remote: SocketAddr,
    /// Set for a connection that we opened. Each account has its own.
    pub owner: Option<AccountId>,
}

impl Flow {
    pub const INTERNAL: Self = Self {
        transport: Transport::Internal,
        remote: SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0),
        owner: None,
    };

    pub fn udp(remote: SocketAddr) -> Self {
        Self { transport: Transport::Udp, remote, owner: None }
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.transport {
            Transport::Internal => f.write_str("this gateway"),
            transport => write!(f, "{} ({})", self.remote, transport.name()),
        }
    }
}

/// A flow, and our end of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Path {
    pub flow: Flow,
    pub local: SocketAddr,
    /// Our end as the peer sees it, which differs behind a router.
    pub contact: SocketAddr,
}

/// How to tell that a TLS server is the right one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsPeer {
    pub name: String,
    /// Certificates in PEM that replace the system's.
    pub authorities: Option<Arc<[u8]>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Io {
    /// Connects if need be. Answered by [`Input::Opened`] or [`Input::Failed`].
    Open {
        flow: Flow,
        tls: Option<TlsPeer>,
        patience: Duration,
    },
    /// On a connection that is being opened, the bytes wait for it.
    Send {
        flow: Flow,
        bytes: Bytes,
    },
    Close(Flow),
    /// Answered by [`Input::Resolved`].
    Resolve(Question),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Input {
    /// One whole message.
    Received {
        flow: Flow,
        bytes: Bytes,
    },
    Opened {
        flow: Flow,
        local: SocketAddr,
    },
    Failed {
        flow: Flow,
        cause: String,
    },
    /// A name without such records is an empty success.
    Resolved {
        question: Question,
        answer: Result<(Vec<Record>, Duration), String>,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub name: String,
    pub kind: RecordKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordKind {
    Naptr,
    Srv,
    A,
    Aaaa,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Record {
    Naptr { order: u16, preference: u16, service: String, replacement: String },
    Srv { priority: u16, weight: u16, port: u16, target: String },
    Address(IpAddr),
}

/// How far an address reaches. One of a narrower scope than our server's is of no use to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Host,
    Site,
    Global,
}

impl Scope {
    pub fn of(address: IpAddr) -> Self {
        match address {
            _ if address.is_loopback() || address.is_unspecified() => Self::Host,
            IpAddr::V4(v4) if v4.is_private() || v4.is_link_local() => Self::Site,
            IpAddr::V6(v6) if v6.is_unique_local() || v6.is_unicast_link_local() => Self::Site,
            _ => Self::Global,
        }
    }
}
