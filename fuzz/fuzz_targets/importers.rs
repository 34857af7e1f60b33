#![no_main]

libfuzzer_sys::fuzz_target!(init: tipring_fuzz::sow("importers"), |input: &[u8]| tipring_fuzz::targets::importers(input));
