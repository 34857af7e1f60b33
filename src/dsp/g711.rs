//! ITU-T G.711, bit-exact with the reference in G.191.
//!
//! Like the reference, it takes the magnitude of a negative sample as its one's complement.

/// The even bits are inverted on the wire.
const ALAW_TOGGLE: u8 = 0x55;
/// In 14-bit units. It moves the segment borders onto powers of two.
const ULAW_BIAS: u16 = 33;

fn magnitude(sample: i16) -> u16 {
    (sample ^ (sample >> 15)).cast_unsigned()
}

fn sign_bit(sample: i16) -> u8 {
    if sample >= 0 { 0x80 } else { 0 }
}

pub fn encode_alaw(sample: i16) -> u8 {
    let magnitude = magnitude(sample) >> 4;
    let shift = (magnitude | 0x10).ilog2() - 4;
    let code = (shift << 4) as u16 + (magnitude >> shift);
    (code as u8 | sign_bit(sample)) ^ ALAW_TOGGLE
}

pub fn decode_alaw(code: u8) -> i16 {
    let code = code ^ ALAW_TOGGLE;
    let step = i16::from(code & 0x0F) << 4 | 8;
    let magnitude = match code >> 4 & 7 {
        0 => step,
        segment => (step | 0x100) << (segment - 1),
    };
    if code & 0x80 != 0 { magnitude } else { -magnitude }
}

pub fn encode_ulaw(sample: i16) -> u8 {
    let biased = ((magnitude(sample) >> 2) + ULAW_BIAS).min(0x1FFF);
    let segment = biased.ilog2() - 5;
    let code = (segment << 4) as u8 | (biased >> (segment + 1)) as u8 & 0x0F;
    !code & 0x7F | sign_bit(sample)
}

pub fn decode_ulaw(code: u8) -> i16 {
    let bias = ULAW_BIAS.cast_signed() << 2;
    let magnitude = (((i16::from(!code & 0x0F) << 3) + bias) << (!code >> 4 & 7)) - bias;
    if code & 0x80 != 0 { magnitude } else { -magnitude }
}
