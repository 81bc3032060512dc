//! A worker's buffers, and who has each of them.
//!
//! A flooded frame sits in several transmit rings at once and is free when the last is done.
//! Knowing where each buffer went is what lets a vanished port's buffers be taken back.

use std::{any::Any, ptr::NonNull};

use super::{Buffer, Desc};
use crate::{PortNo, PortSet};

pub(crate) const BUFFER_SIZE: usize = 2048;
/// The kernel leaves this much in front of each frame.
pub(crate) const HEADROOM: usize = 256;
pub(crate) const BUFFER_CAPACITY: usize = BUFFER_SIZE - HEADROOM;

/// Where a pool's buffers lie.
#[derive(Clone, Copy)]
pub(crate) struct Area {
    start: NonNull<u8>,
    buffers: usize,
}

// SAFETY: only an address; each use of it answers for itself.
unsafe impl Send for Area {}
// SAFETY: as above.
unsafe impl Sync for Area {}

impl Area {
    /// # Safety
    /// `start` must have `buffers` initialised buffers behind it for as long as any copy is used.
    pub unsafe fn new(start: NonNull<u8>, buffers: usize) -> Self {
        assert!(buffers > 0);
        Self { start, buffers }
    }

    /// Always inside the area, whatever the descriptor says.
    #[inline(always)]
    pub fn locate(self, buffer: Buffer, len: usize) -> *mut [u8] {
        let offset = (buffer as usize).min(self.buffers - 1) * BUFFER_SIZE + HEADROOM;
        std::ptr::slice_from_raw_parts_mut(
            self.start.as_ptr().wrapping_add(offset),
            len.min(BUFFER_CAPACITY),
        )
    }
}

pub(crate) struct Pool {
    area: Area,
    _memory: Box<dyn Any + Send>,
    pub free: Vec<Buffer>,
    /// The ports that have yet to send each buffer.
    sending: Box<[PortSet]>,
    /// The port whose fill ring last got each buffer.
    filled_by: Box<[Option<PortNo>]>,
}

impl Pool {
    /// `memory` is what keeps `area` mapped.
    pub fn new(area: Area, memory: Box<dyn Any + Send>) -> Self {
        Self {
            area,
            _memory: memory,
            free: (0..area.buffers as Buffer).rev().collect(),
            sending: vec![PortSet::EMPTY; area.buffers].into(),
            filled_by: vec![None; area.buffers].into(),
        }
    }

    pub fn size(&self) -> usize {
        self.area.buffers
    }

    #[inline(always)]
    pub fn bytes(&self, desc: Desc) -> &[u8] {
        // SAFETY: inside the area; a worker has descriptors only of buffers that the kernel is not writing.
        unsafe { &*self.area.locate(desc.buffer, desc.len.into()) }
    }

    #[inline]
    pub fn bytes_mut(&mut self, desc: Desc) -> &mut [u8] {
        // SAFETY: as in `bytes`, and `&mut self` keeps other references away.
        unsafe { &mut *self.area.locate(desc.buffer, desc.len.into()) }
    }

    /// Copies a frame out of its buffers.
    pub fn gather(&self, descs: &[Desc], frame: &mut Vec<u8>) {
        frame.clear();
        descs
            .iter()
            .for_each(|desc| frame.extend_from_slice(self.bytes(*desc)));
    }

    /// Hands up to `wanted` free buffers to `port`'s fill ring, and returns how many.
    #[inline]
    pub fn lend(&mut self, port: PortNo, wanted: usize, fill: impl FnOnce(&[Buffer])) -> usize {
        let keep = self.free.len().saturating_sub(wanted);
        let lent = &self.free[keep..];
        lent.iter()
            .for_each(|buffer| self.filled_by[*buffer as usize] = Some(port));
        fill(lent);
        let count = lent.len();
        self.free.truncate(keep);
        count
    }

    #[inline]
    pub fn mark_sending(&mut self, descs: &[Desc], port: PortNo) {
        descs
            .iter()
            .for_each(|desc| self.sending[desc.buffer as usize].insert(port));
    }

    /// Frees a received frame's buffers unless a port is sending them.
    #[inline]
    pub fn release(&mut self, descs: &[Desc]) {
        let unsent = descs
            .iter()
            .map(|desc| desc.buffer)
            .filter(|buffer| self.sending[*buffer as usize].is_empty());
        self.free.extend(unsent);
    }

    /// Notes that `port` has sent `buffers`, which it uses as scratch space.
    #[inline]
    pub fn complete(&mut self, buffers: &mut [Buffer], port: PortNo) {
        let mut freed = 0;
        for index in 0..buffers.len() {
            let buffer = buffers[index];
            let sending = &mut self.sending[buffer as usize];
            sending.remove(port);
            buffers[freed] = buffer;
            freed += usize::from(sending.is_empty());
        }
        self.free.extend_from_slice(&buffers[..freed]);
    }

    /// The buffers that only `port`'s sockets hold. They are free once those are closed.
    pub fn repossess(&mut self, port: PortNo) -> Vec<Buffer> {
        self.free
            .iter()
            .for_each(|buffer| self.filled_by[*buffer as usize] = None);
        let mut held = Vec::new();
        for (buffer, (sending, filled_by)) in
            (0..).zip(self.sending.iter_mut().zip(&mut self.filled_by))
        {
            if *sending == PortSet::only(port) || (sending.is_empty() && *filled_by == Some(port)) {
                *filled_by = None;
                held.push(buffer);
            }
            sending.remove(port);
        }
        held
    }
}
