//! `nfx table compress` and `nfx table lookup`, as a user runs them.

use std::fmt::Write;
use std::process::{Command, Output};

use fastrand::Rng;
use nfx::control::RouteTable;
use nfx_fib::{Engine, NextHop};
use nfx_wire::NameBuf;
use serde_json::Value;

const ON_BITS: [&str; 4] = ["ortc", "ear", "ear-slow", "ear-fast"];

/// Runs `nfx table ARGUMENTS` in a folder where `table` is `table` and `input` is standard input.
fn run(arguments: &str, table: &str, input: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("table"), table).unwrap();
    std::fs::write(folder.path().join("input"), input).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_nfx"));
    command.current_dir(&folder).stdin(std::fs::File::open(folder.path().join("input")).unwrap());
    command.arg("table").args(arguments.split(' ')).output().unwrap()
}

fn nfx(arguments: &str, table: &str, input: &str) -> String {
    let output = run(arguments, table, input);
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn summary(arguments: &str, table: &str, input: &str) -> Value {
    serde_json::from_str(&nfx(&format!("compress table --json --algorithm {arguments}"), table, input))
        .unwrap()
}

fn assert_reads_back(algorithm: &str, table: &str, queries: &str) {
    let expected = nfx("lookup table", table, queries);
    let compressed = nfx(&format!("compress table --algorithm {algorithm}"), table, "");
    assert_eq!(nfx("lookup table", &compressed, queries), expected, "{algorithm}");
    assert_eq!(nfx(&format!("lookup table --compress {algorithm}"), table, queries), expected, "{algorithm}");
}

fn lines(count: usize, line: impl FnMut(usize) -> String) -> String {
    (0..count).map(line).map(|line| line + "\n").collect()
}

#[test]
fn compressed_names_read_back_with_the_same_answers() {
    let mut rng = Rng::with_seed(1);
    let words = ["a", "%23", "*", "else", "seg=1", "...", "b"];
    let name = |rng: &mut Rng, width| {
        (0..rng.usize(1..4)).map(|_| format!("/{}", words[rng.usize(..width)])).collect::<String>()
    };
    let queries = lines(1500, |_| name(&mut rng, 7)) + "/\n";
    for default in ["", "/ x\n"] {
        let hops = ["x", "x", "x", "x", "x", "x", "drop", "member 5"];
        let table = lines(150, |_| format!("{} {}", name(&mut rng, 6), hops[rng.usize(..8)])) + default;
        for algorithm in ["consert", "consert-character", "consert-binary"].iter().chain(&ON_BITS) {
            assert_reads_back(algorithm, &table, &queries);
        }
        let expected = nfx("lookup table", &table, &queries);
        assert_eq!(nfx("lookup table --compress consert --engine nce", &table, &queries), expected);
    }
}

#[test]
fn consert_reports_entries_members_and_real_bytes() {
    let table = "/a/b 1\n/a/c 1\n/a/d 1\n";
    assert_eq!(
        nfx("compress table --algorithm consert", table, ""),
        "format consert\n/a 1\nelse /a -\nmember /a/b\nmember /a/c\nmember /a/d\n"
    );
    let report = summary("consert", table, "");
    let counts = ["entries_before", "entries_after", "holes", "else_entries", "set_members"];
    assert_eq!(counts.map(|field| report[field].as_u64().unwrap()), [3, 2, 1, 1, 3]);
    assert!(report["bytes_before"].as_u64() > Some(0) && report["bytes_after"].as_u64() > Some(0));
    assert_eq!(nfx("compress table --algorithm consert", "/a 1\n/a/b 1\n", ""), "/a 1\n");
}

#[test]
fn several_next_hops_are_kept_whole_or_cut_to_the_best_or_to_any() {
    let table = "/ x\n/a x 2\n/a y 1\n/b x 1\n/b y 1\n";
    let compress = |hops| nfx(&format!("compress table --algorithm consert --hops {hops}"), table, "");
    assert_eq!(compress("all"), "/ x\n/a y 1\n/a x 2\n/b x 1\n/b y 1\n");
    assert_eq!(compress("best"), "/ x\n/a y\n");
    assert_eq!(compress("any"), "/ x\n");
}

#[test]
fn compressed_addresses_read_back_with_the_same_answers() {
    let mut rng = Rng::with_seed(2);
    let (mut table, mut queries) = (String::new(), String::new());
    for block in 0..256 {
        let bits = rng.u32(3..=8).max(rng.u32(6..=8));
        let (start, hop) = (block >> (8 - bits) << (8 - bits), ["a", "a", "a", "b"][rng.usize(..4)]);
        if rng.u8(..4) > 0 {
            writeln!(table, "10.0.{start}.0/{} {hop}\n2001:db8:{start:x}::/{} {hop}", 16 + bits, 40 + bits)
                .unwrap();
        }
        writeln!(queries, "10.0.{block}.1\n10.{block}.0.0\n2001:db8:{block:x}::1").unwrap();
    }
    ON_BITS.iter().for_each(|algorithm| assert_reads_back(algorithm, &table, &queries));
    let holed = "10.0.0.0/24 a\n10.0.1.0/25 a\n10.0.1.128/26 a\n";
    let compressed = nfx("compress table --algorithm ear", holed, "");
    assert_eq!(compressed, "10.0.0.0/23 a\n10.0.1.192/26 drop\n");
    assert_eq!(
        nfx("lookup table", &compressed, "10.0.1.1\n10.0.1.200\n::1\n"),
        "10.0.1.1\ta\n10.0.1.200\t-\n::1\t-\n"
    );
}

#[test]
fn what_ip_route_shows_is_read_as_the_kernel_uses_it() {
    let table = "default via 192.0.2.9 dev b proto dhcp metric 600\n\
        default via 192.0.2.1 dev a proto dhcp metric 100\n\
        default via fe80::1 dev a proto ra metric 1024 expires 17sec pref medium\n\
        10.0.0.0/9 proto bird \n\tnexthop via 192.0.2.1 dev a weight 1 \n\tnexthop via 192.0.2.9 dev b weight 2 \n\
        blackhole 10.128.0.0/9 proto static\nthrow 10.1.2.3\n192.0.2.0/24 dev a proto kernel scope link linkdown\n";
    let queries = "8.0.0.1\n::2\n10.0.0.1\n10.200.0.1\n10.1.2.3\n192.0.2.7\n";
    let answers = nfx("lookup table", table, queries);
    let both = "nexthop via 192.0.2.1 dev a weight 1 nexthop via 192.0.2.9 dev b weight 2";
    let expected = ["via 192.0.2.1 dev a", "via fe80::1 dev a", both, "blackhole", "-", "dev a"];
    assert_eq!(answers.lines().map(|line| line.split_once('\t').unwrap().1).collect::<Vec<_>>(), expected);
    assert_reads_back("ortc", table, queries);
}

#[test]
fn a_replayed_trace_gives_the_final_routes_and_a_report() {
    let trace = lines(40, |at| format!("A 10.{at}.0.0/16 h{}", at % 3))
        + "W 10.1.0.0/16\nW 9.0.0.0/8\nadd 10.2.0.0/16 z\nadd 10.3.0.0/16 z\ndel 10.3.0.0/16 h0\nA 0.0.0.0/0 d\n";
    for algorithm in ON_BITS {
        let table =
            nfx(&format!("compress table --updates input --algorithm {algorithm}"), "10.0.0.0/8 a\n", &trace);
        let answers = nfx("lookup table", &table, "10.1.0.0\n10.2.0.0\n10.3.0.0\n9.0.0.0\n");
        assert_eq!(answers, "10.1.0.0\ta\n10.2.0.0\th2,z\n10.3.0.0\tz\n9.0.0.0\td\n");
    }
    let report = &summary(
        "consert --updates input --threshold 50",
        "/a x\n",
        &lines(40, |at| format!("A /b/{at} h{at}")),
    );
    let counts = ["updates", "entries_at_start", "entries_at_end", "recompressions"];
    // The table passes one and a half times its last size at 2, 4, 7, 11, 17, 26 and 40 entries.
    assert_eq!(counts.map(|field| report["replay"][field].as_u64().unwrap()), [40, 1, 41, 7]);
    assert!(report["replay"]["time_to_fresh_mean_ns"].as_f64() > Some(0.0));
}

#[test]
fn name_filter_tells_its_error_rate_and_is_not_for_forwarding() {
    for algorithm in ["namefilter", "consert-namefilter"] {
        assert!(
            summary(algorithm, "/a 1\n/a/b 2\n/a/c 2\n/a/d 2\n", "")["error_rate"].as_f64().unwrap() < 0.001
        );
        let output = run(&format!("lookup table --compress {algorithm}"), "/a 1\n", "/a/x\n/b\n");
        assert_eq!(output.stdout, b"/a/x\t1\n/b\t-\n");
        assert!(String::from_utf8_lossy(&output.stderr).contains("error rate"));
    }
    let command =
        clap::Command::new("run").arg(clap::Arg::new("how").value_parser(RouteTable::compression_parser()));
    assert!(command.clone().try_get_matches_from(["run", "consert"]).is_ok());
    assert!(
        command.try_get_matches_from(["run", "namefilter"]).unwrap_err().to_string().contains("misroute")
    );
}

#[test]
fn bad_input_is_refused_with_its_cause_and_line() {
    for (arguments, table, input, message) in [
        ("ortc", "10.0.0.0/8 a\n10.0.0.1/8 a\n", "", "line 2: \"10.0.0.1/8\" has bits set past its length"),
        ("ortc", "10.0.0.0/33 a\n", "", "line 1: the length of \"10.0.0.0/33\" is not 0 to 32"),
        ("ortc", "10.0.0.0/8 a\n/b c\n", "", "line 2: \"/b\" is not IPv4 or IPv6"),
        ("ortc", "10.0.0.0/8 a\n10.0.0.0/8 drop\n", "", "line 2: 10.0.0.0/8 is both a hole and a route"),
        ("ortc", "::/0 from 2001:db8::/32 dev a\n", "", "line 1: a route with `from` depends on more"),
        ("ortc", "format bits\n0g/8 a\n", "", "line 2: expected HEX/LENGTH"),
        ("consert", "10.0.0.0/8 a\n", "", "consert is for names"),
        ("consert", "format consert\nelse /a b\n", "", "compressed already"),
        ("consert --format ip-batch", "/a b\n", "", "only IPv4 and IPv6"),
        ("ear --hops any", "/a b\n", "", "--hops any needs consert"),
        ("ear --updates input", "10.0.0.0/8 a\n", "\nA 10.0.0.0/9\n", "input: line 2: expected A or add"),
    ] {
        let output = run(&format!("compress table --algorithm {arguments}"), table, input);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && output.stdout.is_empty() && error.contains(message), "{error}");
    }
}

#[test]
fn a_live_table_lists_the_routes_as_given_and_recompresses_in_the_background() {
    let mut table = RouteTable::compressed(Engine::Nce.into());
    for (uri, id) in (0..50).map(|at| (format!("/a/{at}"), 2)).chain([("/a".into(), 1), ("/a/x".into(), 1)]) {
        table
            .edit(uri.parse::<NameBuf>().unwrap().as_name(), |hops| hops.push(NextHop { cost: 0, id }))
            .unwrap();
    }
    while table.has_background_work() {
        table.work();
    }
    let (status, mut listed) = (table.compression_status().unwrap(), 0);
    table.for_each(|_, _| listed += 1);
    let counts =
        ["routes", "entries", "set_members", "recompressions"].map(|field| status[field].as_u64().unwrap());
    assert_eq!((listed, counts), (52, [52, 1, 50, 1]));
}
