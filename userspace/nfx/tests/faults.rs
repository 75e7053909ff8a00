//! Kills, links that come and go, floods, and a soak.

mod support;

use nfx_forward::Mac;
use nfx_forward::link::Fragmenter;
use nfx_wire::lp::NackReason;
use support::*;

#[test]
fn fifty_kills_with_no_pause_lose_no_route_that_got_its_ok() {
    let lab = lab(1);
    let (mut consumer, mut producer) = neighbours();
    for round in 0..50 {
        let mut nfx = forwarder(&lab, "");
        assert_eq!(nfx.stat("/fib/routes"), round + 1);
        nfx.ok(&format!("add /{round} {}", via("f1", "p1")));
        consumer.fetch(&mut producer, &format!("/{}/{round}", round / 2), 1);
    }
}

#[test]
fn a_link_that_is_down_is_passed_over_until_it_is_up() {
    let lab = lab(1);
    let (mut nfx, mut consumer) = (forwarder(&lab, ""), neighbours().0);
    for (end, round) in ["f1", "p1"].into_iter().zip(0..) {
        ip(&format!("link set {end} down"));
        eventually("nfx sees it", || nfx.stats()["interfaces_down"][0] == "f1");
        consumer.send(&interest(&format!("/p/{round}")));
        assert_eq!(consumer.hear().header.nack, Some(NackReason::NoRoute));
        ip(&format!("link set {end} up"));
        eventually("nfx sees it", || nfx.stats()["interfaces_down"][0].is_null());
        consumer.fetch(&mut neighbours().1, &format!("/p/{round}"), 1);
    }
}

#[test]
fn an_interface_that_is_deleted_and_made_again_is_taken_again() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "--workers 2 --user nobody");
    let before = nfx.process.status("RssShmem");
    for (port, round) in [0, 1, 0, 1, 0, 1].into_iter().zip(0..) {
        let (near, far) = (format!("f{port}"), format!("p{port}"));
        ip(&format!("link del {near}"));
        eventually("the other is still served", || nfx.stats()["interfaces"].as_array().unwrap().len() == 1);
        lab.veth(&near, &far, 1);
        eventually("it is back", || nfx.stats()["interfaces_down"][0].is_null());
        let (mut consumer, mut producer) = neighbours();
        consumer.fetch(&mut producer, &format!("/p/{round}"), 3000);
        consumer.send(&interest("/p/0"));
        assert_eq!(consumer.hear().packet, data_with("/p/0", &[7; 3000], 0), "the cache is kept");
    }
    assert_eq!(nfx.process.status("RssShmem"), before, "old UMEMs must be unmapped");
}

#[test]
fn it_runs_without_any_hugepages() {
    let lab = lab(1);
    // The pool cannot be emptied for one process, so this needs a machine that has none reserved.
    let reserved = std::fs::read_to_string("/proc/sys/vm/nr_hugepages").unwrap().trim() != "0";
    lab.write("never", "always madvise [never]\n");
    let script = format!(
        "mount --bind never /sys/kernel/mm/transparent_hugepage/enabled && exec {NFX} run f0 f1 --routes routes {SMALL}"
    );
    let mut nfx = lab.start("nfx", lab.command("nfx", "unshare").args(["--mount", "sh", "-c", &script]));
    let (mut consumer, mut producer) = neighbours();
    consumer.fetch(&mut producer, "/p/1", 1);
    let pages = nfx.stats()["fib"]["pages"].clone();
    assert!(pages == "plain" || (reserved && pages == "hugetlb"), "{pages}");
}

#[test]
fn floods_of_addresses_and_of_unfinished_fragments_take_no_memory() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    let (mut flooder, mut fragmenter, large) =
        (Neighbour::new("p0", "f0"), Fragmenter::new(1), data_with("/p/x", &[0; 3000], 0));
    let before = nfx.process.resident_kib();
    for number in 0..40_000u32 {
        let [_, a, b, c] = number.to_be_bytes();
        flooder.from = Mac([2, 0xff, 0, a, b, c]);
        flooder.send(&fragments(&mut fragmenter, &large)[0]);
        flooder.send(&data("/p/unasked"));
        if number % 500 == 0 {
            eventually("nfx has caught up", || {
                nfx.stat("/counters/data_in") + nfx.stat("/interfaces/0/ring_drops/no_frame") > number.into()
            });
        }
    }
    // Opened any earlier, their sockets would be full of the flood.
    let (mut consumer, mut producer) = neighbours();
    consumer.fetch(&mut producer, "/p/1", 8000);
    assert!(
        nfx.stat("/drops/incomplete_packet") > 30_000
            && nfx.stats()["faces"].as_array().unwrap().len() <= 4097
    );
    assert!(nfx.process.resident_kib() < before + 32_000);
}

/// NFX_SOAK_SECONDS makes each of the six rounds longer.
#[test]
fn memory_stays_flat_under_traffic_and_route_churn() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "--workers 2");
    let seconds = std::env::var("NFX_SOAK_SECONDS").unwrap_or("1".into());
    let mut next = 0;
    let rounds = [(); 6].map(|()| {
        let command = format!(
            "pktgen --consume {} --produce p1 --prefix /p --payload 3000 --duration {seconds}",
            via("p0", "f0")
        );
        let mut traffic = Process::start(&mut lab.nfx(&command), lab.path("traffic.log"));
        while !traffic.log().contains("unexpected") {
            assert!(!traffic.log().contains("nfx:"), "the generator has failed");
            let churn = (next..next + 5000).map(|number| {
                format!(
                    "add /c/{}/{} f0\ndel /c/{}/{number}\n",
                    (number + 20_000) % 50,
                    number + 20_000,
                    number % 50
                )
            });
            nfx.pipeline(&churn.collect::<String>());
            next += 5000;
        }
        assert!(traffic.wait().success() && traffic.log().contains(" 0 unexpected"), "{}", traffic.log());
        // A snapshot takes memory while it is written, which under load can last for several rounds.
        eventually("no snapshot is being written", || {
            nfx.process.of_threads("comm").all(|name| name.trim() != "nfx-snapshot")
        });
        nfx.process.resident_kib()
    });
    let least = |rounds: &[u64]| *rounds.iter().min().unwrap();
    assert!(
        least(&rounds[3..]) < rounds[..3].iter().max().unwrap() + 8_000,
        "KiB after each round: {rounds:?}"
    );
    assert_eq!(nfx.stat("/fib/routes"), 20_001);
}
