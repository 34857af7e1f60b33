//! Removes a tone of our own, which comes back through the hybrid.

use std::f32::consts::TAU;

use arrayvec::ArrayVec;
use tipring_hal::SampleRate;

const WIDTH_HZ: f32 = 80.0;

#[derive(Debug, Clone, Copy)]
struct Notch {
    hz: f32,
    radius: f32,
    twice_cosine: f32,
    memory: [f32; 2],
}

/// One for each of up to two frequencies. The default lets everything pass.
#[derive(Debug, Clone, Default)]
pub struct Notches(ArrayVec<Notch, 2>);

impl Notches {
    pub fn tune(&mut self, hz: impl Iterator<Item = f32> + Clone, rate: SampleRate) {
        let (wanted, per_hz) = (hz.take(2), TAU / rate.hz() as f32);
        if !wanted.clone().eq(self.0.iter().map(|notch| notch.hz)) {
            let radius = 1.0 - WIDTH_HZ * per_hz / 2.0;
            self.0 = wanted
                .map(|hz| Notch { hz, radius, twice_cosine: 2.0 * (hz * per_hz).cos(), memory: [0.0; 2] })
                .collect();
        }
    }

    pub fn is_active(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn filter(&mut self, sample: f32) -> f32 {
        self.0.iter_mut().fold(sample, |input, notch| {
            let [last, before] = notch.memory;
            let state = input + notch.radius * (notch.twice_cosine * last - notch.radius * before);
            // The offset keeps a decaying state from becoming denormal, which is slow.
            notch.memory = [state + 1e-10, last];
            notch.radius * (state - notch.twice_cosine * last + before)
        })
    }
}
