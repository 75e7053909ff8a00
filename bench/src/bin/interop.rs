//! nfx with the stock programs: nfdc, ndn-tools, NFD and NLSR. It panics on the first thing that fails.

use std::fs::File;

use anyhow::{Result, ensure};
use nfx::table::median;
use nfx_bench::nfd::{self, tool};
use nfx_bench::{sibling, timed};
use nfx_lab::{Lab, Process, eventually, mac, succeed};

const FILE_BYTES: usize = 200_000_000;

struct Net {
    lab: Lab,
    file: Vec<u8>,
}

impl Net {
    /// Runs a tool against `instance`, whose output must have `expected` in it.
    fn expect(&self, instance: &str, line: &str, expected: &str) {
        let output = succeed(&mut tool(&self.lab, instance, line));
        assert!(output.contains(expected), "`{line}` did not say {expected:?}:\n{output}");
    }

    fn background(&self, instance: &str, line: &str, input: Option<&str>) -> Process {
        let mut command = tool(&self.lab, instance, line);
        input.map(|file| command.stdin(File::open(self.lab.path(file)).expect("the input was written")));
        Process::start(
            &mut command,
            self.lab.path(&format!("{instance}-{}.log", line.split(' ').next().unwrap_or_default())),
        )
    }

    fn wait_for_route(&self, instance: &str, prefix: &str) {
        eventually(prefix, || {
            succeed(&mut tool(&self.lab, instance, "nfdc fib list")).contains(&format!("{prefix} "))
        });
    }

    /// Starts serving the file as `prefix` at `instance`.
    fn serve(&self, instance: &str, prefix: &str) -> Process {
        let line =
            format!("ndnputchunks --quiet --signing-info id:/localhost/identity/digest-sha256 {prefix}");
        let producer = self.background(instance, &line, Some("file"));
        self.wait_for_route(instance, prefix);
        producer
    }

    /// Fetches the file at `instance` with no help from any cache, checks it, and returns Mbit/s.
    fn fetch(&self, instance: &str, prefix: &str, caches: &[&str]) -> Result<f64> {
        caches.iter().for_each(|cache| self.expect(cache, "nfdc cs erase /", "cs-erased"));
        let mut command = tool(&self.lab, instance, &format!("ndncatchunks --quiet {prefix}"));
        command.stdout(File::create(self.lab.path("copy"))?);
        let (_, seconds) = timed(|| succeed(&mut command));
        ensure!(std::fs::read(self.lab.path("copy"))? == self.file, "the copy of {prefix} differs");
        Ok(FILE_BYTES as f64 * 8e-6 / seconds)
    }

    fn nfdc(&self) {
        let steps = [
            ("status report", "General NFD status"),
            ("status report xml", "</nfdStatus>"),
            ("face create udp4://127.0.0.1:7000 persistency permanent", "face-created"),
            ("face create udp4://127.0.0.1:7000 mtu 1400", "face-updated"),
            ("face list scheme udp4", "mtu=1400"),
            ("route add /a udp4://127.0.0.1:7000 cost 7 capture expires 60000", "route-add-accepted"),
            ("route show /a", "cost=7"),
            ("route list", "prefix=/a"),
            ("fib list", "(cost=7)"),
            ("route remove /a udp4://127.0.0.1:7000", "route-removed"),
            ("face destroy udp4://127.0.0.1:7000", "face-destroyed"),
            ("channel list", "dev://a0"),
            ("strategy set /a /localhost/nfd/strategy/asf", "strategy-set"),
            ("strategy show /a/b", "asf"),
            ("strategy list", "best-route"),
            ("strategy unset /a", "strategy-unset"),
            ("cs config capacity 65536 serve on", "cs-config-updated"),
            ("cs info", "capacity=65536"),
        ];
        steps.iter().for_each(|(line, expected)| self.expect("a", &format!("nfdc {line}"), expected));
        println!("nfdc: {} commands work", steps.len());
    }

    fn small_tools(&self) {
        self.lab.write("word", "hello");
        let _servers = [
            self.background("a", "ndnpingserver /ping", None),
            self.background("a", "ndnpoke /poked", Some("word")),
        ];
        ["/ping/ping", "/poked"].iter().for_each(|prefix| self.wait_for_route("a", prefix));
        self.expect("a", "ndnping -c 5 -i 10 /ping", "5 received");
        self.expect("a", "ndnpeek --payload /poked", "hello");
        println!("ndnping, ndnpeek and ndnpoke work");
    }

    fn transfers(&self) -> Result<()> {
        let _producers = [self.serve("a", "/a/file"), self.serve("n", "/n/file")];
        println!("\n| path of a 200 MB file | Mbit/s |\n|---|---|");
        // The two take turns, so that a change in the machine's speed meets both alike.
        let pairs = (0..5)
            .map(|_| Ok([self.fetch("a", "/a/file", &["a"])?, self.fetch("n", "/n/file", &["n"])?]))
            .collect::<Result<Vec<_>>>()?;
        let [ours, theirs] = [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side]).collect()));
        println!("| local, nfx | {ours:.0} |\n| local, NFD | {theirs:.0} |");
        let ether = |far: &str, near: &str| format!("ether://[{}] local dev://{near}", mac(far));
        let paths = [
            ("nfx to nfx, Ethernet", "a", "b", ether("a0", "b0")),
            ("nfx to nfx, UDP", "a", "b", "udp4://127.0.0.1:6001".into()),
            ("nfx to NFD, Ethernet", "a", "n", ether("a1", "n1")),
            ("nfx to NFD, UDP", "a", "n", "udp4://127.0.0.1:6001".into()),
            ("NFD to nfx, Ethernet", "n", "a", ether("n1", "a1")),
            ("NFD to nfx, UDP", "n", "a", "udp4://127.0.0.1:6003".into()),
        ];
        for (title, from, to, remote) in paths {
            let face = nfd::create_face(&self.lab, to, &remote);
            self.expect(to, &format!("nfdc route add /{from} {face}"), "route-add-accepted");
            println!("| {title} | {:.0} |", self.fetch(to, &format!("/{from}/file"), &[from, to])?);
            self.expect(to, &format!("nfdc route remove /{from} {face}"), "route-removed");
        }
        Ok(())
    }

    fn nlsr(&self) -> Result<()> {
        let router = |own: &str, other: &str, port: u16| -> Result<Process> {
            let state = self.lab.path(&format!("{own}.nlsr"));
            std::fs::create_dir(&state)?;
            let anyone = "{\n trust-anchor {\n type any\n }\n}";
            let config = format!(
                "general {{\n network /ndn\n site /{own}\n router /%C1.Router/{own}\n state-dir {}\n}}\n\
                 neighbors {{\n hello-interval 30\n adj-lsa-build-interval 5\n neighbor {{\n name /ndn/{other}/%C1.Router/{other}\n \
                 face-uri udp4://127.0.0.1:{port}\n link-cost 10\n }}\n}}\n\
                 hyperbolic {{\n state off\n radius 1\n angle 1,1\n}}\nfib {{\n routing-calc-interval 1\n}}\n\
                 advertising {{\n prefix /site/{own}\n}}\nsecurity {{\n validator {anyone}\n prefix-update-validator {anyone}\n}}\n",
                state.display()
            );
            self.lab.write(&format!("{own}.nlsr.conf"), config);
            nfd::create_face(&self.lab, own, &format!("udp4://127.0.0.1:{port} persistency permanent"));
            succeed(&mut tool(&self.lab, own, &format!("ndnsec key-gen /ndn/{own}/%C1.Router/{own}")));
            Ok(self.background(own, &format!("nlsr -f {own}.nlsr.conf"), None))
        };
        let _running = [router("a", "b", 6002)?, router("b", "a", 6001)?];
        let (converged, seconds) = timed(|| {
            (0..600).any(|_| {
                std::thread::sleep(std::time::Duration::from_millis(200));
                succeed(&mut tool(&self.lab, "a", "nfdc route list origin nlsr")).contains("prefix=/site/b ")
            })
        });
        ensure!(converged, "NLSR did not converge");
        let _server = self.background("b", "ndnpingserver /site/b", None);
        self.wait_for_route("b", "/site/b/ping");
        self.expect("a", "ndnping -c 5 -i 10 /site/b", "5 received");
        println!("\nTwo NLSR instances converge after {seconds:.0} s and carry a ping");
        Ok(())
    }
}

fn main() -> Result<()> {
    for program in ["nfd", "nfdc", "ndnsec", "ndnping", "ndnpeek", "ndnputchunks"] {
        ensure!(nfd::is_installed(program), "{program} is not on PATH");
    }
    let (lab, mut file) = (Lab::new(sibling("nfx")?), vec![0; FILE_BYTES]);
    fastrand::fill(&mut file);
    lab.write("file", &file);
    lab.veth("a0", "b0", 1);
    lab.veth("a1", "n1", 1);
    succeed(&mut tool(&lab, "a", "ndnsec key-gen /operator"));
    let _nfx = [
        lab.run_as("a", "a0 a1 --listen udp://127.0.0.1:6001"),
        lab.run_as("b", "b0 --listen udp://127.0.0.1:6002"),
    ];
    let udp = "udp {\n listen yes\n port 6003\n enable_v6 no\n mcast no\n}";
    let _nfd = nfd::start(&lab, "n", &format!("{}\n{udp}", nfd::ETHERNET), "");
    let net = Net { lab, file };
    net.nfdc();
    net.small_tools();
    net.transfers()?;
    ensure!(nfd::is_installed("nlsr"), "NLSR IS NOT CHECKED: nlsr is not on PATH");
    net.nlsr()
}
