#![no_main]

libfuzzer_sys::fuzz_target!(init: tipring_fuzz::sow("sip"), |input: &[u8]| tipring_fuzz::targets::sip(input));
