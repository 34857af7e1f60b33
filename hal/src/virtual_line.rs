//! A line on a Unix stream socket, for telephones made of software.
//!
//! The telephone is the clock: it writes a frame every 10 ms and gets exactly one in answer. A
//! frame is a 16-bit word and the samples, all little-endian. Towards the gateway the word is the
//! [`LoopCurrent`]; towards the telephone it is the [`Drive`].

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::net::{SendFlags, send};

use crate::{Capture, Drive, Line, LineError, LoopCurrent, MAX_FRAME_SAMPLES, SampleRate};

const NO_DATA: EventData = EventData::new_u64(0);

/// A listening socket that removes its file when dropped.
#[derive(Debug)]
pub struct SocketFile {
    listener: UnixListener,
    path: PathBuf,
}

impl SocketFile {
    /// Listens without blocking. A socket left behind by a crash is replaced; a live one, or any
    /// other kind of file, is not.
    pub fn bind(path: &Path) -> io::Result<Self> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)?;
        }
        if let Ok(existing) = std::fs::symlink_metadata(path) {
            if !existing.file_type().is_socket() {
                return Err(io::Error::new(
                    ErrorKind::AlreadyExists,
                    "a file that is not a socket is in the way",
                ));
            }
            if UnixStream::connect(path).is_ok() {
                return Err(io::Error::new(ErrorKind::AddrInUse, "another gateway is listening there"));
            }
            std::fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, path: path.to_owned() })
    }

    pub fn listener(&self) -> &UnixListener {
        &self.listener
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

/// One frame's bytes, and how many of them have crossed the socket.
#[derive(Debug)]
struct WireFrame {
    bytes: [u8; 2 + 2 * MAX_FRAME_SAMPLES],
    length: usize,
    done: usize,
}

impl WireFrame {
    fn empty() -> Self {
        Self { bytes: [0; _], length: 0, done: 0 }
    }

    fn expecting(samples: usize) -> Self {
        Self { length: 2 + 2 * samples, ..Self::empty() }
    }

    fn encode(word: u16, samples: &[i16]) -> Self {
        let mut frame = Self::expecting(samples.len().min(MAX_FRAME_SAMPLES));
        let words = std::iter::once(word).chain(samples.iter().map(|sample| sample.cast_unsigned()));
        for (bytes, word) in frame.bytes.chunks_exact_mut(2).zip(words) {
            bytes.copy_from_slice(&word.to_le_bytes());
        }
        frame
    }

    fn decode(&self, samples: &mut [i16]) -> u16 {
        for (sample, bytes) in samples.iter_mut().zip(self.bytes[2..].chunks_exact(2)) {
            *sample = i16::from_le_bytes([bytes[0], bytes[1]]);
        }
        u16::from_le_bytes([self.bytes[0], self.bytes[1]])
    }

    /// Moves the remaining bytes with `transfer`. False if the socket would block first.
    fn advance(&mut self, mut transfer: impl FnMut(&mut [u8]) -> io::Result<usize>) -> io::Result<bool> {
        while self.done < self.length {
            match transfer(&mut self.bytes[self.done..self.length]) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.done += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }
}

#[derive(Debug)]
struct Connection {
    stream: UnixStream,
    incoming: WireFrame,
    outgoing: WireFrame,
    awaited: EventFlags,
}

impl Connection {
    /// A telephone that does not read is not read from either, so no answer is ever dropped.
    fn flush(&mut self, poller: &OwnedFd) -> io::Result<bool> {
        let flushed = self.outgoing.advance(|bytes| Ok(send(&self.stream, bytes, SendFlags::NOSIGNAL)?))?;
        let awaited = if flushed { EventFlags::IN } else { EventFlags::OUT };
        if awaited != self.awaited {
            epoll::modify(poller, &self.stream, NO_DATA, awaited)?;
            self.awaited = awaited;
        }
        Ok(flushed)
    }

    fn receive(&mut self, poller: &OwnedFd, samples: &mut [i16]) -> io::Result<Option<LoopCurrent>> {
        if !self.flush(poller)?
            || !self.incoming.advance(|bytes| Ok(rustix::io::read(&self.stream, bytes)?))?
        {
            return Ok(None);
        }
        self.incoming.done = 0;
        Ok(Some(LoopCurrent::from_bits(self.incoming.decode(samples))))
    }
}

/// The gateway's end.
#[derive(Debug)]
pub struct VirtualLine {
    socket: SocketFile,
    /// Watches the listener and the connection, which gives the line one lasting descriptor.
    poller: OwnedFd,
    rate: SampleRate,
    telephone: Option<Connection>,
}

impl VirtualLine {
    pub fn listen(path: &Path, rate: SampleRate) -> Result<Self, LineError> {
        let open = || -> io::Result<Self> {
            let socket = SocketFile::bind(path)?;
            let poller = epoll::create(epoll::CreateFlags::CLOEXEC)?;
            // Edge-triggered, so that an accept that keeps failing cannot spin the audio loop.
            epoll::add(&poller, socket.listener(), NO_DATA, EventFlags::IN | EventFlags::ET)?;
            Ok(Self { socket, poller, rate, telephone: None })
        };
        open().map_err(|error| LineError::new(path.display(), error))
    }

    /// Takes the first telephone that knocks on a free line, and turns all others away.
    fn admit(&mut self) -> io::Result<()> {
        let mut edges = [std::mem::MaybeUninit::uninit(); 2];
        epoll::wait(&self.poller, &mut edges, Some(&Default::default()))?;
        while let Ok((stream, _)) = self.socket.listener().accept() {
            if self.telephone.is_none() {
                stream.set_nonblocking(true)?;
                epoll::add(&self.poller, &stream, NO_DATA, EventFlags::IN)?;
                self.telephone = Some(Connection {
                    stream,
                    incoming: WireFrame::expecting(self.rate.frame_samples()),
                    outgoing: WireFrame::empty(),
                    awaited: EventFlags::IN,
                });
                break;
            }
        }
        // Re-arming reports those still in the queue, after the newcomer has shown that it lives.
        if self.telephone.is_some() {
            epoll::modify(&self.poller, self.socket.listener(), NO_DATA, EventFlags::IN | EventFlags::ET)?;
        }
        Ok(())
    }
}

impl Line for VirtualLine {
    fn sample_rate(&self) -> SampleRate {
        self.rate
    }

    fn readiness(&self) -> BorrowedFd<'_> {
        self.poller.as_fd()
    }

    fn capture(&mut self, samples: &mut [i16]) -> Result<Capture, LineError> {
        match self.telephone.as_mut().map(|telephone| telephone.receive(&self.poller, samples)) {
            Some(Ok(Some(current))) => Ok(Capture::Frame(current)),
            Some(Err(_)) => {
                self.telephone = None;
                Ok(Capture::Detached)
            }
            Some(Ok(None)) | None => {
                self.admit().map_err(|error| LineError::new(self.socket.path.display(), error))?;
                Ok(Capture::Pending)
            }
        }
    }

    fn play(&mut self, drive: Drive, samples: &[i16]) -> Result<(), LineError> {
        if let Some(telephone) = &mut self.telephone {
            let word =
                u16::from(drive.ringing) | u16::from(drive.reversed) << 1 | u16::from(drive.feed_cut) << 2;
            telephone.outgoing = WireFrame::encode(word, samples);
            // A broken connection fails again in the next `capture`, which reports it.
            let _ = telephone.flush(&self.poller);
        }
        Ok(())
    }
}

/// The telephone's end.
#[derive(Debug)]
pub struct Cord {
    stream: UnixStream,
    rate: SampleRate,
}

impl Cord {
    const PATIENCE: Duration = Duration::from_secs(5);

    pub fn connect(path: &Path, rate: SampleRate) -> io::Result<Self> {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(Self::PATIENCE))?;
        Ok(Self { stream, rate })
    }

    /// Finds the line's rate by trial: a 16 kHz line does not answer a frame of 8 kHz size.
    pub fn connect_at_line_rate(path: &Path) -> io::Result<Self> {
        let mut cord = Self::connect(path, SampleRate::Narrow)?;
        let mut answer = [0; MAX_FRAME_SAMPLES];
        let narrow = SampleRate::Narrow.frame_samples();
        cord.stream.set_read_timeout(Some(Duration::from_millis(500)))?;
        match cord.exchange(LoopCurrent::OPEN, &[0; MAX_FRAME_SAMPLES][..narrow], &mut answer[..narrow]) {
            Ok(_) => cord.stream.set_read_timeout(Some(Self::PATIENCE)).map(|()| cord),
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                drop(cord);
                Self::connect(path, SampleRate::Wide)
            }
            Err(error) => Err(error),
        }
    }

    pub fn sample_rate(&self) -> SampleRate {
        self.rate
    }

    /// Sends one frame and waits for its answer.
    pub fn exchange(
        &mut self,
        current: LoopCurrent,
        microphone: &[i16],
        earpiece: &mut [i16],
    ) -> io::Result<Drive> {
        let mut answer = WireFrame::expecting(self.rate.frame_samples());
        if !WireFrame::encode(current.bits(), microphone).advance(|bytes| self.stream.write(bytes))?
            || !answer.advance(|bytes| self.stream.read(bytes))?
        {
            return Err(io::Error::new(ErrorKind::TimedOut, "the gateway does not answer"));
        }
        let word = answer.decode(earpiece);
        Ok(Drive { ringing: word & 1 != 0, reversed: word & 2 != 0, feed_cut: word & 4 != 0, lamp: false })
    }
}
