//! What the kernel says about a network interface.

use anyhow::{Context, Result, bail, ensure};
use nfx_forward::Mac;
use nfx_forward::link::MIN_MTU;

use super::sys;
use super::xsk::MAX_MTU;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub address: Mac,
    pub mtu: usize,
    pub queues: u32,
    pub is_up: bool,
}

impl Interface {
    pub fn find(name: &str) -> Result<Self> {
        let link = match sys::link(name) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {
                bail!("there is no interface {name}; `ip -brief link` lists them")
            }
            link => link.with_context(|| format!("cannot ask the kernel about {name}"))?,
        };
        let address = link.address.with_context(|| format!("{name} is not an Ethernet interface"))?;
        let sys::Link { index, mtu, is_up, .. } = link;
        let mut interface = Self { name: name.into(), index, address, mtu: mtu as usize, queues: 1, is_up };
        interface.queues =
            sys::rx_queues(name).ok().or_else(|| interface.queues_in_sysfs()).unwrap_or(1).max(1);
        Ok(interface)
    }

    /// Whether nfx can use the interface as it is set up.
    pub fn check(&self) -> Result<()> {
        let Self { name, mtu, .. } = self;
        ensure!(
            (MIN_MTU..=MAX_MTU).contains(mtu),
            "{name} has MTU {mtu}, but nfx needs {MIN_MTU} to {MAX_MTU}, so that a frame fits a page; \
             run `ip link set {name} mtu 1500`, here and at its neighbours"
        );
        Ok(())
    }

    /// The interface's folder, unless `/sys` shows another network namespace.
    fn sysfs(&self) -> Option<std::path::PathBuf> {
        let folder = std::path::Path::new("/sys/class/net").join(&self.name);
        let address = std::fs::read_to_string(folder.join("address")).ok()?;
        (Mac::parse(address.trim()) == Some(self.address)).then_some(folder)
    }

    fn queues_in_sysfs(&self) -> Option<u32> {
        let queues = self.sysfs()?.join("queues").read_dir().ok()?.flatten();
        Some(queues.filter(|queue| queue.file_name().as_encoded_bytes().starts_with(b"rx-")).count() as u32)
    }

    /// The cores of the NUMA node that the NIC is on, as a list such as `0-7,16-23`.
    pub fn local_cores(&self) -> Option<String> {
        std::fs::read_to_string(self.sysfs()?.join("device/local_cpulist")).ok()
    }
}
