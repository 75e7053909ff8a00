//! Real frames through XDP and AF_XDP on veth.

mod support;

use nfx_forward::Mac;
use nfx_wire::lp::NackReason;
use support::*;

#[test]
fn every_engine_forwards_with_any_number_of_workers_and_queues() {
    for (options, queues) in
        [("", 1), ("--engine dual-patricia --workers 2", 4), ("--engine nce --workers 5 --busy-poll", 2)]
    {
        let lab = lab(queues);
        let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, options), neighbours());
        (0..60).for_each(|number| {
            consumer.fetch(&mut producer, &format!("/p/{number}"), [0, 1400, 8000][number % 3])
        });
        consumer.send(&with_token(&prefix_interest("/p/2"), b"token"));
        let heard = consumer.hear();
        assert_eq!((heard.to, heard.header.token.as_bytes()), (mac("p0"), &b"token"[..]));
        assert_eq!(heard.packet, data_with("/p/2", &[7; 8000], 0));
        assert_eq!((nfx.stat("/interfaces/0/queues"), nfx.stat("/counters/cache_hits")), (queues.into(), 1));
        assert!(nfx.process.log().contains("f0: native XDP, copy mode"));
    }
}

#[test]
fn a_link_header_can_grow_and_shrink_in_place() {
    let lab = lab(1);
    let (_nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    // The sizes pass the point at which the token no longer fits the MTU.
    for size in (1400..1450).step_by(5) {
        let (request, answer) =
            (interest(&format!("/p/{size}")), data_with(&format!("/p/{size}"), &vec![1; size], 0));
        consumer.send(&with_token(&request, &[9; 32]));
        assert_eq!(producer.hear().packet, request);
        producer.send(&answer);
        let heard = consumer.hear();
        assert_eq!((heard.packet, heard.header.token.as_bytes()), (answer, &[9; 32][..]));
    }
}

#[test]
fn the_multicast_group_is_joined_and_is_a_face_of_its_own() {
    let lab = lab(1);
    let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    assert!(ip("maddr show f0").contains(&Mac::GROUP.to_string()));
    nfx.ok("add /lan f1");
    consumer.to = Mac::GROUP;
    consumer.send(&interest("/nowhere"));
    consumer.send(&interest("/lan/1"));
    assert_eq!(producer.hear().to, Mac::GROUP);
    producer.send(&data("/lan/1"));
    let heard = consumer.hear();
    assert_eq!((heard.to, heard.packet), (Mac::GROUP, data("/lan/1")), "no Nack comes first");
    consumer.to = mac("else");
    consumer.send(&interest("/lan/2"));
    eventually("the frame is dropped", || nfx.stat("/drops/not_for_us") == 1);
}

#[test]
fn other_traffic_reaches_the_kernel() {
    let lab = lab(1);
    ip("address add 192.0.2.1/24 dev f0");
    let (mut nfx, (mut neighbour, _)) = (forwarder(&lab, ""), neighbours());
    let request =
        [&[0, 1, 8, 0, 6, 4, 0, 1][..], &mac("p0").0, &[192, 0, 2, 2], &[0; 6], &[192, 0, 2, 1]].concat();
    neighbour.send_frame([8, 6], &request);
    assert_eq!(neighbour.frame([8, 6], PATIENCE).unwrap()[21], 2, "an ARP reply");
    assert!(nfx.stat("/interfaces/0/xdp/passed") > 0);
    assert_eq!(nfx.stat("/interfaces/0/xdp/redirected"), 0);
}

#[test]
fn an_update_holds_for_the_next_packet() {
    let lab = lab(1);
    let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, "--workers 2"), neighbours());
    for number in 0..200 {
        nfx.ok(&format!("add /live {}", via("f1", "p1")));
        consumer.fetch(&mut producer, &format!("/live/{number}"), 1);
        nfx.ok("del /live");
        consumer.send(&interest(&format!("/live/{number}/x")));
        assert_eq!(consumer.hear().header.nack, Some(NackReason::NoRoute));
    }
}

#[test]
fn without_native_xdp_the_generic_path_is_used() {
    let lab = lab(1);
    // veth refuses native XDP when its peer can send frames larger than a page.
    ip("link set p0 mtu 9000");
    let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    consumer.fetch(&mut producer, "/p/1", 8000);
    let modes = [0, 1].map(|port| nfx.stats()["interfaces"][port]["xdp_mode"].clone());
    assert_eq!(modes, ["generic", "native"]);
}

#[test]
fn no_frame_is_lost_after_ten_times_the_pool() {
    for workers in [1, 3] {
        let lab = lab(1);
        let mut nfx = forwarder(&lab, &format!("--workers {workers}"));
        // Dropped ones among them: no route, a next hop that never answers and so fills the PIT, a scope violation.
        nfx.ok(&format!("add /silent {}", via("f1", "gone")));
        lab.write("names", "/p/a x\n/p/b x\n/nowhere x\n/silent x\n/localhost/x x\n");
        let total = nfx.stat("/frames/total");
        while nfx.stat("/interfaces/0/xdp/redirected") < 10 * total {
            pktgen(&lab, "--routes names --payload 3000 --window 2000 --lifetime 20 --count 100000");
        }
        let mut junk = Neighbour::new("p0", "f0");
        (0..1000).for_each(|_| junk.send(b"\x05\x01\x07"));
        assert!(["no_route", "scope"].iter().all(|reason| nfx.stat(&format!("/drops/{reason}")) > 1000));
        eventually("every frame is free or waits for a packet", || {
            let frames = &nfx.stats()["frames"];
            frames["free"].as_u64().unwrap() + frames["receiving"].as_u64().unwrap() == total
        });
        let report = pktgen(&lab, "--prefix /p --window 32 --count 20000 --lifetime 10000");
        assert_eq!((&report["data"], &report["unexpected"]), (&20000.into(), &0.into()));
    }
}

#[test]
fn a_compressed_fib_forwards_and_lists_the_routes_as_given() {
    for engine in ["patricia", "dual-patricia", "nce"] {
        let lab = lab(1);
        let (mut nfx, (mut consumer, mut producer)) =
            (forwarder(&lab, &format!("--engine {engine} --compress consert")), neighbours());
        nfx.pipeline(
            &(0..100).map(|number| format!("add /p/{number} {}\n", via("f1", "p1"))).collect::<String>(),
        );
        assert_eq!(succeed(&mut lab.nfx("route list")).lines().count(), 101);
        assert!(nfx.stats()["fib"]["compression"].is_object() && nfx.stat("/fib/routes") == 101);
        nfx.ok("del /p");
        consumer.fetch(&mut producer, "/p/7/x", 1);
        assert!(fail(&mut lab.nfx("run --compress namefilter")).contains("misroute"));
    }
}
