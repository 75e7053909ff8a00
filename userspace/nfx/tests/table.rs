//! The table tools, and route files as people save them. None of this needs root.

use std::io::Write;
use std::process::{Command, Stdio};

use nfx_lab::{fail, succeed};
use tempfile::NamedTempFile;

const CLEAN: &str = "/a/b eth1 20\n/a/b eth0@02:00:00:00:00:0a 10\n/caf%C3%A9 eth2\n";
const QUERIES: &str = "/a/b/c\nndn:/café/\n\n/a\n";
const ANSWERS: &str = "/a/b/c\teth0@02:00:00:00:00:0a,eth1\nndn:/café/\teth2\n/a\t-\n";

fn file(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(contents.as_ref()).unwrap();
    file
}

fn table(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nfx"));
    command.arg("table").args(arguments.split_whitespace()).stdin(Stdio::null());
    command
}

fn lookup(routes: impl AsRef<[u8]>, options: &str, queries: &str) -> String {
    succeed(
        table(&format!("lookup {options}")).arg(file(routes).path()).stdin(file(queries).reopen().unwrap()),
    )
}

#[test]
fn every_engine_answers_in_the_documented_form() {
    for engine in ["patricia", "nce"] {
        assert_eq!(lookup(CLEAN, &format!("--engine {engine}"), QUERIES), ANSWERS);
    }
    assert_eq!(lookup(CLEAN, "--engine dual-patricia", "/a/b/c\n/café\n").lines().count(), 2);
    assert_eq!(lookup("/ z\n/ y\n/a,b;c x\n", "", "/\n/a,b;c\n"), "/\ty,z\n/a,b;c\tx\n");
}

#[test]
fn files_as_people_save_them_give_the_clean_result() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let rows = "eth1;20;/a/b;x\neth0@02:00:00:00:00:0a;10;\"/a/b\";\n;;;\neth2;;/café;\"y;z\"";
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(' ', "\t").replace("/a/b", " ndn:/a/b/").replace("%C3%A9", "é"),
        format!("# routes\n\n{}\n\n", CLEAN.replace('\n', "  # note\n")),
        format!("prefix nexthop cost\n{CLEAN}"),
        CLEAN.replace(' ', ","),
        format!("Prefix, Next Hop, Cost\n{}", CLEAN.replace(' ', ", ")),
        format!("sep=;\nnext_hop;metric;prefix;note\n{rows}"),
    ];
    let encoded = [
        utf16(&texts[0], u16::to_le_bytes),
        utf16(&texts[0], u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        gzip.finish().unwrap(),
    ];
    for routes in texts.iter().map(|text| text.as_bytes().to_vec()).chain(encoded) {
        assert_eq!(lookup(&routes, "", QUERIES), ANSWERS, "{}", String::from_utf8_lossy(&routes));
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_cause() {
    let (long_name, long_line) =
        (format!("/a x\n{} x", "/a".repeat(3000)), format!("/a x\n/b {}", "x".repeat(70_000)));
    let cases: [(&[u8], &str); 10] = [
        (b"/a x\n/b\n", "line 2: expected PREFIX NEXTHOP [COST]"),
        (b"/a x\n\nb x\n", "line 3: bad name \"b\""),
        (b"/a x 1.5\n", "line 1: the cost \"1.5\""),
        (b"/a x 1 2\n", "line 1: expected PREFIX NEXTHOP [COST], but \"2\" follows"),
        (b"/a x\n/caf\xe9 x\n", "line 2 is not UTF-8"),
        (b"/a x\n/b\0 x\n", "line 2 has a NUL byte"),
        (b"prefix,cost\n/a,1\n", "line 1: a header row needs"),
        (b"\x1f\x8b\x08\0\0\0", "cannot unpack"),
        (long_name.as_bytes(), "longer than 8800 bytes"),
        (long_line.as_bytes(), "line 2: the line is longer than 65536 bytes"),
    ];
    for (routes, cause) in cases {
        let error = fail(table("lookup").arg(file(routes).path()));
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn a_generated_table_can_be_piped_into_the_benchmark() {
    let routes = succeed(&mut table("gen --routes 5000 --style random --covered 20 --seed 2"));
    assert_eq!(routes, succeed(&mut table("gen --routes 5000 --style random --covered 20 --seed 2")));
    let mut bench = table("bench - --json --names 20000 --passes 1 --character-trie");
    let report: serde_json::Value =
        serde_json::from_str(&succeed(bench.stdin(file(routes).reopen().unwrap()))).unwrap();
    let rows = [
        &report["engines"]["dual-patricia"],
        &report["engines"]["patricia"],
        &report["engines"]["nce"],
        &report["baseline"],
    ];
    assert!(rows.iter().all(|row| row["lookups_per_second"].as_f64().unwrap() > 0.0));
    assert!(
        rows.map(|row| row["bytes"].as_u64().unwrap()).is_sorted() && report["routes"] == 5000,
        "{report:#}"
    );
}
