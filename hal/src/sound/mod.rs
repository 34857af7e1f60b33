//! A line's audio through one channel of a sound card.
//!
//! Capture is the clock. Each captured frame is answered by one played frame, a fixed number of
//! samples later, which keeps the offset between the two steady for the echo canceller.

mod card;
mod resampler;

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ringbuf::traits::{Consumer, Observer, Producer};

pub use self::card::card_names;
use self::card::{Card, Ends};
use self::resampler::Resampler;
use crate::{LineError, MAX_FRAME_SAMPLES, SampleRate};

/// The corner of the filter that removes DC.
const DC_CORNER_HZ: f32 = 20.0;

/// The audio half of a driver, as [`Line`](crate::Line) needs it.
pub trait Audio: Send {
    fn sample_rate(&self) -> SampleRate;
    fn readiness(&self) -> BorrowedFd<'_>;
    /// False if there is no whole frame yet.
    fn read(&mut self, samples: &mut [i16]) -> Result<bool, LineError>;
    fn write(&mut self, samples: &[i16]);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Side {
    /// The first channel in, and all channels out.
    #[default]
    Mono,
    Left,
    Right,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub struct SoundSettings {
    /// As [`card_names`] lists it, or the card's own name, or `default`.
    pub card: String,
    pub side: Side,
    pub capture_gain_db: f32,
    pub playback_gain_db: f32,
}

pub struct SoundChannel {
    card: Arc<Card>,
    side: Side,
    /// Goes back to the card on drop.
    ends: Option<Ends>,
    rate: SampleRate,
    inbound: Resampler,
    outbound: Resampler,
    gains: [f32; 2],
    dc: f32,
    /// The frame in the making, and what has run over it.
    captured: [i16; 2 * MAX_FRAME_SAMPLES],
    filled: usize,
    /// The card's count of overruns when the two directions were last aligned.
    aligned_at: Option<u32>,
}

impl SoundChannel {
    pub fn open(settings: &SoundSettings, rate: SampleRate) -> Result<Self, LineError> {
        let fail = |error| LineError::new(format!("sound card \"{}\"", settings.card), error);
        let card = Card::shared(&settings.card, rate).map_err(fail)?;
        let ends = card.claim(settings.side).map_err(fail)?;
        Ok(Self {
            side: settings.side,
            ends: Some(ends),
            rate,
            inbound: Resampler::new(card.capture_hz, rate.hz()),
            outbound: Resampler::new(rate.hz(), card.playback_hz),
            gains: [settings.capture_gain_db, settings.playback_gain_db]
                .map(|decibels| 10f32.powf(decibels / 20.0)),
            dc: 0.0,
            captured: [0; _],
            filled: 0,
            aligned_at: None,
            card,
        })
    }

    /// Drops what has piled up, and puts the usual cushion of silence ahead of playback.
    fn align(&mut self) {
        let Some(ends) = &mut self.ends else { return };
        let (cushion, overruns) = (self.card.cushion(), self.card.overruns());
        let has_drifted =
            ends.playback.occupied_len() > 3 * cushion || ends.signals.owed.load(Relaxed) > 2 * cushion;
        if self.aligned_at.replace(overruns) != Some(overruns) || has_drifted {
            ends.capture.clear();
            let waiting = ends.playback.occupied_len();
            ends.signals.owed.store(waiting.saturating_sub(cushion), Relaxed);
            ends.playback.push_iter(std::iter::repeat_n(0.0, cushion.saturating_sub(waiting)));
        }
    }

    fn fill(&mut self, length: usize) -> bool {
        let Some(ends) = &mut self.ends else { return false };
        let leak = std::f32::consts::TAU * DC_CORNER_HZ / self.rate.hz() as f32;
        while self.filled < length {
            let Some(sample) = ends.capture.try_pop() else { return false };
            self.inbound.push(sample, |value| {
                // The offset keeps a decaying state from becoming denormal, which is slow.
                self.dc += leak * (value - self.dc) + 1e-20;
                self.captured[self.filled] = ((value - self.dc) * self.gains[0] * 32768.0).round() as i16;
                self.filled += 1;
            });
        }
        true
    }
}

impl Audio for SoundChannel {
    fn sample_rate(&self) -> SampleRate {
        self.rate
    }

    fn readiness(&self) -> BorrowedFd<'_> {
        self.card.signals(self.side).ready.as_fd()
    }

    fn read(&mut self, samples: &mut [i16]) -> Result<bool, LineError> {
        self.card.check()?;
        self.align();
        if !self.fill(samples.len()) {
            let signals = self.card.signals(self.side);
            signals.clear();
            // Samples that came just before the signal was cleared must not be left waiting.
            if self.ends.as_ref().is_some_and(|ends| !ends.capture.is_empty()) {
                signals.raise();
            }
            return Ok(false);
        }
        samples.copy_from_slice(&self.captured[..samples.len()]);
        self.captured.copy_within(samples.len()..self.filled, 0);
        self.filled -= samples.len();
        Ok(true)
    }

    fn write(&mut self, samples: &[i16]) {
        let Some(ends) = &mut self.ends else { return };
        for &sample in samples {
            self.outbound.push(f32::from(sample) * self.gains[1] / 32768.0, |value| {
                let _ = ends.playback.try_push(value.clamp(-1.0, 1.0));
            });
        }
    }
}

impl Drop for SoundChannel {
    fn drop(&mut self) {
        self.ends.take().into_iter().for_each(|ends| self.card.give_back(self.side, ends));
    }
}
