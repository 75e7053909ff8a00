use std::collections::HashMap;

use nfx_wire::{DataBuilder, InterestBuilder, NameBuf};

use super::*;
use crate::hash::tests::hasher;

fn insert(cache: &mut Cache, uri: &str, content: &[u8], freshness_ms: u64, now: Nanos) -> Vec<u8> {
    let (name, mut wire) = (uri.parse::<NameBuf>().unwrap(), Vec::new());
    DataBuilder { name: name.as_name(), content, freshness_ms, ..Default::default() }.emit(&mut wire);
    cache.insert(&Data::parse(&wire).unwrap(), hasher().bytes(name.as_name().as_bytes()), now);
    wire
}

fn find(
    cache: &mut Cache,
    uri: &str,
    can_be_prefix: bool,
    must_be_fresh: bool,
    now: Nanos,
) -> Option<Vec<u8>> {
    let (name, mut wire) = (uri.parse::<NameBuf>().unwrap(), Vec::new());
    InterestBuilder { name: name.as_name(), can_be_prefix, must_be_fresh, ..Default::default() }
        .emit(&mut wire);
    let hash = hasher().bytes(name.as_name().as_bytes());
    cache.find(&Interest::parse(&wire).unwrap(), hash, now).map(<[u8]>::to_vec)
}

#[test]
fn a_hit_is_what_a_map_of_names_holds() {
    let (mut rng, mut cache) = (fastrand::Rng::with_seed(1), Cache::new(1 << 16, hasher()));
    let (mut model, mut hits) = (HashMap::new(), 0);
    for now in (0..30_000).map(|step| step * MILLI) {
        let (stem, fresh) = (format!("/a/{}", rng.u32(..300)), rng.bool());
        let uri = format!("{stem}/x");
        if rng.bool() {
            let (content, freshness) = (vec![rng.u8(..); rng.usize(..900)], rng.u64(..200));
            let wire = insert(&mut cache, &uri, &content, freshness, now);
            assert_eq!(find(&mut cache, &uri, false, false, now).as_ref(), Some(&wire));
            model.insert(uri, (wire, now + freshness * MILLI));
        } else {
            let found = if rng.bool() {
                find(&mut cache, &stem, true, fresh, now)
            } else {
                find(&mut cache, &uri, false, fresh, now)
            };
            if let Some(found) = found {
                assert!(found == model[&uri].0 && (!fresh || now < model[&uri].1));
                hits += 1;
            }
            assert_eq!(find(&mut cache, &stem, false, false, now), None);
        }
        assert!(cache.bytes() <= 1 << 16);
    }
    assert!(hits > 2000 && (90..160).contains(&cache.entries()), "{hits} hits, {} entries", cache.entries());
}

#[test]
fn popular_data_outlives_the_log() {
    let mut cache = Cache::new(1 << 16, hasher());
    let popular = insert(&mut cache, "/popular", b"x", 0, 0);
    insert(&mut cache, "/unasked", b"x", 0, 0);
    for number in 0..1000 {
        insert(&mut cache, &format!("/filler/{number}"), &[0; 1000], 0, 0);
        assert_eq!(find(&mut cache, "/popular", false, false, 0).as_ref(), Some(&popular));
    }
    assert_eq!(find(&mut cache, "/unasked", false, false, 0), None);
}
