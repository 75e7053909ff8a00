//! Compressed tables in the kernel. This needs root, `ip` and `unshare`.

use std::fmt::Write;
use std::process::Command;

use fastrand::Rng;

/// Runs in a network namespace of its own. `answers` leaves out what names the route, not the way.
const SCRIPT: &str = r#"
set -e
ip link add name a type veth peer name b
for link in a b; do ip link set dev $link addrgenmode none; ip link set dev $link up; done
ip address add 192.0.2.1/25 dev a; ip address add 192.0.2.129/25 dev b
ip address add 2001:db8:a::1/64 dev a nodad; ip address add 2001:db8:b::1/64 dev b nodad
answers() { ip -force -batch queries 2>&1 | sed -E 's/ (proto|metric|table) [a-z0-9]+//g'; }
ip -batch routes
answers > before
(ip -4 route show; ip -6 route show) > shown
for algorithm in ortc ear ear-slow ear-fast; do
    "$0" table compress shown --algorithm $algorithm --format ip-batch > $algorithm.batch
    ip -4 route flush table main; ip -6 route flush table main
    ip -batch $algorithm.batch
    answers > $algorithm
done
"$0" table compress shown --algorithm ortc --format ip-batch --ip-table 7 | ip -batch -
ip -4 route flush table main; ip -6 route flush table main
ip -4 rule add lookup 7; ip -6 rule add lookup 7
answers > table-7
"#;

#[test]
fn ip_route_get_answers_the_same_after_ip_batch_loads_a_compressed_table() {
    let (mut rng, mut routes, mut queries) = (Rng::with_seed(1), String::new(), String::new());
    for block in 0..256 {
        let bits = if block % 32 == 0 { rng.u32(3..=8) } else { 8 };
        let v4 = (format!("10.0.{block}.0/{}", 16 + bits), ["192.0.2.2", "192.0.2.130"]);
        let v6 = (format!("2001:db8:1:{block:x}::/{}", 56 + bits), ["2001:db8:a::2", "2001:db8:b::2"]);
        for (prefix, [usual, rare]) in [v4, v6] {
            match rng.u8(..24) {
                0..=2 => Ok(()),
                3 => writeln!(routes, "route add blackhole {prefix}"),
                4 => writeln!(routes, "route add {prefix} dev b"),
                5 => writeln!(
                    routes,
                    "route add {prefix} via {usual} metric 9\nroute add {prefix} via {rare} metric 5"
                ),
                // Which of several paths is taken depends on the address alone.
                6 => writeln!(routes, "route add {prefix} nexthop via {usual} nexthop via {rare}"),
                _ => writeln!(routes, "route add {prefix} via {usual}"),
            }
            .unwrap();
        }
        for address in ["10.0.N.1", "10.N.0.1", "192.0.2.N", "2001:db8:1:X::1", "2001:db8:X::9"] {
            let address = address.replace('N', &block.to_string()).replace('X', &format!("{block:x}"));
            writeln!(queries, "route get {address}").unwrap();
        }
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("routes"), routes).unwrap();
    std::fs::write(folder.path().join("queries"), queries).unwrap();
    let arguments = ["--net", "sh", "-c", SCRIPT, env!("CARGO_BIN_EXE_nfx")];
    let output = Command::new("unshare").args(arguments).current_dir(&folder).output().expect("unshare runs");
    assert!(output.status.success(), "this test needs root: {}", String::from_utf8_lossy(&output.stderr));
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let before = read("before");
    for expected in ["via 192.0.2.2 dev a", "via 2001:db8:b::2 dev b", "unreachable"] {
        assert!(before.contains(expected), "{before}");
    }
    for name in ["ortc", "ear", "ear-slow", "ear-fast", "table-7"] {
        let after = read(name);
        assert_eq!(after.lines().zip(before.lines()).find(|(new, old)| new != old), None, "{name}");
        assert_eq!(after.len(), before.len());
    }
    let batch = read("ortc.batch");
    assert!(batch.contains("throw") && batch.lines().count() < read("shown").lines().count() / 2, "{batch}");
}
