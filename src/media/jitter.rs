//! The jitter buffer: packets wait here until the timeline reaches them, and gaps are filled.

use std::time::Duration;

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

use super::codec::{self, Decoder};
use super::timeline::{Correction, FRAME, Timeline, distance};
use super::{Frame, silence};
use crate::base::Codec;
use crate::dsp::conceal::Concealer;
use crate::dsp::noise::Noise;
use crate::dsp::saturate;

/// 120 ms, in samples at 8 kHz and in bytes of G.711.
const MAX_TICKS: usize = 960;
const MAX_PACKETS: usize = 48;
/// With this margin, the packet after a lost one is there in time to help.
const VOICE_MARGIN: i32 = 2 * FRAME;
const DATA_MARGIN: i32 = 8 * FRAME;
/// A longer gap is a pause, and not worth bridging.
const MAX_BRIDGE: i32 = 8 * FRAME;
/// The peak of a frame that counts as a pause: about -40 dBm0.
const PAUSE_PEAK: u16 = 230;

#[derive(Debug)]
struct Packet {
    /// At 8 kHz, whatever the codec's clock.
    timestamp: u32,
    ticks: i32,
    codec: Codec,
    payload: ArrayVec<u8, MAX_TICKS>,
}

#[derive(Debug)]
pub struct JitterBuffer {
    /// In no order.
    packets: Vec<Packet>,
    timeline: Option<Timeline>,
    carries_data: bool,
    /// Of what was played last.
    codec: Codec,
    decoder: Decoder,
    /// The audio of the packet that is playing, and its timestamp.
    decoded: ([i16; 2 * MAX_TICKS], Option<u32>),
    concealer: Concealer,
    /// The root mean square that the peer has asked for until it speaks again.
    comfort: Option<f32>,
    noise: Noise,
    in_pause: bool,
    /// Packets that came too late to be played.
    pub discarded: u32,
}

impl JitterBuffer {
    pub fn new(with_opus: bool) -> Self {
        Self {
            packets: Vec::with_capacity(MAX_PACKETS),
            timeline: None,
            carries_data: false,
            codec: Codec::Pcma,
            decoder: Decoder::new(with_opus),
            decoded: ([0; _], None),
            concealer: Concealer::new(SampleRate::Narrow),
            comfort: None,
            noise: Noise::default(),
            in_pause: true,
            discarded: 0,
        }
    }

    pub fn restart(&mut self) {
        self.packets.clear();
        (self.timeline, self.decoded.1) = (None, None);
    }

    pub fn carry_data(&mut self) {
        self.carries_data = true;
        self.timeline.iter_mut().for_each(|timeline| timeline.fix(DATA_MARGIN));
    }

    /// `level` is in decibels below a square wave at full scale (RFC 3389).
    pub fn play_comfort_noise(&mut self, level: u8) {
        // Nobody wants noise that is louder than a voice.
        self.comfort = Some(f32::from(i16::MAX) * 10f32.powf(-f32::from((level & 0x7F).max(25)) / 20.0));
    }

    /// How much audio is waiting.
    pub fn delay(&self) -> Duration {
        let ends = self.timeline.iter().flat_map(|timeline| {
            self.packets
                .iter()
                .map(|packet| distance(timeline.position, packet.timestamp).saturating_add(packet.ticks))
        });
        Duration::from_micros(125) * ends.max().unwrap_or(0).max(0).cast_unsigned()
    }

    /// `timestamp` counts at 8 kHz.
    pub fn insert(&mut self, sequence: u16, timestamp: u32, codec: Codec, payload: &[u8]) {
        let ticks = codec::ticks_in(codec, payload);
        let Some(payload) = ArrayVec::try_from(payload).ok().filter(|_| (1..=MAX_TICKS).contains(&ticks))
        else {
            return;
        };
        if self.timeline.is_some_and(|timeline| timeline.is_left_by(sequence, timestamp))
            || self.packets.len() == MAX_PACKETS
        {
            self.restart();
        }
        let timeline =
            self.timeline.get_or_insert_with(|| Timeline::before(sequence, timestamp, VOICE_MARGIN));
        if self.carries_data {
            timeline.fix(DATA_MARGIN);
        }
        if self.packets.iter().any(|packet| packet.timestamp == timestamp) {
            return;
        }
        match timeline.admit(sequence, timestamp) {
            true => self.packets.push(Packet { timestamp, ticks: ticks as i32, codec, payload }),
            false => self.discarded = self.discarded.wrapping_add(1),
        }
        self.comfort = None;
    }

    /// The packet at or after the position, and how far ahead it begins.
    fn next_packet(&mut self, position: u32) -> Option<(usize, i32)> {
        self.packets.retain(|packet| distance(packet.timestamp, position) < packet.ticks);
        self.packets
            .iter()
            .map(|packet| distance(position, packet.timestamp))
            .enumerate()
            .min_by_key(|&(_, lead)| lead)
    }

    /// One frame, at the rate of the codec that it came in.
    pub fn pull(&mut self) -> Frame {
        let correction = self
            .timeline
            .as_mut()
            .map_or(Correction::Stretch, |timeline| timeline.begin_frame(self.in_pause));
        let Some(mut timeline) = self.timeline.filter(|_| correction != Correction::Stretch) else {
            let mut frame = silence(codec::rate_of(self.codec));
            self.conceal(&mut frame, None);
            return frame;
        };
        if correction == Correction::Cut {
            self.concealer.splice();
        }
        if let Some((place, ..FRAME)) = self.next_packet(timeline.position) {
            self.change_codec(self.packets[place].codec);
        }
        let mut frame = silence(codec::rate_of(self.codec));
        let scale = frame.len() / FRAME as usize;
        let mut rest = &mut frame[..];
        while !rest.is_empty() {
            let count = match self.next_packet(timeline.position) {
                Some((place, lead @ ..=0)) if self.packets[place].codec == self.codec => {
                    let count = self.play(place, lead.unsigned_abs() as usize * scale, rest);
                    timeline.played_until = timeline.position.wrapping_add((count / scale) as u32);
                    count
                }
                next => {
                    let next = next.filter(|&(_, lead)| lead > 0);
                    let count = next.map_or(rest.len(), |(_, lead)| rest.len().min(lead as usize * scale));
                    if self.recover(timeline.position, next) {
                        continue;
                    }
                    self.conceal(&mut rest[..count], next);
                    count
                }
            };
            timeline.position = timeline.position.wrapping_add((count / scale) as u32);
            rest = &mut rest[count..];
        }
        self.timeline = Some(timeline);
        self.in_pause = frame.iter().fold(0, |peak, sample| peak.max(sample.unsigned_abs())) < PAUSE_PEAK;
        frame
    }

    fn change_codec(&mut self, codec: Codec) {
        if codec::rate_of(codec) != codec::rate_of(self.codec) {
            self.concealer = Concealer::new(codec::rate_of(codec));
        }
        self.codec = codec;
    }

    fn samples_in(&self, ticks: i32) -> usize {
        ticks as usize * codec::rate_of(self.codec).frame_samples() / FRAME as usize
    }

    /// Returns how many samples the packet had left after `skip`.
    fn play(&mut self, place: usize, skip: usize, samples: &mut [i16]) -> usize {
        let (packet, length) = (&self.packets[place], self.samples_in(self.packets[place].ticks));
        if self.decoded.1.replace(packet.timestamp) != Some(packet.timestamp) {
            self.decoder.decode(packet.codec, &packet.payload, &mut self.decoded.0[..length]);
        }
        let count = samples.len().min(length - skip);
        samples[..count].copy_from_slice(&self.decoded.0[skip..skip + count]);
        self.concealer.pass(&mut samples[..count]);
        count
    }

    /// Puts Opus's copy of a lost packet in its place.
    fn recover(&mut self, position: u32, next: Option<(usize, i32)>) -> bool {
        let is_next_to_gap = |&(place, lead): &(usize, i32)| {
            let packet = &self.packets[place];
            packet.codec == Codec::Opus && lead == packet.ticks && lead % FRAME == 0
        };
        let has_room = self.codec == Codec::Opus && self.packets.len() < MAX_PACKETS;
        let Some((place, ticks)) = next.filter(is_next_to_gap).filter(|_| has_room) else { return false };
        let length = self.samples_in(ticks);
        self.decoder.recover_opus(&self.packets[place].payload, &mut self.decoded.0[..length]);
        self.decoded.1 = Some(position);
        self.packets.push(Packet {
            timestamp: position,
            ticks,
            codec: Codec::Opus,
            payload: ArrayVec::new(),
        });
        true
    }

    fn conceal(&mut self, samples: &mut [i16], next: Option<(usize, i32)>) {
        if self.carries_data {
            return;
        }
        if self.codec == Codec::Opus && samples.len() == SampleRate::Wide.frame_samples() {
            self.decoder.recover_opus(&[], samples);
            return self.concealer.pass(samples);
        }
        if let Some((place, lead @ ..=MAX_BRIDGE)) = next.filter(|_| !self.concealer.knows_what_follows())
            && let Some(law) =
                codec::law_of(self.packets[place].codec).filter(|_| codec::law_of(self.codec).is_some())
        {
            let payload = &self.packets[place].payload;
            let mut following = [0; MAX_TICKS];
            law.decode(payload, &mut following);
            self.concealer.expect(lead as usize, &following[..payload.len()]);
        }
        self.concealer.fill(samples);
        if let Some(amplitude) = self.comfort {
            samples.iter_mut().for_each(|sample| {
                *sample = sample.saturating_add(saturate(amplitude * self.noise.sample()))
            });
        }
    }
}
