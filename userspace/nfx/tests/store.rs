//! Routes that survive a restart, and the route file that they lie on.

mod support;

use std::collections::BTreeMap;
use std::process::Command;

use support::*;

const JOURNAL: &str = "nfx.state/routes.journal.0";

fn routes(lab: &Lab) -> String {
    succeed(&mut lab.nfx("route list"))
}

#[test]
fn changes_come_back_on_top_of_the_route_file() {
    let lab = lab(1);
    lab.write("routes", "/kept f0\n/deleted f0\n/changed f0 1\n");
    let mut nfx = forwarder(&lab, "");
    nfx.pipeline(
        "del /deleted\nadd /changed f0 2\nadd /new udp://127.0.0.1:7000\nadd /brief f1\ndel /brief f1\n",
    );
    nfx.process.stop(Signal::SIGKILL);
    lab.write("routes", "/kept f0\n/deleted f0\n/changed f0 1\n/brief f1\n");
    let _nfx = forwarder(&lab, "");
    assert_eq!(routes(&lab), "/brief f1 0\n/changed f0 2\n/kept f0 0\n/new udp4://127.0.0.1:7000 0\n");
}

#[test]
fn sighup_reloads_all_of_the_file_or_nothing() {
    let lab = lab(1);
    lab.write("routes", "/old f0\n/same f0\n/cost f0 1\n/hidden f0\n");
    let mut nfx = forwarder(&lab, "");
    nfx.pipeline("add /mine f1\ndel /hidden\n");
    let before = routes(&lab);
    lab.write("routes", "/new f1\n/bad f9\n");
    nfx.process.signal(Signal::SIGHUP);
    nfx.process.wait_for_log("routes: line 2: unknown interface");
    assert_eq!(routes(&lab), before);
    lab.write("routes", "/new f1\n/same f0\n/cost f0 2\n/hidden f0\n");
    nfx.process.signal(Signal::SIGHUP);
    nfx.process.wait_for_log("3 change(s)");
    assert_eq!(routes(&lab), "/cost f0 2\n/mine f1 0\n/new f1 0\n/same f0 0\n");
}

#[test]
fn snapshots_keep_the_folder_small_and_lose_nothing() {
    let lab = lab(1);
    let (mut nfx, mut rng, mut model) = (forwarder(&lab, ""), fastrand::Rng::with_seed(1), BTreeMap::new());
    let (padding, mut commands) = ("x".repeat(2000), "del /p\n".to_string());
    for _ in 0..50_000 {
        let (prefix, cost) = (format!("/{}/{padding}", rng.u32(100..400)), rng.u8(..9));
        commands += &match model.remove(&prefix).filter(|_| cost < 3) {
            Some(_) => format!("del {prefix}\n"),
            None => model
                .entry(prefix.clone())
                .or_insert(format!("{prefix} f0 {cost}\n"))
                .replacen('/', "add /", 1),
        };
    }
    assert!(nfx.pipeline(&commands).iter().all(|reply| reply == "ok"));
    eventually("the first journal has been folded", || !lab.path(JOURNAL).exists());
    assert!(lab.path("nfx.state/routes.snapshot").metadata().unwrap().len() < 1 << 20);
    nfx.process.stop(Signal::SIGKILL);
    let _nfx = forwarder(&lab, "");
    assert!(routes(&lab) == model.into_values().collect::<String>());
}

/// Leaves a journal of two blocks, and returns it with the length of the first part.
fn two_blocks(lab: &Lab) -> (Vec<u8>, usize) {
    let mut nfx = forwarder(lab, "");
    nfx.ok("add /first f0");
    let length = lab.path(JOURNAL).metadata().unwrap().len();
    nfx.ok("add /second f0");
    (std::fs::read(lab.path(JOURNAL)).unwrap(), length as usize)
}

#[test]
fn a_torn_tail_is_dropped_with_a_warning() {
    let lab = lab(1);
    let (whole, first) = two_blocks(&lab);
    for torn in [
        whole[..first + 3].to_vec(),
        whole[..whole.len() - 1].to_vec(),
        [&whole[..first + 20], &[0; 4096]].concat(),
    ] {
        lab.write(JOURNAL, torn);
        let mut nfx = forwarder(&lab, "");
        assert!(nfx.process.log().contains("dropping a torn write"));
        nfx.ok("add /third f0");
        drop(nfx);
        let mut nfx = forwarder(&lab, "");
        assert_eq!(
            ["/first", "/second", "/third"].map(|uri| nfx.ok(&format!("lookup {uri}"))),
            ["f0", "-", "f0"]
        );
    }
}

#[test]
fn damage_and_newer_versions_are_refused_by_name_and_left_alone() {
    let lab = lab(1);
    let (whole, first) = two_blocks(&lab);
    for (at, cause) in [
        (0, "not a file of nfx's"),
        (8, "format version 3, from a newer nfx"),
        (14, "header is damaged"),
        (26, "damaged at byte 24"),
        (first - 1, "damaged at byte 24"),
    ] {
        let mut damaged = whole.clone();
        damaged[at] ^= 2;
        lab.write(JOURNAL, &damaged);
        let error = fail(&mut lab.nfx("run f0 f1"));
        assert!(error.contains("routes.journal.0 cannot be used") && error.contains(cause), "{error}");
        assert_eq!(std::fs::read(lab.path(JOURNAL)).unwrap(), damaged);
    }
    std::fs::rename(lab.path(JOURNAL), lab.path("nfx.state/routes.journal.1")).unwrap();
    assert!(fail(&mut lab.nfx("run f0 f1")).contains("routes.journal.0 is missing"));
}

/// These bytes were laid out from docs/operations.md, not by nfx. Every later release must read them.
#[test]
fn format_version_1_is_read() {
    let lab = lab(1);
    std::fs::create_dir(lab.path("nfx.state")).unwrap();
    let snapshot = "\
        6e66782d736e61700100000003000000000000005e19b2ca3d0000000000000067229d97015eefc60103000208016166\
        30070000000000000001030002080162663000000000000000000203001408017066314030323a37303a33313a30303a\
        30303a3030";
    let journal = "\
        6e66782d6a726e6c01000000030000000000000062b450880900000000000000e44122cae8a03a120303000208016266\
        3023000000000000002c91347cc6c3d6e00103001408016366314030323a30303a30303a30303a30303a303709000000\
        00000000";
    lab.write("nfx.state/routes.snapshot", hex::decode(snapshot).unwrap());
    lab.write("nfx.state/routes.journal.3", hex::decode(journal).unwrap());
    let _nfx = forwarder(&lab, "");
    assert_eq!(routes(&lab), "/a f0 7\n/c f1@02:00:00:00:00:07 9\n");
}

#[test]
fn a_route_whose_interface_is_absent_is_kept_and_reported() {
    let lab = lab(1);
    forwarder(&lab, "").pipeline("add /a f1\nadd /b f1\n");
    let mut nfx = lab.run(&format!("f0 {SMALL}"));
    assert!(nfx.process.log().contains("stored routes lead to f1"));
    assert_eq!(nfx.stats()["store"]["absent_interfaces"][0], "f1");
    let mut consumer = Neighbour::new("p0", "f0");
    consumer.send(&interest("/a/1"));
    assert!(consumer.hear().header.nack.is_some());
    nfx.ok("del /b f1");
    assert_eq!(routes(&lab), "/a f1 0 # the interface is down or absent\n");
    drop(nfx);
    let _nfx = lab.run(&format!("f1 f0 {SMALL}"));
    assert_eq!(routes(&lab), "/a f1 0\n");
}

#[test]
fn a_full_disk_refuses_updates_and_forwarding_goes_on() {
    let lab = lab(1);
    std::fs::create_dir(lab.path("nfx.state")).unwrap();
    let script = format!(
        "mount -t tmpfs -o size=64k none nfx.state && head -c 40000 /dev/zero >nfx.state/filler && exec {NFX} run f0 f1 --routes routes {SMALL}"
    );
    let mut nfx = lab.start("nfx", lab.command("nfx", "unshare").args(["--mount", "sh", "-c", &script]));
    let add = |number: usize| format!("add /{number}/{} f0", "x".repeat(1000));
    let added = (0..100).take_while(|&number| nfx.ask(&add(number)) == "ok").count();
    let replies = nfx.pipeline(&format!("del /p\n{}\nlookup /p\n", add(added)));
    assert!(
        replies[..2].iter().all(|reply| reply.contains("No space left on device"))
            && replies[2].starts_with("ok f1@"),
        "{replies:?}"
    );
    assert_eq!(nfx.stat("/fib/routes"), added as u64 + 1);
    let (mut consumer, mut producer) = neighbours();
    consumer.fetch(&mut producer, "/p/1", 1);
    let inside = format!("/proc/{}/root{}", nfx.process.id(), lab.path("nfx.state").display());
    std::fs::remove_file(format!("{inside}/filler")).unwrap();
    nfx.ok(&add(added));
    succeed(Command::new("cp").args(["-r", &inside]).arg(lab.path("copy.state")));
    drop(nfx);
    assert_eq!(lab.run_as("copy", &format!("f0 {SMALL}")).stat("/fib/routes"), added as u64 + 1);
}
