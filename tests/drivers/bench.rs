//! A telephone at one end of a driver, and the hook decoder at the other.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use tipring_hal::virtual_line::VirtualLine;
use tipring_hal::{Capture, Drive, HookDecoder, HookEvent, HookTiming, Line, LoopCurrent, SampleRate};

use crate::support::signal::sine;
use crate::support::telephone::{Telephone, VOICE_DBM0};
use crate::world::{Cable, FrameWork};

pub const USER_HZ: f64 = 310.0;
pub const GATEWAY_HZ: f64 = 1000.0;

/// One turn of the audio loop.
pub fn serve(line: &mut impl Line, work: FrameWork) {
    let mut samples = [0; 80];
    let captured =
        (0..3).map(|_| line.capture(&mut samples).unwrap()).find(|&capture| capture != Capture::Pending);
    let Some(Capture::Frame(current)) = captured else { panic!("the driver has no frame") };
    let drive = work(current, &mut samples);
    line.play(drive, &samples).unwrap();
}

pub struct VirtualCable {
    line: VirtualLine,
    plug: UnixStream,
    _folder: tempfile::TempDir,
}

impl VirtualCable {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("line");
        let line = VirtualLine::listen(&path, SampleRate::Narrow).unwrap();
        Self { line, plug: UnixStream::connect(path).unwrap(), _folder: folder }
    }
}

impl Cable for VirtualCable {
    fn exchange(&mut self, current: LoopCurrent, samples: &mut [i16], work: FrameWork) -> Drive {
        let words = [current.bits().cast_signed()].into_iter().chain(samples.iter().copied());
        let mut bytes: Vec<_> = words.flat_map(i16::to_le_bytes).collect();
        self.plug.write_all(&bytes).unwrap();
        serve(&mut self.line, work);
        self.plug.read_exact(&mut bytes).unwrap();
        samples
            .iter_mut()
            .zip(bytes[2..].as_chunks().0)
            .for_each(|(sample, &pair)| *sample = i16::from_le_bytes(pair));
        drive(bytes[0] & 1 != 0, bytes[0] & 2 != 0, bytes[0] & 4 != 0)
    }
}

pub fn drive(ringing: bool, reversed: bool, feed_cut: bool) -> Drive {
    let mut drive = Drive::default();
    (drive.ringing, drive.reversed, drive.feed_cut) = (ringing, reversed, feed_cut);
    drive
}

pub struct Bench {
    pub phone: Telephone,
    /// What the gateway asks for.
    pub drive: Drive,
    pub decoder: HookDecoder,
    pub heard: Vec<i16>,
    cable: Box<dyn Cable>,
}

impl Bench {
    pub fn new(cable: Box<dyn Cable>) -> Self {
        let (phone, decoder) = (Telephone::new(8000, USER_HZ), HookDecoder::new(HookTiming::default()));
        Self { phone, drive: Drive::default(), decoder, heard: Vec::new(), cable }
    }

    pub fn lifted(cable: Box<dyn Cable>) -> Self {
        let mut bench = Self::new(cable);
        bench.phone.off_hook = true;
        assert_eq!(bench.run(150), [HookEvent::OffHook]);
        bench
    }

    /// The events of this many milliseconds, during which the gateway hums.
    pub fn run(&mut self, milliseconds: usize) -> Vec<HookEvent> {
        let mut events = Vec::new();
        for _ in 0..milliseconds / 10 {
            let (current, mut samples) = self.phone.speak();
            let applied = self.cable.exchange(current, &mut samples, &mut |current, samples| {
                self.decoder.decode(current, |event| events.push(event));
                for sample in samples {
                    self.heard.push(*sample);
                    *sample = sine(GATEWAY_HZ, VOICE_DBM0, 8000, self.heard.len() as u64) as i16;
                }
                self.drive
            });
            self.phone.hear(applied, &samples);
        }
        events.retain(|&event| event != HookEvent::BreakBegan);
        events
    }

    /// For how many milliseconds of the last ones the telephone had this.
    pub fn time_with(&self, milliseconds: usize, has: impl Fn(&Drive) -> bool) -> usize {
        10 * self.phone.drives_lately(milliseconds).iter().filter(|drive| has(drive)).count()
    }
}
