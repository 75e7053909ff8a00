//! The application socket, and UDP and TCP faces.

mod support;

use std::io::Read;

use nfx_wire::lp::NackReason;
use support::*;

#[test]
fn applications_and_neighbours_reach_each_other() {
    for options in ["", "--engine dual-patricia --workers 3"] {
        let lab = lab(1);
        let (_nfx, (mut consumer, mut producer)) = (forwarder(&lab, options), neighbours());
        let mut app = lab.app("nfx");
        app.register("/app");
        let (inward, outward) = (data_with("/p/1", &[1; 8000], 0), data_with("/app/1", &[2; 8000], 0));
        app.send(&interest("/p/1"));
        producer.hear();
        producer.send(&inward);
        assert_eq!(app.hear().packet, inward);
        consumer.send(&interest("/app/1"));
        app.hear();
        app.send(&outward);
        assert_eq!(consumer.hear().packet, outward);
        app.send(&interest("/p/2"));
        let refused = nack(&producer.hear().packet, NackReason::Unspecified);
        producer.send(&refused);
        assert_eq!(app.hear().header.nack, Some(NackReason::NoRoute), "an application always gets a reason");
    }
}

#[test]
fn local_fields_work_only_where_a_face_enables_them() {
    let lab = Lab::new(NFX);
    let mut nfx = lab.run(SMALL);
    let [mut consumer, mut routed, mut chosen] = [(); 3].map(|()| lab.app("nfx"));
    let (asker, _, target) = (consumer.register("/c"), routed.register("/a"), chosen.register("/b"));
    let steered = |uri| wrapped(&interest(uri), |header| header.next_hop_face = target);
    consumer.send(&steered("/a/1"));
    consumer.send(&interest("/a/2"));
    let heard = routed.hear();
    assert_eq!(
        (parse_interest(&heard.packet).name().to_string(), heard.header.incoming_face),
        ("/a/2".into(), 0)
    );
    assert_eq!(nfx.stat("/drops/bad_link_packet"), 1);
    [&mut consumer, &mut chosen]
        .into_iter()
        .for_each(|app| _ = app.ok("faces/update", &Fields::default().and(108, 1).and(112, 1)));
    consumer.send(&steered("/a/3"));
    assert_eq!(chosen.hear().header.incoming_face, asker);
}

#[test]
fn a_stuck_application_gets_marks_then_loses_packets_and_holds_up_nobody() {
    let lab = Lab::new(NFX);
    let mut nfx = lab.run(SMALL);
    let [mut stuck, mut consumer, mut producer] = [(); 3].map(|()| lab.app("nfx"));
    producer.register("/a");
    consumer.fetch(&mut producer, "/a/large", 8000);
    for round in 0..30 {
        (0..50).for_each(|_| stuck.send(&interest("/a/large")));
        consumer.fetch(&mut producer, &format!("/a/{round}"), 1);
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    eventually("its queue overflows", || nfx.stat("/drops/send_queue_full") > 0);
    assert!((0..1000).any(|_| stuck.hear().header.congestion_mark));
}

#[test]
fn a_stream_may_split_packets_anywhere_but_not_send_junk() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(SMALL);
    let (mut consumer, mut producer) = (lab.app("nfx"), lab.app("nfx"));
    producer.register("/a");
    let requests = [interest("/a/1"), interest("/a/2")];
    requests.concat().iter().for_each(|&byte| consumer.send(&[byte]));
    assert_eq!([producer.hear().packet, producer.hear().packet], requests);
    consumer.send(b"\x06\xfe\x01\x00\x00\x00");
    assert_eq!(consumer.stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_live_application_socket_is_kept_and_a_stale_one_replaced() {
    let lab = Lab::new(NFX);
    let other = std::os::unix::net::UnixListener::bind(lab.path("nfx.app")).unwrap();
    assert!(fail(&mut lab.nfx("run")).contains("--app-socket: cannot listen"));
    drop(other);
    // A process that another test has just forked may still hold the socket.
    eventually("the socket is stale", || {
        std::os::unix::net::UnixStream::connect(lab.path("nfx.app")).is_err()
    });
    let _nfx = lab.run(SMALL);
    lab.app("nfx").register("/a");
}

#[test]
fn two_forwarders_join_by_udp_and_tcp_over_both_ip_versions() {
    let lab = Lab::new(NFX);
    let uris = ["udp://127.0.0.1:6363", "udp://[::1]:6363", "tcp://127.0.0.1:6363", "tcp://[::1]:6363"];
    let _far = lab.run_as("far", &format!("{SMALL} --listen {}", uris.join(" --listen ")));
    let mut near = lab.run_as("near", SMALL);
    let (mut consumer, mut producer) = (lab.app("near"), lab.app("far"));
    producer.register("/");
    assert_eq!(ip("-brief link").lines().count(), 1);
    assert_eq!(
        succeed(lab.command("", "ss").arg("-Hlntu")).lines().count(),
        4,
        "only what --listen names is open"
    );
    for (number, uri) in uris.iter().enumerate() {
        let canonical = uri.replace("://", if uri.contains('[') { "6://" } else { "4://" });
        consumer.ok("faces/create", &Fields::default().with(114, &canonical));
        near.ok(&format!("add /{number} {uri}"));
        assert_eq!(near.ok(&format!("lookup /{number}")), canonical);
        [1, 8700]
            .into_iter()
            .for_each(|size| consumer.fetch(&mut producer, &format!("/{number}/{size}"), size));
    }
}

#[test]
fn a_udp_face_fragments_to_its_mtu_and_never_pads() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(&format!("{SMALL} --listen udp://127.0.0.1:6363"));
    let (mut app, socket, mut datagram) =
        (lab.app("nfx"), std::net::UdpSocket::bind("127.0.0.1:7000").unwrap(), [0; 9000]);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    app.register("/a");
    app.ok("faces/create", &Fields::default().with(114, "udp4://127.0.0.1:7000").and(137, 1000));
    let (request, answer) = (interest("/b"), data_with("/a", &[1; 2500], 0));
    socket.send_to(&request, "127.0.0.1:6363").unwrap();
    assert_eq!(socket.recv(&mut datagram).unwrap(), nack(&request, NackReason::NoRoute).len());
    socket.send_to(&interest("/a"), "127.0.0.1:6363").unwrap();
    app.hear();
    app.send(&answer);
    let parts = [(); 3].map(|()| {
        let length = socket.recv(&mut datagram[..1000]).unwrap();
        nfx_wire::lp::Packet::parse(&datagram[..length]).unwrap().payload.to_vec()
    });
    assert_eq!(parts.concat(), answer);
}

#[test]
fn a_udp_neighbour_that_asks_again_is_paced_and_gets_everything_in_order() {
    let lab = Lab::new(NFX);
    let mut nfx = lab.run(&format!("{SMALL} --listen udp://127.0.0.1:6363"));
    let (mut app, socket) = (lab.app("nfx"), std::net::UdpSocket::bind("127.0.0.1:7000").unwrap());
    socket.connect("127.0.0.1:6363").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBufForce, &(8 << 20)).unwrap();
    let hear = || {
        let mut datagram = [0; 9000];
        let length = socket.recv(&mut datagram).unwrap();
        nfx_wire::lp::Packet::parse(&datagram[..length]).unwrap().payload.to_vec()
    };
    app.register("/a");
    let names: Vec<_> = (0..50).map(|segment| format!("/a/{segment}")).collect();
    let answers: Vec<_> = names.iter().map(|name| data_with(name, &[1; 8000], 0)).collect();
    for (name, answer) in names.iter().zip(&answers) {
        socket.send(&interest(name)).unwrap();
        app.hear();
        app.send(answer);
        assert_eq!(&hear(), answer);
    }
    // Nothing but the pacer's own timer wakes the gateway for the end of this burst.
    let start = std::time::Instant::now();
    names.iter().for_each(|name| _ = socket.send(&interest(name)).unwrap());
    answers.iter().for_each(|answer| assert_eq!(&hear(), answer));
    assert!(start.elapsed().as_millis() >= 10, "400 kB take longer than this at 200 Mbit/s");
    assert_eq!(nfx.stat("/drops/send_queue_full"), 0);
}

#[test]
fn a_tcp_face_reconnects_and_keeps_its_routes() {
    let lab = Lab::new(NFX);
    let mut nfx = lab.run(SMALL);
    nfx.ok("add /far tcp://127.0.0.1:7000");
    let (listener, mut consumer) = (std::net::TcpListener::bind("127.0.0.1:7000").unwrap(), lab.app("nfx"));
    for round in 0..3 {
        let mut far = App::new(listener.accept().unwrap().0);
        // Once nfx answers on the connection, it has also seen that it is up.
        far.send(&interest("/nowhere"));
        far.hear();
        consumer.fetch(&mut far, &format!("/far/{round}"), 1);
    }
}

#[test]
fn python_ndn_applications_exchange_segments_across_two_routers() {
    let lab = Lab::new(NFX);
    lab.veth("a0", "b0", 1);
    let (mut near, _far) =
        (lab.run_as("near", &format!("a0 {SMALL}")), lab.run_as("far", &format!("b0 {SMALL}")));
    near.ok(&format!("add /film {}", via("a0", "b0")));
    let python = |instance: &str, role: &str| {
        let mut command = lab.command(instance, std::env::var("NFX_PYTHON").unwrap_or("python3".into()));
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/segments.py")).arg(role);
        command
    };
    let mut producer = Process::start(&mut python("far", "produce"), lab.path("producer.log"));
    producer.wait_for_log("registered");
    assert_eq!(succeed(&mut python("near", "consume")), "200 segments of 8000 bytes are right\n");
    assert_eq!(near.stat("/counters/reassembled"), 200);
}
