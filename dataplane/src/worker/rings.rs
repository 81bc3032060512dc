//! What a worker needs of a socket. AF_XDP gives it, and so does plain memory.

use std::os::fd::RawFd;

/// A buffer's number in its pool.
pub(crate) type Buffer = u32;

/// A buffer and how much of it is frame.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Desc {
    pub buffer: Buffer,
    pub len: u16,
    /// Not 0 if the frame goes on in the next buffer.
    pub more: u16,
}

pub(crate) trait RxRings: Send {
    fn receive(&mut self, descs: &mut [Desc]) -> usize;

    /// Lends empty buffers. The caller never lends more than the ring holds.
    fn fill(&mut self, buffers: &[Buffer]);

    /// Becomes readable when a frame arrives.
    fn fd(&self) -> Option<RawFd>;
}

pub(crate) trait TxRings: Send {
    /// The caller never has more outstanding than the ring holds.
    fn send(&mut self, descs: &[Desc]);

    /// Gets the ring moving, and returns how many descriptors are still in it.
    fn kick(&mut self) -> usize;

    /// Takes back buffers that have been sent.
    fn completed(&mut self, buffers: &mut [Buffer]) -> usize;
}
