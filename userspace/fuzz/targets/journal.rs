//! See [`nfx_fuzz::journal`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::journal(input));
