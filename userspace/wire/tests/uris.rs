//! Names as text.

use nfx_wire::tlv::Sink;
use nfx_wire::{Name, NameBuf, UriError};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn spellings_give_their_wire_form() {
    let cases: [(&str, &[u8]); 11] = [
        ("/", b""),
        ("ndn:/", b""),
        ("ndn:/a/bc/", b"\x08\x01a\x08\x02bc"),
        ("ndn://authority/a", b"\x08\x01a"),
        ("/8=a", b"\x08\x01a"),
        ("/%2f%3D", b"\x08\x02/="),
        ("/é", b"\x08\x02\xc3\xa9"),
        ("/.../....", b"\x08\x00\x08\x01."),
        ("/seg=256/v=1", b"\x32\x02\x01\x00\x36\x01\x01"),
        ("/off=1/t=2/seq=3", b"\x34\x01\x01\x38\x01\x02\x3a\x01\x03"),
        ("/1024=x", b"\xfd\x04\x00\x01x"),
    ];
    for (uri, wire) in cases {
        assert_eq!(uri.parse::<NameBuf>().unwrap().as_name().as_bytes(), wire, "{uri}");
    }
    let digest: NameBuf = format!("/sha256digest={}", "aB".repeat(32)).parse().unwrap();
    assert_eq!(digest.as_name().as_bytes(), [&[1, 32][..], &[0xab; 32]].concat());
}

#[test]
fn bad_spellings_name_their_fault() {
    let long = "/a".repeat(3000);
    let cases = [
        ("", UriError::NotAbsolute),
        ("a/b", UriError::NotAbsolute),
        ("//a", UriError::Periods),
        ("/a//", UriError::Periods),
        ("/..", UriError::Periods),
        ("/%4", UriError::BadEscape),
        ("/%+1", UriError::BadEscape),
        ("/a=b", UriError::UnknownType),
        ("/=b", UriError::UnknownType),
        ("/0=b", UriError::UnknownType),
        ("/65536=b", UriError::UnknownType),
        ("/seg=-1", UriError::BadNumber),
        ("/sha256digest=00", UriError::BadDigest),
        ("/2=x", UriError::BadDigest),
        (&long, UriError::TooLong),
    ];
    for (uri, error) in cases {
        assert_eq!(uri.parse::<NameBuf>(), Err(error), "{uri}");
    }
}

fn component() -> impl Strategy<Value = (u32, Vec<u8>)> {
    let byte = prop_oneof![Just(b'.'), Just(0), any::<u8>()];
    prop_oneof![
        (prop_oneof![Just(8), Just(50), 3..0x1_0000u32], prop::collection::vec(byte, 0..5)),
        (1..3u32, prop::collection::vec(any::<u8>(), 32)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_name_prints_as_plain_ascii_and_reads_back(components in prop::collection::vec(component(), 0..4)) {
        let mut wire = Vec::new();
        components.iter().for_each(|(kind, value)| wire.element(*kind, value));
        let name = Name::parse(&wire).unwrap();
        let uri = name.to_string();
        prop_assert!(uri.bytes().all(|byte| byte.is_ascii_graphic()));
        prop_assert_eq!(uri.parse::<NameBuf>().unwrap(), name.to_buf());
        prop_assert_eq!(name.prefixes().count(), components.len());
    }
}
