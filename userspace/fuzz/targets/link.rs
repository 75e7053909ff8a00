//! See [`nfx_fuzz::link`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::link(input));
