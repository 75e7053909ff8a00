//! See [`nfx_fuzz::control`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::control(input));
