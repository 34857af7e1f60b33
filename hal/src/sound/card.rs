//! A sound card's two streams, through `cpal`. Two lines can share one.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{
    BufferSize, Device, FromSample, SampleFormat, SizedSample, Stream, StreamConfig,
    SupportedStreamConfigRange,
};
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use rustix::event::{EventfdFlags, eventfd};

use super::Side;
use crate::{LineError, SampleRate};

const RATES: [u32; 8] = [48_000, 16_000, 32_000, 24_000, 44_100, 22_050, 8000, 11_025];
const FORMATS: [SampleFormat; 3] = [SampleFormat::I16, SampleFormat::I32, SampleFormat::F32];
/// Half a second at the highest rate.
const RING_SAMPLES: usize = 24_000;

static CARDS: Mutex<Vec<Weak<Card>>> = Mutex::new(Vec::new());

/// What a channel's line and the card's threads tell each other.
pub struct Signals {
    pub ready: OwnedFd,
    /// Samples that playback lacked, and must skip when they come.
    pub owed: AtomicUsize,
}

impl Signals {
    pub fn raise(&self) {
        let _ = rustix::io::write(&self.ready, &1u64.to_ne_bytes());
    }

    pub fn clear(&self) {
        let _ = rustix::io::read(&self.ready, &mut [0; 8]);
    }
}

/// A line's side of a channel.
pub struct Ends {
    pub capture: HeapCons<f32>,
    pub playback: HeapProd<f32>,
    pub signals: Arc<Signals>,
}

struct Shared {
    signals: [Arc<Signals>; 2],
    /// The first channel plays on all of them.
    mono: AtomicBool,
    overruns: AtomicU32,
    failed: AtomicBool,
    /// The most samples that the card has asked for at once.
    period: AtomicUsize,
}

pub struct Card {
    name: String,
    pub capture_hz: u32,
    pub playback_hz: u32,
    is_stereo: bool,
    shared: Arc<Shared>,
    free: Mutex<[Option<Ends>; 2]>,
    _streams: [Stream; 2],
}

fn name_of(device: &Device) -> Option<String> {
    let id = device.id().ok()?.to_string();
    Some(id.split_once(':').map_or(id.as_str(), |(_, name)| name).to_owned())
}

/// The names that do not change from boot to boot, each with its description.
pub fn card_names() -> Vec<(String, String)> {
    let describe = |device: Device| Some((name_of(&device)?, device.description().ok()?.name().to_owned()));
    cpal::default_host().devices().into_iter().flatten().filter_map(describe).collect()
}

fn find(name: &str) -> io::Result<Device> {
    let host = cpal::default_host();
    let spellings = [name.to_owned(), format!("{name},DEV=0"), format!("hw:CARD={name},DEV=0")];
    let is_it = |device: &Device| name_of(device).is_some_and(|found| spellings.contains(&found));
    let found = if name == "default" {
        host.default_output_device()
    } else {
        host.devices().map_err(io::Error::other)?.find(is_it)
    };
    found.ok_or_else(|| {
        io::Error::new(
            ErrorKind::NotFound,
            "not found; check that it is plugged in, and its name with `tipring selftest --list`",
        )
    })
}

/// The line's own rate if the card has it, and two channels if it has them.
fn choose(
    ranges: Vec<SupportedStreamConfigRange>,
    rate: SampleRate,
) -> io::Result<(StreamConfig, SampleFormat)> {
    let usable = ranges.iter().filter(|range| FORMATS.contains(&range.sample_format()));
    let candidates = usable.flat_map(|range| {
        let rates = [rate.hz()].into_iter().chain(RATES).enumerate();
        rates
            .filter(|(_, hz)| (range.min_sample_rate()..=range.max_sample_rate()).contains(hz))
            .map(move |(rank, hz)| (range, rank, hz))
    });
    let best = candidates.min_by_key(|(range, rank, _)| {
        (range.channels() != 2, range.channels(), *rank, range.sample_format() != FORMATS[0])
    });
    let (range, _, hz) = best.ok_or_else(|| {
        io::Error::other("it has no rate from 8 to 48 kHz with 16 or 32 bits; try its `plughw:` name")
    })?;
    let period = match *range.buffer_size() {
        cpal::SupportedBufferSize::Range { min, max } => {
            BufferSize::Fixed((hz / 100).clamp(min, max.max(min)))
        }
        cpal::SupportedBufferSize::Unknown => BufferSize::Default,
    };
    Ok((
        StreamConfig { channels: range.channels(), sample_rate: hz, buffer_size: period },
        range.sample_format(),
    ))
}

fn on_error(shared: Arc<Shared>) -> impl FnMut(cpal::Error) {
    move |error| match error.kind() {
        cpal::ErrorKind::Xrun => drop(shared.overruns.fetch_add(1, Relaxed)),
        cpal::ErrorKind::RealtimeDenied | cpal::ErrorKind::DeviceChanged => {}
        _ => {
            shared.failed.store(true, Relaxed);
            shared.signals.iter().for_each(|signals| signals.raise());
        }
    }
}

fn capture<T: SizedSample>(
    device: &Device,
    config: StreamConfig,
    shared: Arc<Shared>,
    mut rings: [HeapProd<f32>; 2],
) -> Result<Stream, cpal::Error>
where
    f32: FromSample<T>,
{
    let (channels, errors) = (usize::from(config.channels), on_error(shared.clone()));
    let callback = move |data: &[T], _: &_| {
        for (channel, (ring, signals)) in rings.iter_mut().zip(&shared.signals).enumerate() {
            ring.push_iter(
                data.iter().skip(channel).step_by(channels).map(|sample| sample.to_sample::<f32>()),
            );
            signals.raise();
        }
    };
    device.build_input_stream(config, callback, errors, None)
}

fn playback<T: SizedSample + FromSample<f32>>(
    device: &Device,
    config: StreamConfig,
    shared: Arc<Shared>,
    mut rings: [HeapCons<f32>; 2],
) -> Result<Stream, cpal::Error> {
    let (channels, errors) = (usize::from(config.channels), on_error(shared.clone()));
    let callback = move |data: &mut [T], _: &_| {
        let wanted = data.len() / channels;
        shared.period.fetch_max(wanted, Relaxed);
        for (ring, signals) in rings.iter_mut().zip(&shared.signals) {
            let owed = signals.owed.swap(0, Relaxed);
            let left = owed - ring.skip(owed);
            signals.owed.fetch_add(
                (left + wanted.saturating_sub(ringbuf::traits::Observer::occupied_len(ring)))
                    .min(RING_SAMPLES),
                Relaxed,
            );
        }
        let second = usize::from(!shared.mono.load(Relaxed));
        for frame in data.chunks_mut(channels) {
            let pair = rings.each_mut().map(|ring| ring.try_pop().unwrap_or(0.0));
            frame.fill(T::from_sample(pair[second]));
            frame[0] = T::from_sample(pair[0]);
        }
    };
    device.build_output_stream(config, callback, errors, None)
}

impl Card {
    /// The card that another line has opened already, or else a new one.
    pub fn shared(name: &str, rate: SampleRate) -> io::Result<Arc<Self>> {
        let mut cards = CARDS.lock().unwrap_or_else(PoisonError::into_inner);
        cards.retain(|card| card.strong_count() > 0);
        if let Some(card) =
            cards.iter().filter_map(Weak::upgrade).find(|card| card.name == name && card.check().is_ok())
        {
            return Ok(card);
        }
        let card = Arc::new(Self::open(name, rate)?);
        cards.push(Arc::downgrade(&card));
        Ok(card)
    }

    fn open(name: &str, rate: SampleRate) -> io::Result<Self> {
        let explain = |error| {
            io::Error::other(format!(
                "{error}; check that no other program uses it, and that this user is in the group `audio`"
            ))
        };
        let device = find(name)?;
        let microphone = if name == "default" { cpal::default_host().default_input_device() } else { None };
        let microphone = microphone.as_ref().unwrap_or(&device);
        let (input, input_format) =
            choose(microphone.supported_input_configs().map_err(explain)?.collect(), rate)?;
        let (output, output_format) =
            choose(device.supported_output_configs().map_err(explain)?.collect(), rate)?;

        let signals = || {
            io::Result::Ok(Arc::new(Signals {
                ready: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
                owed: 0.into(),
            }))
        };
        let shared = Arc::new(Shared {
            signals: [signals()?, signals()?],
            mono: false.into(),
            overruns: 0.into(),
            failed: false.into(),
            period: 0.into(),
        });
        let [(to_left, left_in), (to_right, right_in), (left_out, from_left), (right_out, from_right)] =
            [(); 4].map(|()| HeapRb::new(RING_SAMPLES).split());
        let build_capture = match input_format {
            SampleFormat::I16 => capture::<i16>,
            SampleFormat::I32 => capture::<i32>,
            _ => capture::<f32>,
        };
        let build_playback = match output_format {
            SampleFormat::I16 => playback::<i16>,
            SampleFormat::I32 => playback::<i32>,
            _ => playback::<f32>,
        };
        let streams = [
            build_capture(microphone, input, shared.clone(), [to_left, to_right]).map_err(explain)?,
            build_playback(&device, output, shared.clone(), [from_left, from_right]).map_err(explain)?,
        ];
        streams.iter().try_for_each(Stream::play).map_err(explain)?;
        let ends = |capture, playback, channel: usize| {
            Some(Ends { capture, playback, signals: shared.signals[channel].clone() })
        };
        Ok(Self {
            name: name.to_owned(),
            capture_hz: input.sample_rate,
            playback_hz: output.sample_rate,
            is_stereo: input.channels > 1 && output.channels > 1,
            free: Mutex::new([ends(left_in, left_out, 0), ends(right_in, right_out, 1)]),
            shared,
            _streams: streams,
        })
    }

    pub fn claim(&self, side: Side) -> io::Result<Ends> {
        if side == Side::Right && !self.is_stereo {
            return Err(io::Error::other(
                "it has no right channel in both directions; check `sound_channel`",
            ));
        }
        let ends =
            self.free.lock().unwrap_or_else(PoisonError::into_inner)[usize::from(side == Side::Right)].take();
        self.shared.mono.store(side == Side::Mono, Relaxed);
        ends.ok_or_else(|| io::Error::other("another line has this channel; check `sound_channel`"))
    }

    pub fn give_back(&self, side: Side, ends: Ends) {
        self.free.lock().unwrap_or_else(PoisonError::into_inner)[usize::from(side == Side::Right)] =
            Some(ends);
    }

    pub fn signals(&self, side: Side) -> &Signals {
        &self.shared.signals[usize::from(side == Side::Right)]
    }

    pub fn overruns(&self) -> u32 {
        self.shared.overruns.load(Relaxed)
    }

    /// The samples that wait ahead of playback: a period, and two frames for the audio loop.
    pub fn cushion(&self) -> usize {
        let frame = self.playback_hz as usize / 100;
        self.shared.period.load(Relaxed).clamp(frame, 8 * frame) + 2 * frame
    }

    pub fn check(&self) -> Result<(), LineError> {
        match self.shared.failed.load(Relaxed) {
            true => Err(LineError::new(
                format!("sound card \"{}\"", self.name),
                io::Error::other("it has stopped; check that it is plugged in"),
            )),
            false => Ok(()),
        }
    }
}
