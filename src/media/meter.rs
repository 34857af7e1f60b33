//! A call's quality: written by the audio loop, read by anyone, with no lock and no wake-up.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::Codec;

#[derive(Debug, Default)]
pub struct Meter {
    /// Of any kind.
    datagrams: AtomicU32,
    expected: AtomicU32,
    missed: AtomicU32,
    jitter_micros: AtomicU32,
    buffer_micros: AtomicU32,
    /// Zero while unknown.
    echo_loss_db: AtomicU32,
}

#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub struct Quality {
    /// Packets that never came, or too late.
    pub loss_percent: f32,
    pub jitter_ms: f32,
    pub buffer_ms: u32,
    /// How far the far party's echo lies below their voice, if there is one to measure.
    pub echo_loss_db: Option<u32>,
    /// An estimate of the listening quality, from 1 to 4.5.
    pub mos: f32,
}

impl Meter {
    pub(super) fn count_datagram(&self) {
        self.datagrams.fetch_add(1, Relaxed);
    }

    pub(super) fn set_reception(&self, expected: u32, missed: u32, jitter: Duration, buffer: Duration) {
        self.expected.store(expected, Relaxed);
        self.missed.store(missed, Relaxed);
        self.jitter_micros.store(jitter.as_micros() as u32, Relaxed);
        self.buffer_micros.store(buffer.as_micros() as u32, Relaxed);
    }

    pub(super) fn set_echo_loss(&self, decibels: Option<f32>) {
        self.echo_loss_db.store(decibels.unwrap_or(0.0).round() as u32, Relaxed);
    }

    /// It moves for as long as the peer sends RTP or RTCP.
    pub fn datagrams(&self) -> u32 {
        self.datagrams.load(Relaxed)
    }

    /// None until audio has arrived.
    pub fn quality(&self, codec: Codec) -> Option<Quality> {
        let expected = Some(self.expected.load(Relaxed)).filter(|&expected| expected > 0)?;
        let loss_percent = (100.0 * self.missed.load(Relaxed) as f32 / expected as f32).min(100.0);
        let buffer_ms = self.buffer_micros.load(Relaxed) / 1000;
        let tenths = |value: f32| (value * 10.0).round() / 10.0;
        Some(Quality {
            loss_percent: tenths(loss_percent),
            jitter_ms: tenths(self.jitter_micros.load(Relaxed) as f32 / 1000.0),
            buffer_ms,
            echo_loss_db: Some(self.echo_loss_db.load(Relaxed)).filter(|&decibels| decibels > 0),
            mos: tenths(opinion_score(codec, loss_percent, buffer_ms as f32)),
        })
    }
}

/// The E-model (ITU-T G.107), with the network's own delay taken as 50 ms.
fn opinion_score(codec: Codec, loss_percent: f32, buffer_ms: f32) -> f32 {
    // G.113 gives G.711 with concealment a robustness of 25.1. The others are our own estimates.
    let robustness = match codec {
        Codec::Pcma | Codec::Pcmu => 25.1,
        Codec::G722 => 15.0,
        Codec::Opus => 35.0,
    };
    let delay_ms = 50.0 + buffer_ms;
    let for_delay = 0.024 * delay_ms + 0.11 * (delay_ms - 177.3).max(0.0);
    let rating = (93.2 - for_delay - 95.0 * loss_percent / (loss_percent + robustness)).clamp(6.5, 100.0);
    1.0 + 0.035 * rating + 7e-6 * rating * (rating - 60.0) * (100.0 - rating)
}
