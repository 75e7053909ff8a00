//! The ceiling for any forwarder on AF_XDP: each frame from one interface leaves by the other, with
//! new addresses and nothing else done to it. It never sleeps, and runs until it is killed.

use anyhow::{Context, Result};
use clap::Parser;
use nfx::dataplane::{Queue, cores};
use nfx::xdp::Devices;
use nfx_forward::Mac;

#[derive(Parser)]
struct Options {
    /// The core to run on
    core: usize,
    /// Two of IFACE@MAC: an interface with one queue, and the neighbour behind it
    #[arg(num_args = 2)]
    hops: Vec<String>,
}

fn main() -> Result<()> {
    let options = Options::parse();
    cores::pin(options.core)?;
    let hops = options
        .hops
        .iter()
        .map(|hop| hop.split_once('@').and_then(|(name, mac)| Some((name.to_string(), Mac::parse(mac)?))));
    let (names, neighbours): (Vec<_>, Vec<_>) = hops.collect::<Option<_>>().context("expected IFACE@MAC")?;
    let Devices { ports, mut queues, frames: mut free, .. } = Devices::open(&names, 1024, false)?;
    let addresses: Vec<_> =
        ports.iter().zip(neighbours).map(|(port, to)| [to.0, port.interface.address.0]).collect();
    let mut received = Vec::new();
    println!("ready");
    loop {
        for (from, to) in [(0, 1), (1, 0)] {
            queues[from][0].receive(|frame| received.push(frame));
            for mut frame in received.drain(..) {
                frame.as_mut()[..12].copy_from_slice(addresses[to].as_flattened());
                free.extend(queues[to][0].push(frame).err());
            }
            queues[to][0].flush(&mut free);
            queues[from][0].refill(&mut free);
        }
    }
}
