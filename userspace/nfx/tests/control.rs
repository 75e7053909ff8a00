//! The control socket, and the commands that use it.

mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;

use support::*;

#[test]
fn each_line_gets_its_reply_in_order() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    let dialogue = [
        ("add /a f0 20", "ok"),
        ("add ndn:/a/ f1@02-00-00-00-00-0A 10 # cheaper\r", "ok"),
        ("lookup /a/b", "ok f1@02:00:00:00:00:0a,f0"),
        ("add /a f0 5", "ok"),
        ("lookup /a", "ok f0,f1@02:00:00:00:00:0a"),
        ("del /a f0", "ok"),
        ("list /a", r#"ok [{"prefix":"/a","nexthop":"f1@02:00:00:00:00:0a","cost":10}]"#),
        ("del /a f0", "error: there is no route /a via f0"),
        ("del /a", "ok"),
        ("lookup /a", "ok -"),
        ("add / f0", "ok"),
        ("lookup /a", "ok f0"),
        ("", "ok"),
        ("add /a", "error: usage: add PREFIX NEXTHOP [COST]"),
        ("add a f0", "error: bad name \"a\": a name starts with '/' or 'ndn:/'"),
        ("add /a f9", "error: unknown interface \"f9\": nfx runs on f0, f1"),
        ("add /a f0@1", "error: \"1\" is not a MAC address such as 02:00:00:00:00:07"),
        ("add /a f0 -1", "error: the cost \"-1\" is not a whole number from 0 up"),
        ("sync", "ok"),
    ];
    assert_eq!(
        nfx.pipeline(&dialogue.map(|(line, _)| format!("{line}\n")).concat()),
        dialogue.map(|(_, reply)| reply)
    );
    assert!(nfx.ask("\u{1b}[2J").starts_with(r#"error: unknown command "\u{1b}[2J""#));
    assert_eq!(nfx.socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
}

#[test]
fn a_client_may_write_everything_before_it_reads() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    let (mut client, mut replies) = (nfx.client(), String::new());
    client
        .write_all((0..200_000).map(|number| format!("add /n/{number} f0\n")).collect::<String>().as_bytes())
        .unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    client.read_to_string(&mut replies).unwrap();
    assert!(replies == "ok\n".repeat(200_000));
    assert_eq!(nfx.stat("/fib/routes"), 200_001);
}

#[test]
fn the_route_commands_add_list_explain_and_delete() {
    let lab = lab(1);
    let _nfx = forwarder(&lab, "");
    succeed(&mut lab.nfx("route add /p/a%20b f0 7"));
    assert_eq!(succeed(&mut lab.nfx("route list")), format!("/p {} 0\n/p/a%20b f0 7\n", via("f1", "p1")));
    assert_eq!(
        succeed(&mut lab.nfx("route lookup /p/a%20b/c")),
        "/p/a%20b/c matches the route /p/a%20b\n  f0 (cost 7)\n"
    );
    succeed(&mut lab.nfx("route del /p"));
    assert_eq!(succeed(&mut lab.nfx("route lookup /p/x")), "/p/x has no route\n");
    assert!(
        succeed(&mut lab.nfx("route list --json"))
            .starts_with(r#"[{"prefix":"/p/a%20b","nexthop":"f0","cost":7"#)
    );
    let status = succeed(&mut lab.nfx("status"));
    assert!(status.contains("patricia, 1 routes") && status.contains("native XDP, copy mode"), "{status}");
    let status: serde_json::Value = serde_json::from_str(&succeed(&mut lab.nfx("status --json"))).unwrap();
    assert!(["hugetlb", "transparent", "plain"].contains(&status["fib"]["pages"].as_str().unwrap()));
}

#[test]
fn a_file_with_a_bad_line_changes_nothing() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    let before = nfx.ok("list");
    let good = format!("/a f0\n/p {} 9\n", via("f1", "p1"));
    let crowded: String = (0..=256)
        .map(|number| format!("/c f0@02:00:00:00:{:02x}:{:02x}\n", number / 256, number % 256))
        .collect();
    for (bad, cause) in [
        ("/b\n", "line 3: expected PREFIX"),
        ("/b f9\n", "line 3: unknown interface"),
        (&crowded, "at most 256"),
    ] {
        lab.write("more", format!("{good}{bad}"));
        let error = fail(&mut lab.nfx("route load more"));
        assert!(error.contains(cause), "{error}");
        assert_eq!(nfx.ok("list"), before);
    }
    assert_eq!(
        nfx.pipeline("stage /a f0\nstage b f0\ncommit\n")[2],
        "error: a staged line was refused, so nothing has changed"
    );
    lab.write("more", good);
    assert_eq!(succeed(&mut lab.nfx("route load more")), "loaded 2 routes\n");
    assert_eq!(nfx.ok("lookup /a"), "f0");
}

#[test]
fn half_a_line_is_never_run() {
    let lab = lab(1);
    let mut nfx = forwarder(&lab, "");
    let (mut client, mut reply) = (nfx.client(), String::new());
    client.write_all(b"del /p").unwrap();
    assert_eq!(nfx.stat("/fib/routes"), 1);
    client.shutdown(Shutdown::Write).unwrap();
    client.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("error: the last line has no newline"));
    assert_eq!(nfx.stat("/fib/routes"), 1);
}

#[test]
fn a_gigabyte_line_gets_one_error_and_takes_no_memory() {
    let lab = lab(1);
    let nfx = forwarder(&lab, "");
    let (mut client, before, megabyte) = (nfx.client(), nfx.process.resident_kib(), vec![b'a'; 1 << 20]);
    (0..1024).for_each(|_| client.write_all(&megabyte).unwrap());
    client.write_all(b"\nsync\n").unwrap();
    let replies: Vec<_> = BufReader::new(client).lines().take(2).map(Result::unwrap).collect();
    assert_eq!(replies, ["error: the line is longer than 65536 bytes", "ok"]);
    assert!(nfx.process.resident_kib() < before + 4096);
}

#[test]
fn a_client_that_never_reads_holds_up_only_itself() {
    let lab = lab(1);
    let (mut nfx, (mut consumer, mut producer)) = (forwarder(&lab, ""), neighbours());
    let (mut client, before) = (nfx.client(), nfx.process.resident_kib());
    client.set_write_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
    assert!(
        (0..100_000).any(|_| client.write_all(&b"explain /p\n".repeat(1000)).is_err()),
        "it was never made to wait"
    );
    assert_eq!(nfx.ask("add /a f0"), "ok");
    consumer.fetch(&mut producer, "/p/1", 1);
    assert!(nfx.process.resident_kib() < before + 65536);
}

#[test]
fn one_connection_too_many_is_told_so() {
    let lab = lab(1);
    let nfx = forwarder(&lab, "");
    let _crowd: Vec<_> = (0..255).map(|_| nfx.client()).collect();
    assert!(fail(&mut lab.nfx("status")).contains("already 256 control connections"));
}
