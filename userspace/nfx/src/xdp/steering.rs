//! Loading and attaching the XDP program.

use std::fmt;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use aya::maps::{PerCpuArray, XskMap};
use aya::programs::links::FdLink;
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader};
use libbpf_rs::XdpFlags;
use nfx_common::{PROGRAM, SOCKETS_MAP, VERDICTS_MAP, Verdict};
use serde::Serialize;

use super::Interface;

/// Built from `xdp-prog/` by `scripts/build-xdp`.
static OBJECT: &[u8] = aya::include_bytes_aligned!("nfx_steer.bpf.o");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Native,
    Generic,
    Offloaded,
}

impl fmt::Display for Mode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Serialize)]
pub struct Verdicts {
    passed: u64,
    redirected: u64,
    no_socket: u64,
}

/// The program on one interface. It hangs on a BPF link, which the kernel removes when the process
/// ends, however it ends, and which can neither replace nor be replaced by another program.
pub struct Steering {
    ebpf: Ebpf,
    mode: Mode,
    _link: FdLink,
}

fn query(interface: &Interface) -> Result<libbpf_rs::libbpf_sys::bpf_xdp_query_opts> {
    libbpf_rs::set_print(None);
    // A query uses no program, but the type wants a descriptor.
    let unused = std::io::stdin();
    let found = libbpf_rs::Xdp::new(unused.as_fd()).query(interface.index as i32, XdpFlags::NONE);
    found.with_context(|| format!("cannot ask which XDP program {} has", interface.name))
}

/// Whether the driver has native XDP, and whether it has zero-copy, if the kernel says.
pub fn driver_features(interface: &Interface) -> Option<(bool, bool)> {
    const BASIC: u64 = 1;
    const ZERO_COPY: u64 = 8;
    let flags = query(interface).ok()?.feature_flags;
    let is_known = flags != 0 || super::kernel_is_at_least([6, 3]);
    is_known.then_some((flags & BASIC != 0, flags & ZERO_COPY != 0))
}

/// The id, name and mode of the XDP program that `interface` has.
pub fn attached_program(interface: &Interface) -> Result<Option<(u32, String, Mode)>> {
    let found = query(interface)?;
    let ids = [
        (found.drv_prog_id, Mode::Native),
        (found.skb_prog_id, Mode::Generic),
        (found.hw_prog_id, Mode::Offloaded),
    ];
    Ok(ids.into_iter().find(|&(id, _)| id != 0).map(|(id, mode)| {
        let info = libbpf_rs::query::ProgInfoIter::default().find(|info| info.id == id);
        (id, info.map_or("(name unknown)".into(), |info| info.name.to_string_lossy().into_owned()), mode)
    }))
}

fn load(queues: u32) -> Result<Ebpf> {
    let mut ebpf = EbpfLoader::new().btf(None).map_max_entries(SOCKETS_MAP, queues).load(OBJECT)?;
    program(&mut ebpf)?.load()?;
    Ok(ebpf)
}

fn program(ebpf: &mut Ebpf) -> Result<&mut Xdp> {
    Ok(ebpf.program_mut(PROGRAM).context("the embedded object lacks its program")?.try_into()?)
}

fn verdicts(ebpf: &Ebpf) -> Verdicts {
    let counters = ebpf.map(VERDICTS_MAP).and_then(|map| PerCpuArray::<_, u64>::try_from(map).ok());
    let total = |verdict: Verdict| Some(counters.as_ref()?.get(&(verdict as u32), 0).ok()?.iter().sum());
    let [passed, redirected, no_socket] =
        [Verdict::Passed, Verdict::Redirected, Verdict::NoSocket].map(|verdict| total(verdict).unwrap_or(0));
    Verdicts { passed, redirected, no_socket }
}

impl Steering {
    /// Attaches in native mode, or else in generic mode.
    pub fn attach(interface: &Interface) -> Result<Self> {
        let name = &interface.name;
        wait_until_free(interface)?;
        let mut ebpf = load(interface.queues).context("cannot load the XDP program")?;
        let program = program(&mut ebpf)?;
        let mut attach = |mode| -> Result<FdLink> {
            let link = program.attach_to_if_index(interface.index, mode)?;
            // aya falls back to netlink, which would outlive a SIGKILL. Dropping such a link detaches.
            FdLink::try_from(program.take_link(link)?)
                .context("the kernel has no XDP links; nfx needs Linux 5.11")
        };
        let (link, mode) = match attach(XdpMode::Driver) {
            Ok(link) => (link, Mode::Native),
            Err(error) => {
                tracing::warn!("{name}: no native XDP, so frames take the slower generic path ({error:#})");
                (attach(XdpMode::Skb).with_context(|| format!("cannot attach XDP to {name}"))?, Mode::Generic)
            }
        };
        Ok(Self { ebpf, mode, _link: link })
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub(super) fn register(&mut self, queue: u32, socket: &OwnedFd) -> Result<()> {
        let map = self.ebpf.map_mut(SOCKETS_MAP).context("the embedded object lacks its socket map")?;
        Ok(XskMap::try_from(map)?.set(queue, socket.as_fd(), 0)?)
    }

    pub(super) fn verdicts(&self) -> Verdicts {
        verdicts(&self.ebpf)
    }
}

/// The program of an nfx that was killed a moment ago may still be on its way out.
pub fn wait_until_free(interface: &Interface) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(1);
    while let Some((id, program, mode)) = attached_program(interface)? {
        let name = &interface.name;
        if program != PROGRAM {
            bail!(
                "{name} already has the XDP program {program} (id {id}, {mode} mode), which nfx will not replace; \
                 stop its owner or run `ip link set {name} xdp off`"
            );
        } else if Instant::now() > deadline {
            bail!(
                "{name} already has the XDP program {program} (id {id}, {mode} mode): another nfx is using it"
            );
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

#[cfg(test)]
#[allow(unsafe_code)]
mod tests {
    use std::os::fd::AsRawFd;

    use libbpf_rs::libbpf_sys::{XDP_DROP, XDP_PASS, bpf_prog_test_run_opts, bpf_test_run_opts};

    use super::*;

    #[test]
    fn only_the_ndn_ethertype_is_taken_from_the_kernel() {
        let mut ebpf = load(1).expect("this test needs root: run scripts/test");
        let descriptor = program(&mut ebpf).unwrap().fd().unwrap().as_fd().as_raw_fd();
        let run = |ethertype: &[u8]| {
            let frame = [&[2; 12], ethertype, &[0; 46]].concat();
            let mut options = bpf_test_run_opts {
                sz: size_of::<bpf_test_run_opts>() as _,
                data_in: frame.as_ptr().cast(),
                data_size_in: frame.len() as u32,
                ..Default::default()
            };
            // SAFETY: the options point to `frame`, which outlives the call, and ask for no output.
            assert_eq!(unsafe { bpf_prog_test_run_opts(descriptor, &raw mut options) }, 0);
            options.retval
        };
        for other in [&b"\x08\x00"[..], b"\x86\xdd", b"\x24\x86", b"\x81\x00\x00\x05\x86\x24"] {
            assert_eq!(run(other), XDP_PASS);
        }
        assert_eq!(run(b"\x86\x24"), XDP_DROP, "no socket is registered");
        let Verdicts { passed, redirected, no_socket } = verdicts(&ebpf);
        assert_eq!((passed, redirected, no_socket), (4, 0, 1));
    }
}
