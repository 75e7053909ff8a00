//! Taking an interface, and giving it back.

mod support;

use std::path::Path;

use support::*;

#[test]
fn the_program_goes_with_the_process_however_that_ends() {
    let lab = lab(1);
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGKILL] {
        let mut nfx = forwarder(&lab, "");
        assert!(has_xdp("f0") && has_xdp("f1"));
        assert_eq!(nfx.process.stop(signal).success(), signal != Signal::SIGKILL);
        eventually("the program is detached", || !has_xdp("f0") && !has_xdp("f1"));
        assert_eq!(nfx.socket.exists(), signal == Signal::SIGKILL);
    }
}

#[test]
fn another_program_is_named_and_left_alone() {
    let lab = lab(1);
    let source =
        lab.write("guard.c", r#"__attribute__((section("xdp"))) int guard(void *context) { return 2; }"#);
    succeed(lab.command("", "clang").args(["-O2", "-target", "bpf", "-c"]).arg(source));
    for mode in ["xdpdrv", "xdpgeneric"] {
        ip(&format!("link set f1 {mode} obj {} sec xdp", lab.path("guard.o").display()));
        let error = fail(&mut lab.nfx("run f0 f1"));
        assert!(error.contains("f1 already has the XDP program guard"), "{error}");
        assert!(ip("link show f1").contains("guard") && !has_xdp("f0"));
        ip(&format!("link set f1 {mode} off"));
    }
}

#[test]
fn a_second_instance_takes_nothing_from_the_first() {
    let lab = lab(1);
    let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    assert!(fail(&mut lab.nfx("run p0")).contains("a running forwarder holds it"));
    assert!(fail(&mut lab.nfx_for("second", "run f1")).contains("another nfx is using it"));
    consumer.fetch(&mut producer, "/p/1", 1);
    assert!(nfx.client().peer_addr().is_ok() && nfx.ask("sync") == "ok");
}

#[test]
fn bad_start_up_options_name_their_cause() {
    let lab = lab(1);
    lab.write("bad", "/a f0\n\n/b f9\n");
    ip("link set p1 mtu 9000");
    let cases = [
        ("run f7", "there is no interface f7"),
        ("run lo", "lo is not an Ethernet interface"),
        ("run f0 f0", "f0 is given twice"),
        ("run p1", "ip link set p1 mtu 1500"),
        ("run f0 --workers 0", "1..=64"),
        ("run f0 --cores 999", "core 999"),
        ("run f0 --routes bad", "bad: line 3: unknown interface \"f9\""),
        ("run f0 --routes absent", "cannot read absent"),
        ("run f0 --control routes", "not a socket"),
        ("status", "is `nfx run` running"),
    ];
    for (arguments, cause) in cases {
        let error = fail(&mut lab.nfx(arguments));
        assert!(error.contains(cause), "{arguments}: {error}");
    }
    assert!(!has_xdp("f0") && Path::exists(&lab.path("routes")));
}
