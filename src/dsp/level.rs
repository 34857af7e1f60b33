//! Signal levels.

/// The level of a sine at full scale (ITU-T G.711, A-law).
#[expect(clippy::approx_constant, reason = "it has nothing to do with pi")]
const FULL_SCALE: Dbm0 = Dbm0(3.14);

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Dbm0(pub f32);

impl Dbm0 {
    /// The peak of a sine at this level.
    pub fn amplitude(self) -> f32 {
        f32::from(i16::MAX) * 10f32.powf((self.0 - FULL_SCALE.0) / 20.0)
    }

    pub fn of_amplitude(amplitude: f32) -> Self {
        Self(20.0 * (amplitude.max(1e-3) / f32::from(i16::MAX)).log10() + FULL_SCALE.0)
    }

    /// The level of a sine with the same power as `samples`.
    pub fn of(samples: &[i16]) -> Self {
        let energy: f32 = samples.iter().map(|&sample| f32::from(sample).powi(2)).sum();
        Self::of_amplitude((2.0 * energy / samples.len().max(1) as f32).sqrt())
    }
}

/// The nearest sample value.
pub fn saturate(value: f32) -> i16 {
    (value + 0.5f32.copysign(value)) as i16
}
