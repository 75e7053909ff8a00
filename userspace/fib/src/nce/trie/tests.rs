use nfx_wire::NameBuf;

use super::*;
use crate::Pages;

/// The text of the paper gives the first two levels of its Figure 3; the third is filled in to
/// reach its 9 names and 14 nodes.
const FIGURE_3: [&str; 9] = [
    "/com/yahoo",
    "/com/yahoo/news",
    "/com/yahoo/maps/uk",
    "/com/google",
    "/com/google/maps",
    "/cn/google/maps",
    "/cn/sina",
    "/cn/baidu",
    "/cn/baidu/map",
];

#[test]
fn the_papers_names_share_codes_but_not_routes() {
    let (mut trie, mut arena) = (Trie::new(Hasher::new(Some(1))), Arena::new(Pages::Plain));
    let wire = |uri: &str| uri.parse::<NameBuf>().unwrap().as_name().as_bytes().to_vec();
    for (uri, value) in FIGURE_3.iter().zip(0..) {
        trie.update(&wire(uri), &mut arena, |_, _| value);
    }
    assert_eq!(trie.transitions.all(&arena).count() + 1, 14);
    let code = |uri: &str| trie.steps(&wire(uri), &arena).last().unwrap().code;
    // Two states hold google, so it has one code of its own. The others count from 0 in their state.
    assert_eq!((code("/com/google"), code("/cn/google")), (EXCLUSIVE, EXCLUSIVE));
    assert_eq!((code("/com/yahoo"), code("/cn"), code("/cn/sina")), (0, 2, 2));
    assert_eq!(code("/com/yahoo/news"), code("/cn/baidu/map"));
    assert_eq!(trie.get(&wire("/com/yahoo/map"), &arena), NONE);
    assert_eq!(trie.get(&wire("/com/baidu"), &arena), NONE);
    for (uri, value) in FIGURE_3.iter().zip(0..) {
        trie.update(&wire(uri), &mut arena, |old, _| if old == value { NONE } else { panic!("{uri}") });
    }
    assert_eq!((trie.transitions.all(&arena).count(), trie.record_bytes(), trie.states.limit()), (0, 0, 1));
}
