//! See [`nfx_fuzz::route_file`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::route_file(input));
