//! Comfort noise.

/// Noise that falls off gently with frequency, as a room's does.
#[derive(Debug, Clone)]
pub struct Noise {
    state: u32,
    last: f32,
}

impl Default for Noise {
    fn default() -> Self {
        Self { state: 0x2545_F491, last: 0.0 }
    }
}

impl Noise {
    /// With a mean square of one.
    pub fn sample(&mut self) -> f32 {
        self.state = self.state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        // A uniform source has a third of its peak's power, and the filter adds a third.
        self.last = 0.5 * self.last + 1.5 * self.state.cast_signed() as f32 / i32::MAX as f32;
        self.last
    }
}
