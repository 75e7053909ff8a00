//! See [`nfx_fuzz::packet`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::packet(input));
