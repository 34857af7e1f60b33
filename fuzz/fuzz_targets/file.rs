#![no_main]

libfuzzer_sys::fuzz_target!(init: tipring_fuzz::sow("file"), |input: &[u8]| tipring_fuzz::targets::file(input));
