//! See [`nfx_fuzz::forwarder`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::forwarder(input));
