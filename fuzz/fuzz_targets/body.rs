#![no_main]

libfuzzer_sys::fuzz_target!(init: tipring_fuzz::sow("body"), |input: &[u8]| tipring_fuzz::targets::body(input));
