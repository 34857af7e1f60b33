//! When each packet is played.
//!
//! The delay grows at once when a packet comes late, and shrinks when every packet of a whole
//! period came early. Both also absorb the drift between the two ends' clocks. All positions count
//! samples at 8 kHz.

use super::FRAME_TICKS;

pub const FRAME: i32 = FRAME_TICKS.cast_signed();
/// A packet this far from the playing position belongs to a new timeline.
const MAX_JUMP: i32 = 100 * FRAME;
/// The most that one late packet may add to the delay.
const MAX_STRETCH: i32 = 20 * FRAME;
/// In frames: the period over which earliness is watched.
const PERIOD: u32 = 300;
/// In frames: how long a correction waits for a pause in the speech, and the least time between two.
const CORRECTION_PATIENCE: u32 = 20;
const CORRECTION_SPACING: u32 = 2;

pub fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from).cast_signed()
}

/// What to do about the delay in this frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Correction {
    None,
    /// Play nothing of the stream.
    Stretch,
    /// A frame has been skipped.
    Cut,
}

#[derive(Debug, Clone, Copy)]
pub struct Timeline {
    pub position: u32,
    /// The end of the last real audio that was played.
    pub played_until: u32,
    /// How early the latest packet of a period should be.
    margin: i32,
    /// The delay is never cut, as a modem needs it.
    fixed: bool,
    newest_sequence: u16,
    /// Bit *i* is set if the packet *i* before the newest has arrived.
    received: u64,
    /// The smallest lead of a packet in this period.
    least_lead: Option<i32>,
    frames: u32,
    since_correction: u32,
    /// Delay that is still to be added (positive) or cut (negative).
    correction: i32,
}

impl Timeline {
    pub fn before(sequence: u16, timestamp: u32, margin: i32) -> Self {
        let position = timestamp.wrapping_add_signed(-margin);
        Self {
            position,
            played_until: position,
            margin,
            fixed: false,
            newest_sequence: sequence.wrapping_sub(1),
            received: 0,
            least_lead: None,
            frames: 0,
            since_correction: 0,
            correction: 0,
        }
    }

    /// Takes on a larger margin at once, and keeps the delay from then on.
    pub fn fix(&mut self, margin: i32) {
        if !std::mem::replace(&mut self.fixed, true) {
            self.correction = (margin - self.margin).max(0);
        }
    }

    /// How many packets this one is behind the newest, if it belongs to the same run of them.
    fn age(&self, sequence: u16) -> Option<u32> {
        Some(u32::from(self.newest_sequence.wrapping_sub(sequence))).filter(|&age| age < u64::BITS)
    }

    /// Border controllers splice streams together and keep the SSRC.
    pub fn is_left_by(&self, sequence: u16, timestamp: u32) -> bool {
        let lead = distance(self.position, timestamp);
        match self.age(sequence) {
            Some(_) => !(-4 * MAX_JUMP..=MAX_JUMP).contains(&lead),
            None => {
                distance(self.played_until, timestamp) < 0 || lead.unsigned_abs() > MAX_JUMP.cast_unsigned()
            }
        }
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
    pub fn admit(&mut self, sequence: u16, timestamp: u32) -> bool {
        let lead = distance(self.position, timestamp);
        if !self.record(sequence) && lead < 0 {
            return false;
        }
        let playable = distance(self.played_until, timestamp) >= 0;
        if lead < 0 && playable {
            // Only concealment has been played in its place, so the stream can resume from it.
            (self.position, self.correction) = (timestamp, 0);
        } else if lead < 0 && !self.fixed {
            self.correction = self.correction.max(-lead).min(MAX_STRETCH);
        } else if self.correction < 0 {
            self.correction = self.correction.max((self.margin - lead).min(0) / FRAME * FRAME);
        }
        let lead = lead.max(0) + self.correction.min(0);
        self.least_lead = Some(self.least_lead.map_or(lead, |least| least.min(lead)));
        playable
    }

    /// `in_pause` says that the last frame was quiet, where a cut cannot be heard.
    pub fn begin_frame(&mut self, in_pause: bool) -> Correction {
        self.frames += 1;
        self.since_correction = self.since_correction.saturating_add(1);
        if self.frames == PERIOD {
            let least_lead = self.least_lead.take().filter(|_| !self.fixed);
            self.correction -= least_lead.map_or(0, |lead| (lead - self.margin).max(0) / FRAME * FRAME);
            (self.frames, self.since_correction) = (0, 0);
        }
        let wait =
            if in_pause || self.correction < -4 * FRAME { CORRECTION_SPACING } else { CORRECTION_PATIENCE };
        if self.correction > 0 {
            self.correction = (self.correction - FRAME).max(0);
            Correction::Stretch
        } else if self.correction < 0 && self.since_correction >= wait {
            (self.correction, self.since_correction) = (self.correction + FRAME, 0);
            self.position = self.position.wrapping_add(FRAME_TICKS);
            Correction::Cut
        } else {
            Correction::None
        }
    }
}
