//! Packet buffers, and the queues that carry them.

use std::os::fd::BorrowedFd;

/// A buffer that someone must give back: a chunk of the UMEM, or a large one from the heap.
pub struct Frame {
    bytes: &'static mut [u8],
    length: usize,
}

impl Frame {
    #[inline(always)]
    pub fn new(bytes: &'static mut [u8]) -> Self {
        Self { bytes, length: 0 }
    }

    /// Frames of `size` bytes from the heap, for the life of the process.
    pub fn from_heap(count: usize, size: usize) -> impl Iterator<Item = Self> {
        vec![0; count * size].leak().chunks_exact_mut(size).map(Self::new)
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.bytes.len()
    }

    /// The packet, as opposed to `as_ref`, which is the whole buffer.
    #[inline(always)]
    pub fn packet(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }

    #[inline(always)]
    pub fn set_len(&mut self, length: usize) {
        self.length = length.min(self.bytes.len());
    }

    /// Gives up the bytes.
    #[inline(always)]
    pub fn into_len(self) -> usize {
        self.length
    }
}

impl AsRef<[u8]> for Frame {
    #[inline(always)]
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

impl AsMut<[u8]> for Frame {
    #[inline(always)]
    fn as_mut(&mut self) -> &mut [u8] {
        self.bytes
    }
}

/// The frames that a queue has been given and has not returned.
#[derive(Clone, Copy, Debug, Default)]
pub struct Held {
    pub receiving: usize,
    pub sending: usize,
}

/// One RX and TX queue of an interface. No method blocks or allocates.
pub trait Queue: Send + 'static {
    /// Passes at most a batch of received frames to `take`.
    fn receive(&mut self, take: impl FnMut(Frame));

    /// Runs the driver if it has asked for that, or `always`.
    fn poke(&mut self, always: bool);

    /// Takes frames to receive into.
    fn refill(&mut self, free: &mut Vec<Frame>);

    /// Queues a frame to be sent, unless the queue is full.
    fn push(&mut self, frame: Frame) -> Result<(), Frame>;

    /// Sends what is queued, and appends the frames that have been sent.
    fn flush(&mut self, free: &mut Vec<Frame>);

    fn held(&self) -> Held;

    /// Readable when there is something to receive.
    fn descriptor(&self) -> Option<BorrowedFd<'_>>;

    /// Lets a benchmark time the forwarder's stages.
    #[inline(always)]
    fn end_of(_: nfx_forward::Stage) {}
}
