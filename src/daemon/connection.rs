//! One TCP or TLS connection, as a task of its own.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::network::{Wildcard, mark};
use super::tls;
use crate::sip::wire::{Frame, Framer};
use crate::sip::{Flow, Input, TlsPeer};

const MAX_WAITING_MESSAGES: usize = 256;
/// Data that stays unacknowledged for this long ends the connection.
const WRITE_PATIENCE: Duration = Duration::from_secs(20);
/// For a connection that the peer has opened.
const MAX_IDLE: Duration = Duration::from_secs(600);

pub enum Origin {
    Ours { from: IpAddr, tls: Option<TlsPeer>, patience: Duration },
    Theirs(TcpStream),
}

pub struct Report {
    pub id: u64,
    pub flow: Flow,
    pub input: Input,
}

/// Dropping it closes the connection, once what is queued has been written.
pub struct Connection {
    pub id: u64,
    /// Set once it is open.
    pub local: Option<SocketAddr>,
    outgoing: mpsc::Sender<Bytes>,
}

struct Task {
    id: u64,
    flow: Flow,
    outgoing: mpsc::Receiver<Bytes>,
    reports: mpsc::Sender<Report>,
}

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

impl Connection {
    pub fn spawn(id: u64, flow: Flow, origin: Origin, dscp: u8, reports: mpsc::Sender<Report>) -> Self {
        let (sender, outgoing) = mpsc::channel(MAX_WAITING_MESSAGES);
        let mut task = Task { id, flow, outgoing, reports };
        tokio::spawn(async move {
            if let Err(error) = task.run(origin, dscp).await {
                task.report(Input::Failed { flow, cause: error.to_string() }).await;
            }
        });
        Self { id, local: None, outgoing: sender }
    }

    pub fn send(&self, bytes: Bytes) {
        let _ = self.outgoing.try_send(bytes);
    }
}

fn tune(socket: SockRef, dscp: u8) {
    let _ = socket.set_tcp_nodelay(true);
    let _ = socket.set_tcp_user_timeout(Some(WRITE_PATIENCE));
    mark(socket, dscp);
}

async fn connect(
    from: IpAddr,
    to: SocketAddr,
    peer: Option<TlsPeer>,
    dscp: u8,
) -> io::Result<(Box<dyn Stream>, SocketAddr)> {
    let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    tune((&socket).into(), dscp);
    if !from.is_unspecified() {
        socket.bind(SocketAddr::new(from, 0))?;
    }
    let stream = socket.connect(to).await?;
    let local = Wildcard::plain(stream.local_addr()?);
    match peer {
        Some(peer) => Ok((Box::new(tls::connect(stream, peer).await?), local)),
        None => Ok((Box::new(stream), local)),
    }
}

impl Task {
    async fn report(&mut self, input: Input) {
        let _ = self.reports.send(Report { id: self.id, flow: self.flow, input }).await;
    }

    async fn run(&mut self, origin: Origin, dscp: u8) -> io::Result<()> {
        let flow = self.flow;
        let (mut stream, max_idle): (Box<dyn Stream>, _) = match origin {
            Origin::Ours { from, tls, patience } => {
                let (stream, local) = timeout(patience, connect(from, flow.remote, tls, dscp)).await??;
                self.report(Input::Opened { flow, local }).await;
                (stream, Duration::MAX)
            }
            Origin::Theirs(stream) => {
                tune((&stream).into(), dscp);
                (Box::new(stream), MAX_IDLE)
            }
        };
        let (mut framer, mut chunk) = (Framer::default(), vec![0; 4096]);
        loop {
            let length = tokio::select! {
                length = timeout(max_idle, stream.read(&mut chunk)) => length??,
                bytes = self.outgoing.recv() => {
                    let Some(bytes) = bytes else { return timeout(WRITE_PATIENCE, stream.shutdown()).await? };
                    write(&mut stream, &bytes).await?;
                    continue;
                }
            };
            if length == 0 {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the server closed the connection"));
            }
            framer.push(&chunk[..length]);
            while let Some(frame) = framer.next_frame().map_err(io::Error::other)? {
                match frame {
                    Frame::Message(bytes) => self.report(Input::Received { flow, bytes }).await,
                    Frame::Ping => write(&mut stream, b"\r\n").await?,
                }
            }
        }
    }
}

async fn write(stream: &mut Box<dyn Stream>, bytes: &[u8]) -> io::Result<()> {
    timeout(WRITE_PATIENCE, stream.write_all(bytes)).await??;
    timeout(WRITE_PATIENCE, stream.flush()).await?
}
