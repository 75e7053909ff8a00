//! The UMEM and its rings, behind an interface in which owning a [`Frame`] is owning its bytes.
//!
//! Each chunk of the UMEM is either with the kernel or behind exactly one `Frame`. Putting a frame
//! in a ring consumes it, and only a descriptor that the kernel hands back makes a new one.
#![allow(unsafe_code)]

use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nfx_forward::BATCH;
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue};

use super::{Interface, sys};
use crate::dataplane::{ETHERNET_HEADER, Frame, Held, Queue};

/// The kernel keeps this much free before a packet.
const HEADROOM: usize = 256;
/// What drivers want beside the MTU: the Ethernet header, two VLAN tags and the checksum. Some also
/// round the buffer down to a multiple of 128 bytes.
const OVERHEAD: usize = ETHERNET_HEADER + 12;
pub(super) const MAX_MTU: usize = 4096 - HEADROOM - OVERHEAD;
const HUGE_PAGE: usize = 2 << 20;

pub struct Umem {
    inner: ManuallyDrop<xsk_rs::Umem>,
    /// A descriptor for each chunk, which points just past the headroom.
    chunks: Vec<FrameDesc>,
    /// The address of the first chunk, with exposed provenance.
    base: usize,
    chunk_bits: u32,
    /// How many `Frame`s exist, apart from those that live queues have made or consumed.
    lent: AtomicUsize,
    pub hugetlb: bool,
}

impl Umem {
    fn new(frames: usize, chunk: usize, ring: QueueSize) -> Result<Self> {
        let mut config = UmemConfig::builder();
        let config = config
            .frame_size(FrameSize::new(chunk as u32)?)
            .fill_queue_size(ring)
            .comp_queue_size(ring)
            .build()?;
        let count = u32::try_from(frames.next_multiple_of(HUGE_PAGE / chunk))?.try_into()?;
        let create = |hugetlb| xsk_rs::Umem::new(config, count, hugetlb).map(|created| (created, hugetlb));
        let ((inner, chunks), hugetlb) =
            create(true).or_else(|_| create(false)).context("cannot create the UMEM")?;
        let mut first = chunks[0];
        // SAFETY: the descriptor is this UMEM's, and nothing else uses the UMEM yet.
        let data = unsafe { inner.data_mut(&mut first) }.contents_mut().as_mut_ptr().expose_provenance();
        let (base, chunk_bits) = (data - first.addr(), chunk.ilog2());
        Ok(Self {
            inner: ManuallyDrop::new(inner),
            chunks,
            base,
            chunk_bits,
            lent: AtomicUsize::new(0),
            hugetlb,
        })
    }

    pub fn frames(&self) -> usize {
        self.chunks.len()
    }

    /// # Safety
    /// `descriptor` must be this UMEM's, and its chunk must be neither with the kernel nor behind a
    /// `Frame`. The caller counts the frame towards `lent`.
    #[inline(always)]
    unsafe fn frame(&self, descriptor: &FrameDesc) -> Frame {
        let (offset, room) =
            (descriptor.addr() & ((1 << self.chunk_bits) - 1), (1 << self.chunk_bits) - HEADROOM);
        let start =
            std::ptr::with_exposed_provenance_mut::<u8>(self.base + descriptor.addr() - offset + HEADROOM);
        // SAFETY: the bytes lie in the chunk, which the caller owns. They stay mapped while any frame
        // is lent: see `drop`.
        let mut frame = Frame::new(unsafe { std::slice::from_raw_parts_mut(start, room) });
        // The program never moves a packet's start. Were it moved, the frame would stay empty.
        frame.set_len(if offset == HEADROOM { descriptor.lengths().data() } else { 0 });
        frame
    }

    /// The descriptor that stands for `frame`, or the frame back if it is not this UMEM's.
    #[inline(always)]
    fn descriptor(&self, frame: Frame) -> Result<FrameDesc, Frame> {
        let index = frame.as_ref().as_ptr().addr().wrapping_sub(self.base) >> self.chunk_bits;
        let Some(mut descriptor) = self.chunks.get(index).copied() else { return Err(frame) };
        let length = frame.into_len();
        // SAFETY: the chunk's one `Frame` has just been given up, and the kernel does not have it yet.
        unsafe { self.inner.data_mut(&mut descriptor) }.cursor().set_pos(length);
        Ok(descriptor)
    }

    /// Takes frames back for good, so that the memory can be unmapped.
    pub fn retire(&self, frames: impl IntoIterator<Item = Frame>) {
        let own = frames.into_iter().filter_map(|frame| self.descriptor(frame).ok()).count();
        self.lent.fetch_sub(own, Ordering::AcqRel);
    }
}

impl Drop for Umem {
    /// Frames claim to live for ever, so the memory is leaked unless all of them have been retired.
    fn drop(&mut self) {
        if *self.lent.get_mut() == 0 {
            // SAFETY: this is the only place that drops the field.
            unsafe { ManuallyDrop::drop(&mut self.inner) };
        }
    }
}

pub(super) fn os_error(error: &anyhow::Error) -> Option<i32> {
    error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}

type Bound = (Arc<Umem>, Vec<Vec<XskQueue>>, Vec<Frame>);

/// Makes one UMEM and binds a socket to every RX queue, in copy mode or else the best there is.
pub(super) fn bind_all(interfaces: &[&Interface], spare: usize, copy: bool) -> Result<Bound> {
    let sockets: usize = interfaces.iter().map(|interface| interface.queues as usize).sum();
    // NICs with dozens of queues get shorter rings.
    let ring = (16384 / sockets.next_power_of_two()).clamp(512, 2048);
    let largest = interfaces.iter().map(|interface| interface.mtu + OVERHEAD + HEADROOM).max().unwrap_or(0);
    let chunk = largest.next_power_of_two().max(2048);
    let size = QueueSize::new(ring as u32)?;
    let umem = Arc::new(Umem::new(sockets * 2 * ring + spare, chunk, size)?);
    let mode = if copy { BindFlags::XDP_COPY } else { BindFlags::empty() };
    let config = SocketConfig::builder()
        .rx_queue_size(size)
        .tx_queue_size(size)
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(BindFlags::XDP_USE_NEED_WAKEUP | mode)
        .build();
    let bind = |interface: &Interface, number| {
        let bound = XskQueue::bind(&umem, config, interface, number, ring);
        bound.with_context(|| format!("cannot bind an AF_XDP socket to queue {number} of {}", interface.name))
    };
    let queues = interfaces
        .iter()
        .map(|interface| (0..interface.queues).map(|number| bind(interface, number)).collect());
    let queues = queues.collect::<Result<_>>()?;
    umem.lent.store(umem.frames(), Ordering::Release);
    // SAFETY: no ring has been given a chunk yet, and each chunk is listed once.
    let frames = umem.chunks.iter().map(|chunk| unsafe { umem.frame(chunk) }).collect();
    Ok((umem, queues, frames))
}

/// One socket with its four rings.
pub struct XskQueue {
    rx: RxQueue,
    tx: TxQueue,
    fill: FillQueue,
    done: CompQueue,
    umem: Arc<Umem>,
    ring: usize,
    zero_copy: bool,
    /// Frames that the kernel has; those in `staged` count as being sent.
    held: Held,
    staged: Vec<FrameDesc>,
    scratch: [FrameDesc; BATCH],
}

impl XskQueue {
    fn bind(
        umem: &Arc<Umem>,
        config: SocketConfig,
        interface: &Interface,
        number: u32,
        ring: usize,
    ) -> Result<Self> {
        let (name, deadline) = (interface.name.parse()?, Instant::now() + Duration::from_secs(5));
        let (tx, rx, rings) = loop {
            // SAFETY: no other socket of this UMEM is on the queue, and libxdp loads no program.
            match unsafe { Socket::new(config, &umem.inner, &name, number) }.map_err(anyhow::Error::from) {
                // A queue stays busy for a moment after its last socket has closed.
                Err(error) if os_error(&error) == Some(libc::EBUSY) && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(5));
                }
                socket => break socket?,
            }
        };
        let (fill, done) = rings.context("the queue is bound twice")?;
        let (held, staged, scratch) =
            (Held::default(), Vec::with_capacity(ring), [FrameDesc::default(); BATCH]);
        let mut queue =
            Self { rx, tx, fill, done, umem: umem.clone(), ring, zero_copy: false, held, staged, scratch };
        queue.zero_copy = sys::is_zero_copy(queue.socket());
        Ok(queue)
    }

    pub(super) fn socket(&self) -> BorrowedFd<'_> {
        // SAFETY: `self.rx` keeps the socket open.
        unsafe { BorrowedFd::borrow_raw(self.rx.fd().as_raw_fd()) }
    }

    pub(super) fn is_zero_copy(&self) -> bool {
        self.zero_copy
    }

    fn unsent(&mut self) -> usize {
        self.ring - self.tx.nb_free_exact() as usize
    }

    /// In copy mode the kernel sends during the system call, and only a part of the ring each time.
    fn kick(&mut self) {
        let mut unsent = self.unsent();
        while unsent > 0 && (!self.zero_copy || self.tx.needs_wakeup()) {
            // An interface that has gone shows in the frames that never complete.
            _ = self.tx.wakeup();
            let before = std::mem::replace(&mut unsent, self.unsent());
            if self.zero_copy || unsent == before {
                break;
            }
        }
    }
}

impl Queue for XskQueue {
    #[inline]
    fn receive(&mut self, take: impl FnMut(Frame)) {
        // SAFETY: the descriptors are only written.
        let count = unsafe { self.rx.consume(&mut self.scratch) };
        self.held.receiving -= count;
        // SAFETY: the kernel has handed these chunks back.
        self.scratch
            .iter()
            .take(count)
            .map(|descriptor| unsafe { self.umem.frame(descriptor) })
            .for_each(take);
    }

    fn poke(&mut self, always: bool) {
        if always || self.fill.needs_wakeup() {
            _ = rustix::net::recv(self.socket(), &mut [0u8; 0], rustix::net::RecvFlags::DONTWAIT);
        }
    }

    #[inline]
    fn refill(&mut self, free: &mut Vec<Frame>) {
        // With at most a ring of frames on the receiving side, the fill ring always has room.
        while self.ring - self.held.receiving >= BATCH / 2 && !free.is_empty() {
            let wanted = (self.ring - self.held.receiving).min(self.fill.nb_free(BATCH as u32) as usize);
            let frames =
                std::iter::from_fn(|| free.pop()).filter_map(|frame| self.umem.descriptor(frame).ok());
            let count =
                self.scratch.iter_mut().take(wanted).zip(frames).map(|(slot, chunk)| *slot = chunk).count();
            // SAFETY: the chunks are this UMEM's, and their frames are gone.
            self.held.receiving += unsafe { self.fill.produce(&self.scratch[..count.min(BATCH)]) };
            if count == 0 {
                break;
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, frame: Frame) -> Result<(), Frame> {
        // With at most a ring of frames under way, neither the TX nor the completion ring can fill.
        if self.held.sending == self.ring {
            return Err(frame);
        }
        self.staged.push(self.umem.descriptor(frame)?);
        self.held.sending += 1;
        Ok(())
    }

    #[inline]
    fn flush(&mut self, free: &mut Vec<Frame>) {
        if self.held.sending == 0 {
            return;
        }
        // SAFETY: the chunks are this UMEM's, and their frames are gone.
        let submitted = unsafe { self.tx.produce(&self.staged) };
        self.staged.drain(..submitted);
        self.kick();
        loop {
            // SAFETY: the descriptors are only written.
            let count = unsafe { self.done.consume(&mut self.scratch) };
            self.held.sending -= count;
            // SAFETY: the kernel has handed these chunks back.
            free.extend(
                self.scratch.iter().take(count).map(|descriptor| unsafe { self.umem.frame(descriptor) }),
            );
            if count < BATCH {
                return;
            }
        }
    }

    fn held(&self) -> Held {
        self.held
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.socket())
    }
}

impl Drop for XskQueue {
    fn drop(&mut self) {
        self.umem.lent.fetch_sub(self.held.receiving + self.held.sending, Ordering::AcqRel);
    }
}
