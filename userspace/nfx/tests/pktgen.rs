//! The packet generator.

mod support;

use nfx_wire::Interest;
use nfx_wire::lp::NackReason;
use serde_json::Value;
use support::*;

#[test]
fn a_fixed_rate_from_a_route_file_is_answered_in_full() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    lab.write("names", "/p/a x\n/p/b x\n");
    let report = pktgen(
        &lab,
        "--routes names --zipf 1 --rate 2000 --count 600 --payload 8000 --sign --lifetime 10000",
    );
    assert_eq!([&report["interests"], &report["data"], &report["produced"]], [600; 3]);
    assert!(
        report["seconds"].as_f64().unwrap() > 0.29 && report["latency_us"]["p50"].as_f64().unwrap() > 0.0
    );
    assert_eq!((report["loss"].as_f64(), nfx.stat("/counters/reassembled")), (Some(0.0), 600));
}

#[test]
fn only_data_with_the_right_name_counts() {
    let lab = lab(1);
    let mut far = Neighbour::new("f0", "p0");
    let mut generator = Process::start(
        &mut lab.nfx("pktgen --consume p0 --count 4 --lifetime 2000 --json --log error"),
        lab.path("out"),
    );
    let asked = [(); 4].map(|()| far.hear().packet);
    let uris = asked.each_ref().map(|packet| Interest::parse(packet).unwrap().name().to_string());
    let wrong = uris[2].replace("pktgen", "other");
    [data(&uris[0]), data(&uris[0]), nack(&asked[1], NackReason::NoRoute), data(&wrong), data(&uris[3])]
        .iter()
        .for_each(|packet| far.send(packet));
    assert!(generator.wait().success());
    let log = generator.log();
    let report: Value = serde_json::from_str(&log[log.find('{').unwrap()..]).unwrap();
    assert_eq!(
        ["data", "nacks", "timeouts", "unexpected"].map(|field| report[field].as_u64().unwrap()),
        [2, 1, 1, 2]
    );
    assert!(log.contains("Interests/s") && report["loss"] == 0.5);
}

#[test]
fn the_search_ends_with_a_rate_that_held() {
    let lab = lab(1);
    let _nfx = forwarder(&lab, "");
    let report = pktgen(&lab, "--prefix /p --search --duration 0.2 --lifetime 200");
    assert!(report["loss"] == 0.0 && report["data"].as_u64().unwrap() > 0);
}

#[test]
fn tcpreplay_replays_the_capture() {
    let lab = lab(1);
    let (_nfx, (_, mut producer)) = (forwarder(&lab, ""), neighbours());
    succeed(&mut lab.nfx(&format!(
        "pktgen --consume {} --prefix /p --count 500 --rate 5000 --pcap out.pcap",
        via("p0", "f0")
    )));
    succeed(lab.command("", "tcpreplay").args(["--intf1", "p0", "out.pcap"]));
    for number in 0..500 {
        let name = Interest::parse(&producer.hear().packet).unwrap().name().to_string();
        assert!(name.starts_with("/p/") && name.ends_with(&format!("/seg={number}")), "{name}");
    }
}
