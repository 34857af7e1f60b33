//! ITU-T G.722, bit-exact with the reference in G.191.
//!
//! A filter bank splits 16 kHz audio into two bands, each coded by adaptive differential PCM. The
//! filter bank runs over whole blocks, a band's six zeros side by side, and so do both bands' poles.
//! The capitals in the comments are the block names of the Recommendation.

use wide::i16x8;

use super::vector;

/// Codes, or pairs of samples, in one pass: 10 ms.
const BLOCK: usize = 80;
/// One phase of the filter bank, the oldest tap first. The other phase is its mirror image.
const QMF: [i16; 12] = [3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11];
const MEMORY: usize = QMF.len() - 1;

/// QUANTL's decision levels. The rest of the lanes never count.
const LOW_DECISIONS: [u16; 32] = [
    35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1023, 1121, 1219,
    1339, 1458, 1612, 1765, 1980, 2195, 2557, 2919, 0, 0, 0,
];
const HIGH_DECISION: i32 = 564;
/// The magnitudes that six, five and four bits stand for, from the smallest up.
const LEVELS_6: [i32; 30] = [
    136, 432, 728, 1040, 1360, 1688, 2032, 2400, 2776, 3168, 3576, 4008, 4464, 4944, 5456, 6000, 6576, 7192,
    7856, 8576, 9360, 10232, 11192, 12280, 13512, 14984, 16704, 19008, 21904, 24808,
];
const LEVELS_5: [i32; 15] =
    [280, 880, 1520, 2208, 2960, 3784, 4696, 5712, 6864, 8184, 9752, 11664, 14120, 17560, 23352];
const LOW_4: [i32; 16] =
    [0, -20456, -12896, -8968, -6288, -4240, -2584, -1200, 20456, 12896, 8968, 6288, 4240, 2584, 1200, 0];
const HIGH_2: [i32; 4] = [-7408, -1616, 7408, 1616];
/// What each code adds to the logarithm of the step size.
const LOW_GROWTH: [i32; 16] =
    [-60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60];
const HIGH_GROWTH: [i32; 4] = [798, -214, 798, -214];
const POWERS_OF_TWO: [i32; 32] = [
    2048, 2093, 2139, 2186, 2233, 2282, 2332, 2383, 2435, 2489, 2543, 2599, 2656, 2714, 2774, 2834, 2896,
    2960, 3025, 3091, 3158, 3228, 3298, 3371, 3444, 3520, 3597, 3676, 3756, 3838, 3922, 4008,
];

/// The six-bit code for a sign and a level.
const fn low_code(negative: bool, level: usize) -> u8 {
    (match (negative, level) {
        (true, 0 | 1) => 63 - level,
        (true, _) => 33 - level,
        (false, _) => 61 - level,
    }) as u8
}

/// How many of each code's eight bits carry audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Kbit64,
    Kbit56,
    Kbit48,
}

impl Mode {
    /// The signed level of each six-bit code.
    const fn levels(self) -> [i32; 64] {
        let mut table = [0; 64];
        let mut code = 0;
        while code < 64 {
            table[code] = match (self, code) {
                (Self::Kbit64, 0..4) => -LEVELS_6[0],
                (Self::Kbit64, 4..32) => -LEVELS_6[33 - code],
                (Self::Kbit64, 32..62) => LEVELS_6[61 - code],
                (Self::Kbit64, _) => -LEVELS_6[63 - code],
                (Self::Kbit56, 4..32) => -LEVELS_5[16 - code / 2],
                (Self::Kbit56, 32..62) => LEVELS_5[30 - code / 2],
                (Self::Kbit56, _) => -LEVELS_5[0],
                (Self::Kbit48, _) => LOW_4[code / 4],
            };
            code += 1;
        }
        table
    }
}

#[inline(always)]
fn saturated(value: i32) -> i32 {
    value.clamp(i16::MIN.into(), i16::MAX.into())
}

/// LIMIT.
#[inline(always)]
fn limited(value: i32) -> i32 {
    value.clamp(-16384, 16383)
}

/// A band's step size. `OCTAVES` is 9 for the low band and 11 for the high one.
#[derive(Debug, Clone, Copy, Default)]
struct Scale<const OCTAVES: i32> {
    logarithm: i32,
}

impl<const OCTAVES: i32> Scale<OCTAVES> {
    /// SCALEL and SCALEH.
    #[inline(always)]
    fn step(self) -> i32 {
        (POWERS_OF_TWO[(self.logarithm >> 6 & 31) as usize] << 1 >> (OCTAVES - (self.logarithm >> 11))) << 2
    }

    /// LOGSCL and LOGSCH.
    #[inline(always)]
    fn adapt(&mut self, growth: i32) {
        self.logarithm = (((self.logarithm * 127) >> 7) + growth).clamp(0, OCTAVES << 11);
    }
}

/// A band's six zeros. They depend on the codes alone. The last two lanes stay at zero.
#[derive(Debug, Clone, Copy, Default)]
struct Zeros {
    weights: i16x8,
    /// The newest first.
    differences: i16x8,
}

impl Zeros {
    /// UPZERO and FILTEZ: takes the quantised difference, and returns their part of the next estimate.
    #[inline(always)]
    fn update(&mut self, difference: i16) -> i32 {
        const STEPS: i16x8 = i16x8::from_array([128, 128, 128, 128, 128, 128, 0, 0]);
        let steps = STEPS & i16x8::splat(-i16::from(difference != 0));
        let signs = (self.differences ^ i16x8::splat(difference)) >> 15;
        // `(weight * 255) >> 8`, within 16 bits.
        let leaked = self.weights + i16x8::mul_keep_high(self.weights, i16x8::splat(-256));
        self.weights = leaked.saturating_add((steps ^ signs) - signs);
        let [a, b, c, d, e, f, g, _] = self.differences.to_array();
        self.differences = i16x8::from_array([difference, a, b, c, d, e, f, g]);
        saturated((self.weights.widening_mul(self.differences) >> 14u32).reduce_add())
    }
}

/// A value of the low band and one of the high band, padded to a vector.
type Pair = [i32; 4];

/// What a code comes to before the poles have seen it.
#[derive(Debug, Clone, Copy, Default)]
struct Innovation {
    difference: Pair,
    zero_estimate: Pair,
}

/// Each band's two poles, and its estimate of the next sample.
#[derive(Debug, Clone, Copy, Default)]
struct Poles {
    estimate: Pair,
    zero_estimate: Pair,
    first: Pair,
    second: Pair,
    /// Twice the last reconstructed sample.
    last: Pair,
    last_sign: Pair,
    sign_before: Pair,
}

impl Poles {
    #[inline(always)]
    fn update(&mut self, Innovation { difference, zero_estimate }: Innovation) {
        // `signed(x, sign)` is x where the sign is 0, and -x where it is -1.
        let signed = |value: i32, sign: i32| (value ^ sign) - sign;
        for band in 0..4 {
            let sign = (self.zero_estimate[band] + difference[band]) >> 31;
            let (to_last, to_before) = (self.last_sign[band] ^ sign, self.sign_before[band] ^ sign);
            (self.last_sign[band], self.sign_before[band]) = (sign, self.last_sign[band]);

            // UPPOL2 and UPPOL1.
            let (first, second) = (self.first[band], self.second[band]);
            let pull = saturated(signed(4 * first, !to_last)) >> 7;
            let second = (pull + signed(128, to_before) + ((second * 127) >> 7)).clamp(-12288, 12288);
            let first = (signed(192, to_last) + ((first * 255) >> 8)).min(15360 - second).max(second - 15360);
            (self.first[band], self.second[band]) = (first, second);

            // RECONS and FILTEP.
            let latest = saturated(2 * (self.estimate[band] + difference[band]));
            let pole_estimate = saturated(((first * latest) >> 15) + ((second * self.last[band]) >> 15));
            self.last[band] = latest;
            self.estimate[band] = saturated(pole_estimate + zero_estimate[band]);
        }
        self.zero_estimate = zero_estimate;
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Bands {
    low_scale: Scale<9>,
    high_scale: Scale<11>,
    zeros: [Zeros; 2],
    poles: Poles,
}

impl Bands {
    /// Adapts the scales and the zeros to a code, as encoder and decoder must do alike.
    #[inline(always)]
    fn follow(&mut self, code: u8) -> Innovation {
        let (low, high) = (usize::from(code >> 2 & 15), usize::from(code >> 6));
        let difference =
            [(self.low_scale.step() * LOW_4[low]) >> 15, (self.high_scale.step() * HIGH_2[high]) >> 15, 0, 0];
        self.low_scale.adapt(LOW_GROWTH[low]);
        self.high_scale.adapt(HIGH_GROWTH[high]);
        let [low, high] = &mut self.zeros;
        let zero_estimate = [low.update(difference[0] as i16), high.update(difference[1] as i16), 0, 0];
        Innovation { difference, zero_estimate }
    }

    /// QUANTL and QUANTH.
    #[inline(always)]
    fn quantise(&self, low: i32, high: i32) -> u8 {
        let (low, high) = (saturated(low - self.poles.estimate[0]), saturated(high - self.poles.estimate[1]));
        let size = |difference: i32| difference ^ (difference >> 31);
        let step = u32::from(self.low_scale.step() as u16);
        let mut above = 0u8;
        for decision in LOW_DECISIONS {
            // `(decision * step) >> 12`, as the high half of a 16-bit product.
            let threshold = ((u32::from(decision << 4) * step) >> 16) as i16;
            above += u8::from((size(low) as i16) < threshold);
        }
        const CODES: [u8; 64] = {
            let (mut codes, mut above) = ([0; 64], 0);
            while above < 30 {
                (codes[above], codes[32 + above]) = (low_code(false, 29 - above), low_code(true, 29 - above));
                above += 1;
            }
            codes
        };
        let high_is_small = size(high) < (HIGH_DECISION * self.high_scale.step()) >> 12;
        CODES[((low >> 31 & 32) + i32::from(above)) as usize & 63]
            | u8::from(high >= 0) << 7
            | u8::from(high_is_small) << 6
    }
}

/// The two phases of the filter bank's input: its memory, then a block.
#[derive(Debug, Clone)]
struct FilterBank([[i16; MEMORY + BLOCK]; 2]);

impl Default for FilterBank {
    fn default() -> Self {
        Self([[0; _]; 2])
    }
}

impl FilterBank {
    /// Filters each phase, and keeps the memory for whatever follows `count` pairs.
    #[inline(always)]
    fn run(&mut self, count: usize) -> [[i32; BLOCK]; 2] {
        let mut sums = [[0; BLOCK]; 2];
        #[expect(clippy::needless_range_loop, reason = "this is the form that is vectorised")]
        for index in 0..BLOCK {
            for tap in 0..QMF.len() {
                sums[0][index] += i32::from(self.0[0][index + tap]) * i32::from(QMF[tap]);
                sums[1][index] += i32::from(self.0[1][index + tap]) * i32::from(QMF[MEMORY - tap]);
            }
        }
        self.0.iter_mut().for_each(|phase| phase.copy_within(count..count + MEMORY, 0));
        sums
    }
}

#[derive(Debug, Clone, Default)]
pub struct Encoder {
    bank: FilterBank,
    bands: Bands,
}

impl Encoder {
    /// One code for each pair of samples.
    pub fn encode(&mut self, samples: &[i16], codes: &mut [u8]) {
        vector::run(
            #[inline(always)]
            |_| {
                let mut bands = self.bands;
                for (pairs, codes) in samples.as_chunks::<2>().0.chunks(BLOCK).zip(codes.chunks_mut(BLOCK)) {
                    for (index, &[earlier, later]) in pairs.iter().enumerate() {
                        (self.bank.0[0][MEMORY + index], self.bank.0[1][MEMORY + index]) = (earlier, later);
                    }
                    let [earlier, later] = self.bank.run(pairs.len());
                    for (code, (earlier, later)) in
                        codes.iter_mut().zip(earlier.iter().zip(&later)).take(pairs.len())
                    {
                        *code = bands
                            .quantise(limited((later + earlier) >> 14), limited((later - earlier) >> 14));
                        let innovation = bands.follow(*code);
                        bands.poles.update(innovation);
                    }
                }
                self.bands = bands;
            },
        );
    }
}

#[derive(Debug, Clone)]
pub struct Decoder {
    bank: FilterBank,
    bands: Bands,
    levels: [i32; 64],
}

impl Decoder {
    pub fn new(mode: Mode) -> Self {
        Self { bank: FilterBank::default(), bands: Bands::default(), levels: mode.levels() }
    }

    /// A pair of samples for each code.
    pub fn decode(&mut self, codes: &[u8], samples: &mut [i16]) {
        vector::run(
            #[inline(always)]
            |_| {
                let mut bands = self.bands;
                for (codes, pairs) in
                    codes.chunks(BLOCK).zip(samples.as_chunks_mut::<2>().0.chunks_mut(BLOCK))
                {
                    // In two passes, since each one's state then fits into the registers.
                    let mut steps = [(0, Innovation::default()); BLOCK];
                    for (step, &code) in steps.iter_mut().zip(codes) {
                        let fine = (bands.low_scale.step() * self.levels[usize::from(code & 63)]) >> 15;
                        *step = (fine, bands.follow(code));
                    }
                    for (index, &(fine, innovation)) in steps[..codes.len()].iter().enumerate() {
                        let [low, high, ..] = bands.poles.estimate;
                        let (low, high) = (limited(low + fine), limited(high + innovation.difference[1]));
                        bands.poles.update(innovation);
                        (self.bank.0[0][MEMORY + index], self.bank.0[1][MEMORY + index]) =
                            ((low + high) as i16, (low - high) as i16);
                    }
                    let [sums, differences] = self.bank.run(codes.len());
                    for (pair, (sum, difference)) in
                        pairs.iter_mut().zip(sums.iter().zip(&differences)).take(codes.len())
                    {
                        *pair = [saturated(difference >> 11) as i16, saturated(sum >> 11) as i16];
                    }
                }
                self.bands = bands;
            },
        );
    }
}
