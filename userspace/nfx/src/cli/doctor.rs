//! `nfx doctor`: what nfx needs of a machine, and the command that mends each lack.

use std::io::{Write, stdout};

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use rustix::process::{Resource, getrlimit};
use rustix::thread::CapabilitySet as Set;
use serde::Serialize;

use crate::privileges;
use crate::xdp::{Interface, attached_program, driver_features, kernel_is_at_least, kernel_release};

/// Sharing a UMEM between interfaces came with Linux 5.10, and preferred busy polling with 5.11.
const KERNEL: [u32; 2] = [5, 11];
/// The UMEM of two interfaces with a few queues each.
const LOCKED_MIB: u64 = 128;

#[derive(Args)]
pub(super) struct Doctor {
    /// The interfaces to check as well
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    /// nfx runs, but slower than it could.
    Note,
    Fail,
}

#[derive(Serialize)]
struct Finding {
    check: String,
    level: Level,
    detail: String,
    fix: Option<String>,
}

impl Finding {
    /// `lack` is how bad it is, and what to do, if the check does not pass.
    fn new(check: impl ToString, detail: impl ToString, lack: Option<(Level, String)>) -> Self {
        let (level, fix) = lack.unzip();
        Self { check: check.to_string(), level: level.unwrap_or(Level::Ok), detail: detail.to_string(), fix }
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:<5} {}: {}", ["ok", "note", "FAIL"][self.level as usize], self.check, self.detail)?;
        self.fix.iter().try_for_each(|fix| write!(out, "\n      fix: {fix}"))
    }
}

fn kernel() -> Finding {
    let socket = rustix::net::socket(rustix::net::AddressFamily::XDP, rustix::net::SocketType::RAW, None);
    let lacks_sockets = socket.err() == Some(rustix::io::Errno::AFNOSUPPORT);
    let fix = format!(
        "boot Linux {}.{} or later with CONFIG_XDP_SOCKETS, as from `apt install linux-image-amd64`",
        KERNEL[0], KERNEL[1]
    );
    let detail = format!("Linux {}{}", kernel_release(), if lacks_sockets { " without AF_XDP" } else { "" });
    Finding::new(
        "kernel",
        detail,
        (lacks_sockets || !kernel_is_at_least(KERNEL)).then_some((Level::Fail, fix)),
    )
}

fn capabilities() -> Finding {
    let missing = (Set::NET_ADMIN | Set::NET_RAW | Set::BPF) - privileges::permitted();
    let names: Vec<_> = missing.iter_names().map(|(name, _)| format!("CAP_{name}")).collect();
    let program = std::env::current_exe().unwrap_or_default();
    let fix = format!(
        "use sudo, or `sudo setcap cap_net_admin,cap_net_raw,cap_bpf,cap_perfmon,cap_ipc_lock=p {}`",
        program.display()
    );
    let detail =
        if missing.is_empty() { "enough for XDP".into() } else { format!("{} missing", names.join(", ")) };
    Finding::new("capabilities", detail, (!missing.is_empty()).then_some((Level::Fail, fix)))
}

fn locked_memory() -> Finding {
    let limit =
        getrlimit(Resource::Memlock).current.filter(|_| !privileges::permitted().contains(Set::IPC_LOCK));
    let fix =
        "use sudo, or `sudo prlimit --pid $$ --memlock=unlimited`; in a systemd unit, LimitMEMLOCK=infinity"
            .into();
    let detail = limit.map_or("no limit applies".into(), |bytes| {
        format!("limited to {}, and the UMEM counts", super::size(bytes))
    });
    Finding::new(
        "locked memory",
        detail,
        limit.is_some_and(|bytes| bytes >> 20 < LOCKED_MIB).then_some((Level::Fail, fix)),
    )
}

fn hugepages() -> Finding {
    let read = |path: &str| std::fs::read_to_string(format!("/sys/kernel/mm/{path}")).unwrap_or_default();
    let free = read("hugepages/hugepages-2048kB/free_hugepages").trim().parse().unwrap_or(0);
    let transparent =
        ["[always]", "[madvise]"].iter().any(|mode| read("transparent_hugepage/enabled").contains(mode));
    let detail =
        format!("{free} free in the pool, transparent ones {}", if transparent { "on" } else { "off" });
    Finding::new(
        "hugepages",
        detail,
        (free == 0).then(|| (Level::Note, "sudo sysctl vm.nr_hugepages=128".into())),
    )
}

fn interface(name: &str) -> Vec<Finding> {
    let finding = |check: &str, detail: String, lack: Option<(Level, String)>| {
        Finding::new(format!("{name} {check}"), detail, lack)
    };
    let interface = match Interface::find(name) {
        Ok(interface) => interface,
        Err(error) => {
            return vec![Finding::new(
                name,
                format!("{error:#}"),
                Some((Level::Fail, "pick one from `ip -brief link`".into())),
            )];
        }
    };
    let Interface { is_up, mtu, queues, .. } = interface;
    let cores = crate::dataplane::cores::allowed().len();
    let driver = driver_features(&interface);
    let support = match driver {
        Some((true, true)) => "native XDP and zero-copy",
        Some((true, false)) => "native XDP, copy mode only",
        Some(_) => "no native XDP as it is set up",
        None => "unknown before Linux 6.3; `nfx run` says which mode it gets",
    };
    let other = attached_program(&interface).ok().flatten();
    let program = other.as_ref().map_or("none attached".into(), |(id, program, mode)| {
        format!("{program} (id {id}, {mode} mode) is attached")
    });
    let slow =
        format!("`ethtool -K {name} lro off` helps some drivers; ice, i40e, ixgbe and mlx5 have zero-copy");
    vec![
        finding(
            "link",
            if is_up { "up" } else { "down" }.into(),
            (!is_up).then(|| (Level::Note, format!("sudo ip link set {name} up"))),
        ),
        finding(
            "MTU",
            mtu.to_string(),
            interface.check().is_err().then(|| (Level::Fail, format!("sudo ip link set {name} mtu 1500"))),
        ),
        finding(
            "queues",
            format!("{queues}, each with a socket and frames"),
            (queues as usize > cores.max(8))
                .then(|| (Level::Note, format!("sudo ethtool -L {name} combined {cores}"))),
        ),
        finding(
            "driver",
            support.into(),
            driver.is_some_and(|(_, zero_copy)| !zero_copy).then_some((Level::Note, slow)),
        ),
        finding(
            "XDP program",
            program,
            other.map(|_| (Level::Fail, format!("stop its owner, or `sudo ip link set {name} xdp off`"))),
        ),
    ]
}

fn machine() -> [Finding; 4] {
    [kernel(), capabilities(), locked_memory(), hugepages()]
}

/// Adds to a start-up error what is wrong with the machine, if the kernel has refused something.
pub(super) fn advise(error: anyhow::Error, interfaces: &[String]) -> anyhow::Error {
    let Some(refusal) =
        error.chain().find_map(|cause| cause.downcast_ref::<std::io::Error>()?.raw_os_error())
    else {
        return error;
    };
    if interfaces.is_empty() && refusal == libc::EACCES {
        return anyhow!(
            "{error:#}\nwithout root, give --control, --app-socket and --state-dir paths that you can write"
        );
    }
    let is_about_xdp = !interfaces.is_empty() && refusal != libc::ENOENT;
    let failures = machine().into_iter().filter(|finding| is_about_xdp && finding.level == Level::Fail);
    anyhow!("{error:#}{}", failures.map(|finding| format!("\n{finding}")).collect::<String>())
}

impl Doctor {
    pub(super) fn run(self) -> Result<()> {
        let findings: Vec<_> =
            machine().into_iter().chain(self.interfaces.iter().flat_map(|name| interface(name))).collect();
        if self.json {
            writeln!(stdout(), "{:#}", serde_json::to_value(&findings)?)?;
        } else {
            findings.iter().try_for_each(|finding| writeln!(stdout(), "{finding}"))?;
        }
        let failures = findings.iter().filter(|finding| finding.level == Level::Fail).count();
        ensure!(failures == 0, "{failures} check(s) failed");
        Ok(())
    }
}
