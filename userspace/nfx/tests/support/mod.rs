//! The usual set-up: nfx on f0 and f1, a consumer behind f0 on p0, a producer behind f1 on p1.
#![allow(dead_code, unused_imports, reason = "each test file uses a part")]

pub use nfx_lab::packets::*;
pub use nfx_lab::*;

pub const NFX: &str = env!("CARGO_BIN_EXE_nfx");
/// Small tables, so that many forwarders can start at once.
pub const SMALL: &str = "--pit-entries 16384 --cache-mib 4";

pub fn lab(queues: u32) -> Lab {
    let lab = Lab::new(NFX);
    lab.veth("f0", "p0", queues);
    lab.veth("f1", "p1", queues);
    lab.write("routes", format!("/p {}\n", via("f1", "p1")));
    lab
}

pub fn forwarder(lab: &Lab, options: &str) -> Daemon {
    lab.run(&format!("f0 f1 --routes routes {SMALL} {options}"))
}

pub fn neighbours() -> (Neighbour, Neighbour) {
    (Neighbour::new("p0", "f0"), Neighbour::new("p1", "f1"))
}

/// Runs the generator on p0 and p1, and returns its report.
pub fn pktgen(lab: &Lab, options: &str) -> serde_json::Value {
    let command = format!("pktgen --consume {} --produce p1 --json {options}", via("p0", "f0"));
    serde_json::from_str(&succeed(&mut lab.nfx(&command))).unwrap()
}

pub fn has_xdp(interface: &str) -> bool {
    ip(&format!("link show {interface}")).contains("xdp")
}
