//! The virtual line, driven with raw bytes.

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};

use rustix::event::{PollFd, PollFlags, poll};
use tipring_hal::virtual_line::VirtualLine;
use tipring_hal::{Capture, Drive, Line, LoopCurrent, SampleRate};

const FRAME_BYTES: usize = 162;

struct Bench {
    line: VirtualLine,
    folder: tempfile::TempDir,
}

impl Bench {
    fn new() -> Self {
        let folder = tempfile::tempdir().expect("a scratch folder");
        let line = VirtualLine::listen(&folder.path().join("line"), SampleRate::Narrow).expect("a line");
        Self { line, folder }
    }

    fn connect(&self) -> UnixStream {
        UnixStream::connect(self.folder.path().join("line")).expect("a connection")
    }

    /// Echoes frames, with ringing and the feed cut, until the line is no longer ready.
    fn serve(&mut self) -> Vec<Capture> {
        let mut drive = Drive::default();
        (drive.ringing, drive.feed_cut) = (true, true);
        let mut captures = Vec::new();
        while self.is_ready() {
            let mut samples = [0; 80];
            let capture = self.line.capture(&mut samples).expect("capture");
            if let Capture::Frame(_) = capture {
                self.line.play(drive, &samples).expect("play");
            }
            captures.push(capture);
        }
        captures.retain(|&capture| capture != Capture::Pending);
        captures
    }

    fn is_ready(&self) -> bool {
        let mut watched = [PollFd::from_borrowed_fd(self.line.readiness(), PollFlags::IN)];
        poll(&mut watched, Some(&Default::default())).expect("poll") > 0
    }
}

#[test]
fn a_frame_that_arrives_in_pieces_gets_one_answer() {
    let mut bench = Bench::new();
    let mut telephone = bench.connect();
    let mut frame: Vec<u8> = (0..FRAME_BYTES as u8).collect();
    frame[..2].copy_from_slice(&[0x0F, 0xFE]);
    telephone.write_all(&frame[..7]).unwrap();
    assert_eq!(bench.serve(), []);
    telephone.write_all(&frame[7..]).unwrap();
    assert_eq!(bench.serve(), [Capture::Frame(LoopCurrent::from_bits(0x020F))]);

    let mut answer = [0; FRAME_BYTES];
    telephone.read_exact(&mut answer).unwrap();
    assert_eq!(answer[..2], [0b101, 0]);
    assert_eq!(answer[2..], frame[2..]);
}

#[test]
fn a_second_telephone_is_turned_away_until_the_first_has_left() {
    let mut bench = Bench::new();
    let (first, mut second) = (bench.connect(), bench.connect());
    bench.serve();
    assert_eq!(second.read(&mut [0]).unwrap(), 0);

    drop(first);
    let mut third = bench.connect();
    third.write_all(&[0; FRAME_BYTES]).unwrap();
    assert_eq!(bench.serve(), [Capture::Detached, Capture::Frame(LoopCurrent::OPEN)]);
}

#[test]
fn a_telephone_that_stops_reading_loses_no_answer() {
    let mut bench = Bench::new();
    let mut telephone = bench.connect();
    telephone.set_nonblocking(true).unwrap();
    let (mut sent, mut answered) = (0, 0);
    while telephone.write(&[0; FRAME_BYTES]).is_ok() {
        sent += 1;
        answered += bench.serve().len();
    }
    assert!(answered < sent, "the socket never filled");

    let mut received = 0;
    while let Ok(count) = telephone.read(&mut [0; 4096]) {
        received += count;
        bench.serve();
    }
    assert_eq!(received, sent * FRAME_BYTES);
}

#[test]
fn only_a_dead_socket_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("line");
    let listen = || VirtualLine::listen(&path, SampleRate::Narrow);

    let live = UnixListener::bind(&path).unwrap();
    assert!(listen().unwrap_err().to_string().contains("another gateway"));
    drop(live);
    drop(listen().unwrap());

    std::fs::write(&path, "notes").unwrap();
    assert!(listen().unwrap_err().to_string().contains("not a socket"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "notes");
}
