//! How a line sounds and signals.

use std::sync::Arc;
use std::time::Duration;

use tipring_hal::{HookTiming, SampleRate};

use crate::base::Tone;
use crate::dsp::tone::Pattern;

#[derive(Debug, Clone)]
pub struct LineSettings {
    pub rate: SampleRate,
    pub hook: HookTiming,
    pub tones: Arc<ToneSet>,
    /// The normal cadence, then the distinctive ones.
    pub cadences: Vec<Cadence>,
    pub caller_id: CallerIdStandard,
    pub caller_id_timing: CallerIdTiming,
    pub cancel_echo: bool,
}

/// A country's pattern for each of [`Tone::ALL`].
#[derive(Debug, Clone)]
pub struct ToneSet(pub [Pattern; Tone::ALL.len()]);

impl ToneSet {
    pub fn pattern(&self, tone: Tone) -> &Pattern {
        &self.0[tone as usize]
    }
}

/// Burst, pause, burst, pause, and so on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cadence(pub Vec<Duration>);

/// A position in [`LineSettings::cadences`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct RingStyle(pub usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallerIdStandard {
    Etsi,
    Bellcore,
    Dtmf,
    Off,
}

/// What wakes the telephone's display before the data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallerIdTiming {
    AfterFirstRing,
    AfterRingPulse,
    AfterAlertTone,
    AfterReversal,
    AfterReversalAndAlertTone,
}

/// What a held party hears: a loop at 8 kHz.
#[derive(Debug, Clone)]
pub struct Music(pub Arc<[i16]>);

impl Default for Music {
    fn default() -> Self {
        Self(crate::dsp::music::compose(SampleRate::Narrow).into())
    }
}
