//! Configuration, privileges, and the ways to see what nfx does.

mod support;

use std::io::{Read, Write};

use support::*;

#[test]
fn flags_override_the_config_file_and_a_bad_key_is_an_error() {
    let lab = lab(1);
    lab.write("nfx.toml", "interfaces = ['f0', 'f1']\nroutes = 'routes'\nengine = 'nce'\npit-entries = 1000\ncache-mib = 1\nbusy-poll = false\n");
    let mut nfx = lab.run("--config nfx.toml --cache-mib 2");
    assert_eq!(
        ["/pit/capacity", "/cache/capacity_bytes", "/fib/routes"].map(|stat| nfx.stat(stat)),
        [1000, 2 << 20, 1]
    );
    assert_eq!(
        (&nfx.stats()["fib"]["engine"], &nfx.stats()["interfaces"][1]["name"]),
        (&"nce".into(), &"f1".into())
    );
    for (line, cause) in [
        ("worker = 2", "unknown key \"worker\""),
        ("workers = 0", "1..=64"),
        ("engine = ['nce']", "engine cannot be"),
        ("engine nce", "line 1"),
    ] {
        lab.write("bad.toml", line);
        let error = fail(&mut lab.nfx("run --config bad.toml"));
        assert!(error.contains("bad.toml") && error.contains(cause), "{error}");
    }
}

#[test]
fn no_thread_has_a_capability_in_effect_and_only_one_has_a_reserve() {
    for (options, user) in [("", "0"), ("--user nobody", "65534")] {
        let lab = lab(1);
        let (mut nfx, (mut consumer, mut producer)) =
            (forwarder(&lab, &format!("{options} --metrics 127.0.0.1:9363")), neighbours());
        nfx.ok("add /a f0");
        consumer.fetch(&mut producer, "/p/1", 1);
        let count = |line: &str| {
            let threads = std::fs::read_dir(format!("/proc/{}/task", nfx.process.id())).unwrap();
            threads
                .filter(|thread| {
                    !std::fs::read_to_string(thread.as_ref().unwrap().path().join("status"))
                        .unwrap()
                        .contains(line)
                })
                .count()
        };
        eventually("all threads have started", || count("CapPrm:\t0000000000000000") == 1);
        assert_eq!(
            [
                "CapEff:\t0000000000000000",
                "CapBnd:\t0000000000000000",
                "NoNewPrivs:\t1",
                &format!("Uid:\t{user}\t{user}\t{user}")
            ]
            .map(count),
            [0; 4]
        );
        assert_eq!(nfx.process.status("CapPrm"), "000000c000007000");
        assert!(nfx.stat("/interfaces/0/xdp/redirected") > 0);
    }
}

/// A copy of nfx that `nobody` can reach, run as that user.
fn as_nobody(lab: &Lab, arguments: &str) -> std::process::Command {
    succeed(lab.command("", "install").args([NFX, "own-nfx"]));
    succeed(lab.command("", "chmod").args(["777", "."]));
    let mut command = lab.command("nfx", "setpriv");
    command
        .args("--reuid 65534 --regid 65534 --clear-groups ./own-nfx".split(' '))
        .args(arguments.split(' '));
    command
}

#[test]
fn without_root_it_runs_with_no_interface_and_says_what_one_would_take() {
    let lab = lab(1);
    let error = fail(&mut as_nobody(&lab, "run f0"));
    assert!(error.contains("CAP_NET_ADMIN") && error.contains("sudo setcap"), "{error}");
    assert!(fail(&mut as_nobody(&lab, "doctor")).contains("check(s) failed"));
    let _nfx = lab.start("nfx", &mut as_nobody(&lab, &format!("run {SMALL}")));
    let [mut consumer, mut producer] = [(); 2].map(|()| App::connect_as(&lab.path("nfx.app"), 65534, &[]));
    producer.register("/a");
    consumer.fetch(&mut producer, "/a/1", 1);
    consumer.ok("cs/config", &Fields::default());
}

#[test]
fn the_doctor_names_the_command_that_mends() {
    let lab = lab(1);
    let report = succeed(&mut lab.nfx("doctor f0"));
    assert!(
        ["kernel", "capabilities", "locked memory", "hugepages", "f0 driver", "f0 queues"]
            .iter()
            .all(|check| report.contains(check)),
        "{report}"
    );
    let _nfx = lab.run(&format!("f1 {SMALL}"));
    ip("link set f0 mtu 9000");
    let output = lab.nfx("doctor f0 f1 --json").output().unwrap();
    let findings: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    let fixes: Vec<_> =
        findings.iter().filter(|finding| finding["level"] == "fail").map(|finding| &finding["fix"]).collect();
    assert_eq!(fixes, ["sudo ip link set f0 mtu 1500", "stop its owner, or `sudo ip link set f1 xdp off`"]);
    assert!(!output.status.success());
}

#[test]
fn metrics_are_served_only_when_asked_for() {
    let lab = lab(1);
    let listening = || succeed(lab.command("", "ss").arg("-Hlntu")).lines().count();
    let silent = forwarder(&lab, "");
    assert_eq!(listening(), 0);
    drop(silent);
    let (_nfx, (mut consumer, mut producer)) = (forwarder(&lab, "--metrics 127.0.0.1:9363"), neighbours());
    consumer.fetch(&mut producer, "/p/1", 1);
    let [_slow, mut scrape] = [(); 2].map(|()| std::net::TcpStream::connect("127.0.0.1:9363").unwrap());
    scrape.write_all(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n").unwrap();
    let mut page = String::new();
    scrape.read_to_string(&mut page).unwrap();
    let face = format!("nfx_face_data_in_total{{face=\"{}\"", via("f1", "p1"));
    for line in [
        "HTTP/1.1 200",
        "# TYPE nfx_fib_routes gauge\nnfx_fib_routes 1\n",
        "\nnfx_interests_in_total 1\n",
        "nfx_drops_total{reason=\"loop\"} 0",
        &face,
    ] {
        assert!(page.contains(line), "{line}: {page}");
    }
}

#[test]
fn dump_shows_live_frames_under_a_prefix_and_reads_back_what_it_writes() {
    let lab = lab(1);
    let (_nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    let mut dump =
        Process::start(&mut lab.nfx("dump /p/shown --count 6 --write out.pcap"), lab.path("dump.log"));
    dump.wait_for_log("showing frames");
    assert!(fail(&mut lab.nfx("dump")).contains("another connection is dumping"));
    consumer.fetch(&mut producer, "/p/other", 2000);
    consumer.fetch(&mut producer, "/p/shown/%1B%5B2J%0A", 2000);
    assert!(dump.wait().success());
    let text = succeed(&mut lab.nfx("dump --read out.pcap"));
    let words: Vec<_> =
        text.lines().map(|line| line.split(' ').skip(4).take(2).collect::<Vec<_>>().join(" ")).collect();
    let (asked, first, second) =
        ("Interest /p/shown/%1B%5B2J%0A", "fragment /p/shown/%1B%5B2J%0A", "fragment fragment=2/2");
    assert_eq!(words, [asked, asked, first, second, first, second]);
    assert_eq!(succeed(&mut lab.nfx("dump /p/other --read out.pcap")), "");
    assert!(fail(&mut lab.nfx("dump --read routes")).contains("neither a pcap nor a pcapng"));
}

#[test]
fn dump_reads_pcapng_with_packets_in_udp_and_across_tcp_segments() {
    use pcap_file::pcapng::blocks::{
        enhanced_packet::EnhancedPacketBlock, interface_description::InterfaceDescriptionBlock,
    };
    let lab = Lab::new(NFX);
    let mut file = pcap_file::pcapng::PcapNgWriter::new(Vec::new()).unwrap();
    file.write_pcapng_block(InterfaceDescriptionBlock::new(pcap_file::DataLink::RAW, 0)).unwrap();
    let (ip, stream) = (
        || etherparse::PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 9),
        [data("/b"), interest("/c")].concat(),
    );
    let mut packets = [(); 4].map(|()| Vec::new());
    ip().udp(9, 6363).write(&mut packets[0], &interest("/a")).unwrap();
    ip().udp(9, 53).write(&mut packets[1], &interest("/not-ndn")).unwrap();
    ip().tcp(6363, 9, 0, 0).write(&mut packets[2], &stream[..20]).unwrap();
    ip().tcp(6363, 9, 20, 0).write(&mut packets[3], &stream[20..]).unwrap();
    for packet in packets {
        let timestamp = std::time::Duration::from_nanos(2_500_000);
        file.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len: packet.len() as u32,
            data: packet.into(),
            options: Vec::new(),
        })
        .unwrap();
    }
    lab.write("in.pcapng", file.into_inner());
    let lines = succeed(&mut lab.nfx("dump --json --read in.pcapng"));
    let lines: Vec<serde_json::Value> =
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.iter().map(|line| &line["name"]).collect::<Vec<_>>(), ["/a", "/b", "/c"]);
    assert_eq!((&lines[0]["path"], &lines[0]["time"]), (&"192.0.2.1:9 > 192.0.2.2:6363".into(), &2.5.into()));
}
