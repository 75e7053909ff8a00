//! See [`nfx_fuzz::management`].
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nfx_fuzz::management(input));
