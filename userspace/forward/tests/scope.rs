//! `/localhost` and `/localhop`.

mod support;

use nfx_forward::Dropped;
use nfx_wire::lp::NackReason::NoRoute;
use support::*;

#[test]
fn localhost_names_neither_enter_nor_leave() {
    for mut node in nodes() {
        node.route("/localhost/app", APP, 0);
        node.route("/localhost/far", P, 0);
        assert_eq!(node.passes(A, &interest("/localhost/app/1")), []);
        assert_eq!(node.passes(OTHER_APP, &interest("/localhost/app/1")), [APP]);
        assert_eq!(node.passes(P, &data("/localhost/app/1")), []);
        assert_eq!(node.passes(APP, &data("/localhost/app/1")), [OTHER_APP]);
        assert_eq!(node.passes(A, &interest("/localhost/app/1")), [], "not from the cache either");
        assert_eq!(node.shared.total(Dropped::Scope), 3);
        for request in [interest("/localhost/far/1"), hinted("/localhost/x", &["/p"], |_| ())] {
            assert_eq!(node.hears(APP, &request), [(APP, nack(&request, NoRoute))]);
        }
    }
}

#[test]
fn localhop_names_cross_one_link() {
    for mut node in nodes() {
        node.route("/localhop/x", P, 0);
        let request = interest("/localhop/x/1");
        assert_eq!(node.hears(A, &request), [(A, nack(&request, NoRoute))]);
        assert_eq!(node.passes(OTHER_APP, &interest("/localhop/x/2")), [P]);
        node.route("/localhop/x", APP, 10);
        assert_eq!(node.passes(A, &interest("/localhop/x/3")), [APP]);
    }
}
