//! See [`nfx_fuzz::uri`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::uri(input));
