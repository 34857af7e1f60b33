//! Every codec behind one face, so that a call can change codec without allocating.

use tipring_hal::SampleRate;

use crate::base::Codec;
use crate::dsp::g711::Law;
use crate::dsp::g722;

/// Enough for wideband speech, with room for the copy that repairs a lost packet.
const OPUS_BITS_PER_SECOND: i32 = 28_000;
const OPUS_EXPECTED_LOSS_PERCENT: i32 = 10;
/// Of ten. A Pi must manage several calls.
const OPUS_COMPLEXITY: i32 = 4;

/// The rate of the audio that a codec takes and gives here.
pub fn rate_of(codec: Codec) -> SampleRate {
    match codec {
        Codec::Pcma | Codec::Pcmu => SampleRate::Narrow,
        Codec::G722 | Codec::Opus => SampleRate::Wide,
    }
}

/// The law of a codec whose packets do not depend on each other.
pub fn law_of(codec: Codec) -> Option<Law> {
    match codec {
        Codec::Pcma => Some(Law::A),
        Codec::Pcmu => Some(Law::Mu),
        Codec::G722 | Codec::Opus => None,
    }
}

/// The length of a packet's audio, in samples at 8 kHz.
pub fn ticks_in(codec: Codec, payload: &[u8]) -> usize {
    match codec {
        Codec::Opus if !payload.is_empty() => opus::packet::get_nb_samples(payload, 8000).unwrap_or(0),
        _ => payload.len(),
    }
}

#[derive(Debug)]
pub struct Encoder {
    g722: g722::Encoder,
    opus: Option<opus::Encoder>,
}

impl Encoder {
    pub fn new(with_opus: bool) -> Self {
        let opus = || {
            let mut encoder =
                opus::Encoder::new(SampleRate::Wide.hz(), opus::Channels::Mono, opus::Application::Voip)?;
            encoder.set_bitrate(opus::Bitrate::Bits(OPUS_BITS_PER_SECOND))?;
            encoder.set_inband_fec(true)?;
            encoder.set_packet_loss_perc(OPUS_EXPECTED_LOSS_PERCENT)?;
            encoder.set_complexity(OPUS_COMPLEXITY).map(|()| encoder)
        };
        Self { g722: g722::Encoder::default(), opus: with_opus.then(opus).and_then(Result::ok) }
    }

    /// Returns the length of the payload.
    pub fn encode(&mut self, codec: Codec, samples: &[i16], payload: &mut [u8]) -> usize {
        match (law_of(codec), codec) {
            (Some(law), _) => law.encode(samples, payload),
            (None, Codec::G722) => self.g722.encode(samples, payload),
            (None, _) => {
                return self.opus.as_mut().and_then(|opus| opus.encode(samples, payload).ok()).unwrap_or(0);
            }
        }
        (samples.len() * 8000 / rate_of(codec).hz() as usize).min(payload.len())
    }
}

#[derive(Debug)]
pub struct Decoder {
    g722: g722::Decoder,
    opus: Option<opus::Decoder>,
}

impl Decoder {
    pub fn new(with_opus: bool) -> Self {
        let opus = with_opus.then(|| opus::Decoder::new(SampleRate::Wide.hz(), opus::Channels::Mono));
        Self { g722: g722::Decoder::new(g722::Mode::Kbit64), opus: opus.and_then(Result::ok) }
    }

    /// `samples` has the packet's length.
    pub fn decode(&mut self, codec: Codec, payload: &[u8], samples: &mut [i16]) {
        match (law_of(codec), codec) {
            (Some(law), _) => law.decode(payload, samples),
            (None, Codec::G722) => self.g722.decode(payload, samples),
            (None, _) => self.decode_opus(payload, samples, false),
        }
    }

    /// Opus makes up for a loss by itself: from the copy in the `following` packet, if that is not empty.
    pub fn recover_opus(&mut self, following: &[u8], samples: &mut [i16]) {
        self.decode_opus(following, samples, !following.is_empty());
    }

    fn decode_opus(&mut self, payload: &[u8], samples: &mut [i16], from_copy: bool) {
        let decoded =
            self.opus.as_mut().and_then(|opus| opus.decode(payload, samples, from_copy).ok()).unwrap_or(0);
        samples.iter_mut().skip(decoded).for_each(|sample| *sample = 0);
    }
}
