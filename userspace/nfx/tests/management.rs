//! NFD's management protocol. The numbers are its TLV types and status codes.

mod support;

use nfx_wire::lp::NackReason;
use nfx_wire::{Data, Name};
use support::*;

const NOBODY: u32 = 65534;

fn uri_of(entry: &Fields) -> String {
    Name::parse(entry.get(7)).unwrap().to_string()
}

/// Each prefix of the FIB with its (face, cost) pairs.
fn fib(app: &mut App) -> Vec<(String, Vec<(u64, u64)>)> {
    let hops = |entry: &Fields| entry.all(129).iter().map(|hop| (hop.number(105), hop.number(106))).collect();
    let mut entries: Vec<_> =
        app.dataset("fib/list").all(128).iter().map(|entry| (uri_of(entry), hops(entry))).collect();
    entries.sort();
    entries
}

#[test]
fn registered_routes_inherit_expire_and_leave_with_their_face() {
    let lab = Lab::new(NFX);
    let mut nfx = lab.run(SMALL);
    let (mut first, mut second) = (lab.app("nfx"), lab.app("nfx"));
    let reply = first.ok("rib/register", &Fields::named("/a").and(106, 5));
    assert_eq!((reply.kinds(), reply.number(108)), (vec![7, 105, 111, 106, 108], 1));
    let (one, two) = (reply.number(105), second.register("/a/b"));
    second.ok("rib/register", &Fields::named("/a/c").and(108, 2).and(111, 128));
    let expected = [("/a", vec![(one, 5)]), ("/a/b", vec![(two, 0), (one, 5)]), ("/a/c", vec![(two, 0)])];
    assert_eq!(fib(&mut first), expected.map(|(uri, hops)| (uri.to_string(), hops)));
    assert_eq!(second.ok("rib/unregister", &Fields::named("/a/c").and(111, 128)).kinds(), [7, 105, 111]);
    assert_eq!(second.ok("rib/register", &Fields::named("/brief").and(109, 300)).number(109), 300);
    drop(first);
    eventually("only one route is left", || fib(&mut second) == [("/a/b".to_string(), vec![(two, 0)])]);
    assert_eq!(second.dataset("rib/list").all(128)[0].all(129)[0].kinds(), [105, 111, 106, 108]);
    assert_eq!(second.command("rib/register", &Fields::named("/x").and(105, one)).0, 410);
    assert!(nfx.ok("list").contains(r#""origin":0"#));
}

#[test]
fn plain_routes_are_listed_as_static_and_can_be_removed() {
    let lab = lab(1);
    let (mut nfx, mut app) = (forwarder(&lab, ""), lab.app("nfx"));
    let route = app.dataset("rib/list").all(128)[0].all(129).remove(0);
    let (own, face) = (app.register("/"), route.number(105));
    assert_eq!(fib(&mut app)[1], ("/p".into(), vec![(face, 0)]), "a plain route inherits nothing");
    assert_eq!(app.ok("fib/add-nexthop", &Fields::named("/p").and(106, 3)).kinds(), [7, 105, 106]);
    app.ok("rib/unregister", &Fields::named("/p").and(105, face).and(111, route.number(111)));
    assert_eq!((fib(&mut app)[1].1.clone(), app.dataset("rib/list").all(128).len()), (vec![(own, 3)], 1));
    assert_eq!(app.ok("fib/remove-nexthop", &Fields::named("/p")).kinds(), [7, 105]);
    assert_eq!(nfx.stat("/fib/routes"), 1);
}

#[test]
fn a_dataset_is_one_snapshot_whatever_happens_between_its_segments() {
    let lab = lab(1);
    let (mut nfx, mut app) = (forwarder(&lab, ""), lab.app("nfx"));
    nfx.pipeline(&(0..5000).map(|number| format!("add /n/{number} f0\n")).collect::<String>());
    let mut deleted = 0..;
    let dataset = app.dataset_with("/localhost/nfd/rib/list", || {
        _ = nfx.ok(&format!("del /n/{}", deleted.next().unwrap()))
    });
    assert_eq!(dataset.all(128).len(), 5001);
    assert!(deleted.start > 10);
    assert_eq!(app.dataset("rib/list").all(128).len(), 5001 - deleted.start);
}

#[test]
fn faces_are_created_listed_updated_and_destroyed_with_their_events() {
    let lab = lab(1);
    let _nfx = forwarder(&lab, "--listen udp://127.0.0.1:6363");
    let (mut app, mut watcher) = (lab.app("nfx"), lab.app("nfx"));
    watcher.send(&prefix_interest("/localhost/nfd/faces/events"));
    watcher.dataset("status/general");
    let udp = Fields::default().with(114, "udp4://127.0.0.1:7000");
    let created = app.ok("faces/create", &udp);
    assert_eq!(
        (created.kinds(), created.text(129)),
        (vec![105, 114, 129, 108, 133, 135, 136, 137], "udp4://127.0.0.1:6363")
    );
    assert_eq!(app.command("faces/create", &udp), (409, created.clone()));
    let face = Fields::default().and(105, created.number(105));
    assert_eq!(app.ok("faces/update", &face.clone().and(137, 1400).and(133, 2)).number(137), 1400);
    assert_eq!(app.command("faces/update", &face.clone().and(108, 1).and(112, 1)).0, 406);
    let query = management_uri("faces/query", 150, &Fields::default().with(131, "udp4"));
    let status = app.dataset_with(&query, || ()).all(128);
    assert_eq!((status.len(), status[0].number(133)), (1, 2));
    assert_eq!(
        status[0].kinds(),
        [105, 114, 129, 132, 133, 134, 135, 136, 137, 144, 145, 151, 146, 147, 152, 148, 149, 108]
    );
    app.ok("rib/register", &Fields::named("/far").and(105, created.number(105)));
    app.ok("faces/destroy", &face);
    assert_eq!((fib(&mut app).len(), app.dataset("faces/list").all(128).len()), (1, 4));
    for kind in [1, 2] {
        let wire = watcher.hear().packet;
        let data = Data::parse(&wire).unwrap();
        let event = Fields::parse(data.content()).all(192).remove(0);
        assert_eq!((event.number(193), event.number(105)), (kind, created.number(105)));
        watcher.send(&interest(&format!(
            "/localhost/nfd/faces/events/seq={}",
            data.name().components().last().unwrap().number().unwrap() + 1
        )));
    }
    let ether = Fields::default().with(114, format!("ether://[{}]", mac("p0"))).with(129, "dev://f0");
    assert_eq!(app.ok("faces/create", &ether).number(137), 1500);
    assert_eq!(app.command("faces/create", &Fields::default().with(114, "tcp4://127.0.0.1:7000")).0, 504);
    assert_eq!(app.dataset("faces/channels").all(130)[0].text(129), "udp4://127.0.0.1:6363");
}

#[test]
fn strategies_are_chosen_by_prefix() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(SMALL);
    let [mut consumer, mut first, mut second] = [(); 3].map(|()| lab.app("nfx"));
    [&mut first, &mut second].into_iter().for_each(|app| _ = app.register("/a"));
    let choice = |strategy: &str| {
        Fields::named("/a").with(107, Fields::named(&format!("/localhost/nfd/strategy/{strategy}")).encode())
    };
    assert_eq!(consumer.command("strategy-choice/set", &choice("other")).0, 404);
    assert_eq!(consumer.ok("strategy-choice/set", &choice("multicast")), choice("multicast/v=5"));
    assert_eq!(consumer.dataset("strategy-choice/list").all(128)[1], choice("multicast/v=5"));
    consumer.fetch(&mut first, "/a/1", 1);
    assert_eq!(parse_interest(&second.hear().packet).name().to_string(), "/a/1");
    consumer.ok("strategy-choice/unset", &Fields::named("/a"));
    assert_eq!(consumer.dataset("strategy-choice/list").all(128).len(), 1);
    assert_eq!(consumer.command("strategy-choice/unset", &Fields::named("/")).0, 400);
}

#[test]
fn the_cache_is_shown_configured_and_erased() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(&format!("{SMALL} --workers 3"));
    let (mut consumer, mut producer) = (lab.app("nfx"), lab.app("nfx"));
    producer.register("/a");
    (0..30).for_each(|number| consumer.fetch(&mut producer, &format!("/a/{}/{number}", number % 2), 1));
    assert_eq!(consumer.ok("cs/erase", &Fields::named("/a/0").and(132, 4)).number(132), 4);
    assert_eq!(consumer.ok("cs/erase", &Fields::named("/a/0")).number(132), 11);
    consumer.fetch(&mut producer, "/a/0/0", 1);
    assert_eq!(consumer.dataset("cs/info").all(128)[0].kinds(), [131, 108, 135, 129, 130]);
    let reply = consumer.ok("cs/config", &Fields::default().and(131, 0).and(108, 0).and(112, 1));
    assert_eq!((reply.number(131), reply.number(108)), (0, 2));
    eventually("the cache is empty", || consumer.dataset("status/general").number(135) == 0);
}

#[test]
fn bad_requests_get_a_prompt_error() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(SMALL);
    let mut app = lab.app("nfx");
    for (verb, code) in [
        ("rib/announce", 501),
        ("other/list", 501),
        ("rib/register", 400),
        ("faces/create", 400),
        ("faces/query", 400),
    ] {
        assert_eq!(app.command(verb, &Fields::default()).0, code, "{verb}");
    }
}

#[test]
fn peer_credentials_decide_who_may_do_what() {
    let lab = Lab::new(NFX);
    let _nfx = lab.run(&format!("{SMALL} --group 4242"));
    let [mut user, mut member] =
        [&[][..], &[7, 4242]].map(|groups| App::connect_as(&lab.path("nfx.app"), NOBODY, groups));
    let (own, other) = (user.register("/mine"), member.register("/theirs"));
    assert_eq!(user.dataset("faces/list").all(128).len(), 2);
    let foreign = Fields::named("/theirs").and(105, other);
    for verb in [
        "rib/register",
        "rib/unregister",
        "fib/add-nexthop",
        "fib/remove-nexthop",
        "faces/create",
        "faces/update",
        "faces/destroy",
        "strategy-choice/set",
        "strategy-choice/unset",
        "cs/config",
        "cs/erase",
    ] {
        assert_eq!(user.command(verb, &foreign).0, 403, "{verb}");
    }
    user.ok("rib/unregister", &Fields::named("/mine").and(105, own));
    member.ok("rib/register", &Fields::named("/given").and(105, own));
    assert_eq!(fib(&mut user).len(), 2);
}

#[test]
fn nothing_from_the_network_can_manage() {
    let lab = lab(1);
    let (mut nfx, (mut neighbour, _)) =
        (forwarder(&lab, "--listen tcp://127.0.0.1:6363 --listen udp://127.0.0.1:6363"), neighbours());
    let request = interest(&management_uri("rib/register", 104, &Fields::named("/taken")));
    neighbour.send(&request);
    let mut tcp = App::new(std::net::TcpStream::connect("127.0.0.1:6363").unwrap());
    tcp.send(&request);
    std::net::UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&request, "127.0.0.1:6363").unwrap();
    eventually("all three are dropped", || nfx.stat("/drops/scope") == 3);
    tcp.send(&interest(
        &management_uri("rib/register", 104, &Fields::named("/taken")).replace("localhost", "localhop"),
    ));
    assert_eq!((tcp.hear().header.nack, nfx.stat("/fib/routes")), (Some(NackReason::NoRoute), 1));
}
