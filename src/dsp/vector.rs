//! Runs a kernel with the widest vector instructions that the processor has.
//!
//! Kernels are plain loops over arrays of eight lanes, which the compiler turns into NEON on the
//! Pi. On x86-64 each is compiled twice, and AVX2 is chosen at run time. All that a kernel calls
//! must be `#[inline(always)]`, or it is compiled without AVX2.

pub const LANES: usize = 8;
pub type Lanes = [f32; LANES];

/// What the processor offers to the kernel.
#[derive(Debug, Clone, Copy)]
pub struct Cpu {
    fused: bool,
}

#[inline(always)]
pub fn run<T>(kernel: impl FnOnce(Cpu) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2<T>(kernel: impl FnOnce(Cpu) -> T) -> T {
            kernel(Cpu { fused: true })
        }
        #[expect(unsafe_code, reason = "a vector kernel")]
        // SAFETY: the processor has just been found to have both features.
        return unsafe { with_avx2(kernel) };
    }
    kernel(Cpu { fused: cfg!(target_arch = "aarch64") })
}

impl Cpu {
    /// `sum + a * b`, lane by lane.
    #[inline(always)]
    pub fn add_product(self, mut sum: Lanes, a: &Lanes, b: &Lanes) -> Lanes {
        for lane in 0..LANES {
            sum[lane] =
                if self.fused { a[lane].mul_add(b[lane], sum[lane]) } else { a[lane] * b[lane] + sum[lane] };
        }
        sum
    }

    /// Over the shorter of the two, whose length is a multiple of eight.
    #[inline(always)]
    pub fn dot(self, a: &[f32], b: &[f32]) -> f32 {
        let length = a.len().min(b.len());
        let (a, b) = (a[..length].as_chunks::<LANES>().0, b[..length].as_chunks::<LANES>().0);
        let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
        // Four sums at once hide the latency of the adder.
        let mut sums = [[0.0; LANES]; 4];
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for part in 0..4 {
                sums[part] = self.add_product(sums[part], &a[part], &b[part]);
            }
        }
        for (a, b) in a_rest.iter().zip(b_rest) {
            sums[0] = self.add_product(sums[0], a, b);
        }
        total(add(add(sums[0], sums[1]), add(sums[2], sums[3])))
    }

    /// `output[n]` is the dot product of `taps` with the input from `n` on. The output's length is
    /// a multiple of eight.
    #[inline(always)]
    pub fn filter(self, taps: &[f32], input: &[f32], output: &mut [f32]) {
        let done = self.filter_blocks::<10>(taps, input, output);
        self.filter_blocks::<1>(taps, &input[done..], &mut output[done..]);
    }

    #[inline(always)]
    fn filter_blocks<const N: usize>(self, taps: &[f32], input: &[f32], output: &mut [f32]) -> usize {
        let blocks = output.as_chunks_mut::<LANES>().0.as_chunks_mut::<N>().0;
        for (index, block) in blocks.iter_mut().enumerate() {
            let mut sums = [[0.0; LANES]; N];
            for (&tap, window) in taps.iter().zip(input[index * N * LANES..].windows(N * LANES)) {
                let window = window.as_chunks::<LANES>().0;
                for part in 0..N {
                    sums[part] = self.add_product(sums[part], &[tap; LANES], &window[part]);
                }
            }
            *block = sums;
        }
        blocks.len() * N * LANES
    }
}

#[inline(always)]
pub fn add(mut a: Lanes, b: Lanes) -> Lanes {
    for lane in 0..LANES {
        a[lane] += b[lane];
    }
    a
}

#[inline(always)]
pub fn total(lanes: Lanes) -> f32 {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}
