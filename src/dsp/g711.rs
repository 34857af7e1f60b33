//! ITU-T G.711, bit-exact with the reference in G.191.
//!
//! Like the reference, it takes the magnitude of a negative sample as its one's complement. The
//! laws are little floating-point formats, so a conversion to `f32` finds the segment without a
//! branch or a table, and whole slices vectorise.

use super::vector;

/// The even bits are inverted on the wire.
const ALAW_TOGGLE: u8 = 0x55;
/// In 14-bit units. It moves the segment borders onto powers of two.
const ULAW_BIAS: i32 = 33;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Law {
    A,
    Mu,
}

impl Law {
    pub fn encode(self, samples: &[i16], codes: &mut [u8]) {
        match self {
            Self::A => convert(samples, codes, encode_alaw),
            Self::Mu => convert(samples, codes, encode_ulaw),
        }
    }

    pub fn decode(self, codes: &[u8], samples: &mut [i16]) {
        match self {
            Self::A => convert(codes, samples, decode_alaw),
            Self::Mu => convert(codes, samples, decode_ulaw),
        }
    }
}

fn convert<From: Copy, To>(input: &[From], output: &mut [To], one: impl Fn(From) -> To) {
    vector::run(
        #[inline(always)]
        |_| {
            for (output, &input) in output.iter_mut().zip(input) {
                *output = one(input);
            }
        },
    );
}

#[inline(always)]
fn magnitude(sample: i16) -> i32 {
    i32::from(sample ^ (sample >> 15))
}

#[inline(always)]
fn sign_bit(sample: i16) -> u8 {
    (!sample >> 8) as u8 & 0x80
}

/// Sixteen times the position of the top bit, plus the four bits after it.
#[inline(always)]
fn logarithm(value: i32) -> i32 {
    ((value as f32).to_bits() >> 19).cast_signed() - (127 << 4)
}

#[inline(always)]
fn encode_alaw(sample: i16) -> u8 {
    let magnitude = magnitude(sample) >> 4;
    let code = if magnitude < 16 { magnitude } else { logarithm(magnitude) - (3 << 4) };
    (code as u8 | sign_bit(sample)) ^ ALAW_TOGGLE
}

#[inline(always)]
fn encode_ulaw(sample: i16) -> u8 {
    let biased = ((magnitude(sample) >> 2) + ULAW_BIAS).min(0x1FFF);
    !(logarithm(biased) - (5 << 4)) as u8 & 0x7F | sign_bit(sample)
}

/// `value << places` for up to seven places, in steps that 16-bit lanes can take.
#[inline(always)]
fn shifted(value: i16, places: i16) -> i16 {
    let step = |value: i16, bit: i16| if places & bit == 0 { value } else { value << bit };
    step(step(step(value, 1), 2), 4)
}

#[inline(always)]
fn decode_alaw(code: u8) -> i16 {
    let code = i16::from(code ^ ALAW_TOGGLE);
    let (step, segment) = ((code & 0x0F) << 3 | 4, code >> 4 & 7);
    let magnitude = if segment == 0 { step << 1 } else { shifted(step | 0x80, segment) };
    if code & 0x80 != 0 { magnitude } else { -magnitude }
}

#[inline(always)]
fn decode_ulaw(code: u8) -> i16 {
    let (code, bias) = (i16::from(!code), (ULAW_BIAS << 2) as i16);
    let magnitude = shifted(((code & 0x0F) << 3) + bias, code >> 4 & 7) - bias;
    if code & 0x80 == 0 { magnitude } else { -magnitude }
}
