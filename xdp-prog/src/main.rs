//! Redirects NDN frames to the AF_XDP socket of their queue and leaves all else to the kernel.
#![no_std]
#![no_main]

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{PerCpuArray, XskMap};
use aya_ebpf::programs::XdpContext;
use nfx_common::{ETHERTYPE, ETHERTYPE_OFFSET, Verdict};

/// The loader resizes this map to the interface's number of queues.
#[map]
static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

#[map]
static VERDICTS: PerCpuArray<u64> = PerCpuArray::with_max_entries(Verdict::COUNT, 0);

#[xdp]
fn nfx_steer(context: XdpContext) -> u32 {
    if ethertype(&context) != Some(ETHERTYPE) {
        return count(Verdict::Passed, XDP_PASS);
    }
    match SOCKETS.redirect(context.rx_queue_index(), 0) {
        Ok(action) => count(Verdict::Redirected, action),
        Err(_) => count(Verdict::NoSocket, XDP_DROP),
    }
}

#[inline(always)]
fn ethertype(context: &XdpContext) -> Option<u16> {
    let at = context.data() + ETHERTYPE_OFFSET;
    if at + size_of::<u16>() > context.data_end() {
        return None;
    }
    // SAFETY: both bytes lie between `data` and `data_end`, as the kernel's verifier also checks.
    Some(u16::from_be(unsafe { (at as *const u16).read_unaligned() }))
}

#[inline(always)]
fn count(verdict: Verdict, action: u32) -> u32 {
    if let Some(counter) = VERDICTS.get_ptr_mut(verdict as u32) {
        // SAFETY: the slot is this CPU's own, and XDP programs do not nest on a CPU.
        unsafe { *counter += 1 };
    }
    action
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

// SAFETY: the loader expects this section and symbol, and nothing else defines them.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 18] = *b"MIT OR Apache-2.0\0";
