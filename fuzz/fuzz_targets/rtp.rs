#![no_main]

libfuzzer_sys::fuzz_target!(init: tipring_fuzz::sow("rtp"), |input: &[u8]| tipring_fuzz::targets::rtp(input));
