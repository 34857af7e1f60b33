//! The jitter buffer.
//!
//! Packets wait here until the playing position reaches their timestamp. The delay grows at once
//! when a packet comes late, and shrinks when every packet of a whole period came early. Both also
//! absorb the drift between the two ends' clocks. All positions are RTP timestamps at 8 kHz.

use arrayvec::ArrayVec;

use super::FRAME_TICKS;
use crate::base::Codec;
use crate::dsp::conceal::Concealer;
use crate::dsp::g711;

/// 120 ms of G.711.
const MAX_PAYLOAD: usize = 960;
const MAX_PACKETS: usize = 40;

const FRAME: i32 = FRAME_TICKS.cast_signed();
/// How early the latest packet of a period should be.
const MARGIN: i32 = 2 * FRAME;
/// A packet this far from the playing position belongs to a new timeline.
const MAX_JUMP: i32 = 100 * FRAME;
/// The most that one late packet may add to the delay.
const MAX_STRETCH: i32 = 20 * FRAME;
/// In frames: the period over which earliness is watched, and the spacing of the cuts after it.
const PERIOD: u32 = 300;
const CUT_SPACING: u32 = 4;

#[derive(Debug)]
struct Packet {
    timestamp: u32,
    codec: Codec,
    payload: ArrayVec<u8, MAX_PAYLOAD>,
}

#[derive(Debug, Clone, Copy)]
struct Timeline {
    position: u32,
    /// The end of the last real audio that was played.
    played_until: u32,
    newest_sequence: u16,
    /// Bit *i* is set if the packet *i* before the newest has arrived.
    received: u64,
    /// The smallest lead of a packet in this period.
    least_lead: Option<i32>,
    frames: u32,
    /// Delay that is still to be added (positive) or cut (negative).
    correction: i32,
}

#[derive(Debug)]
pub struct JitterBuffer {
    /// In no order.
    packets: Vec<Packet>,
    timeline: Option<Timeline>,
    concealer: Concealer,
}

fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from).cast_signed()
}

impl Default for JitterBuffer {
    fn default() -> Self {
        Self { packets: Vec::with_capacity(MAX_PACKETS), timeline: None, concealer: Concealer::default() }
    }
}

impl JitterBuffer {
    pub fn restart(&mut self) {
        self.packets.clear();
        self.timeline = None;
    }

    pub fn insert(&mut self, sequence: u16, timestamp: u32, codec: Codec, payload: &[u8]) {
        let Ok(payload) = ArrayVec::try_from(payload) else { return };
        if self.timeline.is_some_and(|timeline| timeline.is_left_by(sequence, timestamp))
            || self.packets.len() == MAX_PACKETS
        {
            self.restart();
        }
        let timeline = self.timeline.get_or_insert_with(|| Timeline::before(sequence, timestamp));
        if !self.packets.iter().any(|packet| packet.timestamp == timestamp)
            && timeline.admit(sequence, timestamp)
        {
            self.packets.push(Packet { timestamp, codec, payload });
        }
    }

    /// Fills one frame at 8 kHz.
    pub fn pull(&mut self, mut samples: &mut [i16]) {
        let Some(timeline) = &mut self.timeline else { return self.concealer.fill(samples) };
        timeline.begin_frame();
        if timeline.correction > 0 {
            timeline.correction = (timeline.correction - FRAME).max(0);
            return self.concealer.fill(samples);
        }
        if timeline.correction < 0 && timeline.frames.is_multiple_of(CUT_SPACING) {
            timeline.correction += FRAME;
            timeline.position = timeline.position.wrapping_add(FRAME_TICKS);
            self.concealer.splice();
        }
        while !samples.is_empty() {
            let position = timeline.position;
            self.packets.retain(|packet| distance(packet.timestamp, position) < packet.payload.len() as i32);
            let next = self.packets.iter().min_by_key(|packet| distance(position, packet.timestamp));
            let lead = next.map_or(i32::MAX, |packet| distance(position, packet.timestamp));
            let count = match next.filter(|_| lead <= 0) {
                Some(packet) => {
                    let count = packet.decode(lead.unsigned_abs() as usize, samples);
                    self.concealer.pass(&mut samples[..count]);
                    timeline.played_until = position.wrapping_add(count as u32);
                    count
                }
                None => {
                    let count = samples.len().min(lead as usize);
                    self.concealer.fill(&mut samples[..count]);
                    count
                }
            };
            timeline.position = position.wrapping_add(count as u32);
            samples = &mut samples[count..];
        }
    }
}

impl Packet {
    fn decode(&self, skip: usize, samples: &mut [i16]) -> usize {
        let decode = match self.codec {
            Codec::Pcma => g711::decode_alaw,
            Codec::Pcmu => g711::decode_ulaw,
        };
        samples.iter_mut().zip(&self.payload[skip..]).map(|(sample, &code)| *sample = decode(code)).count()
    }
}

impl Timeline {
    fn before(sequence: u16, timestamp: u32) -> Self {
        let position = timestamp.wrapping_add_signed(-MARGIN);
        let newest_sequence = sequence.wrapping_sub(1);
        Self {
            position,
            played_until: position,
            newest_sequence,
            received: 0,
            least_lead: None,
            frames: 0,
            correction: 0,
        }
    }

    /// How many packets this one is behind the newest, if it belongs to the same run of them.
    fn age(&self, sequence: u16) -> Option<u32> {
        Some(u32::from(self.newest_sequence.wrapping_sub(sequence))).filter(|&age| age < u64::BITS)
    }

    /// Border controllers splice streams together and keep the SSRC.
    fn is_left_by(&self, sequence: u16, timestamp: u32) -> bool {
        let lead = distance(self.position, timestamp);
        let replays = self.age(sequence).is_none() && distance(self.played_until, timestamp) < 0;
        replays || lead > MAX_JUMP || lead < -MAX_JUMP * if self.age(sequence).is_some() { 4 } else { 1 }
    }

    /// False for a duplicate.
    fn record(&mut self, sequence: u16) -> bool {
        let Some(age) = self.age(sequence) else {
            let step = sequence.wrapping_sub(self.newest_sequence);
            self.received = self.received.checked_shl(step.into()).unwrap_or(0) | 1;
            self.newest_sequence = sequence;
            return true;
        };
        let is_new = self.received >> age & 1 == 0;
        self.received |= 1 << age;
        is_new
    }

    /// Adjusts the delay to a packet, and says whether that packet can still be played.
    fn admit(&mut self, sequence: u16, timestamp: u32) -> bool {
        let lead = distance(self.position, timestamp);
        if !self.record(sequence) && lead < 0 {
            return false;
        }
        let playable = distance(self.played_until, timestamp) >= 0;
        if lead < 0 && playable {
            // Only concealment has been played in its place, so the stream can resume from it.
            (self.position, self.correction) = (timestamp, 0);
        } else if lead < 0 {
            self.correction = self.correction.max(-lead).min(MAX_STRETCH);
        }
        let lead = lead + self.correction.min(0);
        self.least_lead = Some(self.least_lead.map_or(lead, |least| least.min(lead)));
        playable
    }

    fn begin_frame(&mut self) {
        self.frames += 1;
        if self.frames == PERIOD {
            let spare_frames = self.least_lead.take().map_or(0, |lead| (lead - MARGIN).max(0) / FRAME);
            self.correction -= spare_frames * FRAME;
            self.frames = 0;
        }
    }
}
