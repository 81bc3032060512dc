//! The ring on which the control process hands frames to the first worker.
//!
//! The worker trusts nothing in it: every index and length is bounded before use.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
    sync::atomic::{
        AtomicU8, AtomicU32,
        Ordering::{Acquire, Relaxed, Release},
    },
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use trestle_ebpf::{Mapping, Shareable, shared_memory};

use crate::{PortNo, doorbell::Doorbell, header::HEADER_LEN};

const FLUSH_PATIENCE: Duration = Duration::from_millis(200);
const SLOTS: u32 = 512;
const MAX_LEN: usize = 1528;

#[repr(C)]
struct Slot {
    port: AtomicU32,
    len: AtomicU32,
    bytes: [AtomicU8; MAX_LEN],
}

#[repr(C)]
struct Ring {
    written: AtomicU32,
    read: AtomicU32,
    /// Catches up with `read` once the frames have left.
    sent: AtomicU32,
    slots: [Slot; SLOTS as usize],
}

// SAFETY: made of atomic integers alone.
unsafe impl Shareable for Ring {}

/// The worker's end.
pub(crate) struct InjectRing(Mapping<Ring>);

impl InjectRing {
    /// Also returns the memory, for the [`Injector`].
    pub fn create() -> io::Result<(Self, OwnedFd)> {
        let memory = shared_memory("trestle-inject", size_of::<Ring>())?;
        Ok((Self(Mapping::new(&memory, 1)?), memory))
    }

    /// Puts the next frame into `frame` and says which port it is for.
    #[inline]
    pub fn take(&mut self, frame: &mut Vec<u8>) -> Option<PortNo> {
        let ring = &self.0[0];
        let read = ring.read.load(Relaxed);
        if read == ring.written.load(Acquire) {
            return None;
        }
        let slot = &ring.slots[(read % SLOTS) as usize];
        let len = (slot.len.load(Relaxed) as usize).clamp(HEADER_LEN, MAX_LEN);
        frame.clear();
        frame.extend(slot.bytes[..len].iter().map(|byte| byte.load(Relaxed)));
        let port = PortNo::from_index(slot.port.load(Relaxed) as usize);
        ring.read.store(read.wrapping_add(1), Release);
        Some(port)
    }

    /// Says that the frames taken so far have left.
    pub fn confirm_sent(&mut self) {
        let ring = &self.0[0];
        ring.sent.store(ring.read.load(Relaxed), Release);
    }
}

/// Sends frames out of ports, whatever their spanning-tree state.
pub struct Injector {
    ring: Mutex<Mapping<Ring>>,
    doorbell: Doorbell,
}

impl Injector {
    pub(crate) fn open(memory: impl AsFd, doorbell: OwnedFd) -> io::Result<Self> {
        Ok(Self {
            ring: Mutex::new(Mapping::new(memory, 1)?),
            doorbell: doorbell.into(),
        })
    }

    /// Queues a frame of 14 to 1,528 bytes. Returns false if it is not one, or the ring is full.
    pub fn inject(&self, port: PortNo, frame: &[u8]) -> bool {
        let mapping = self.ring.lock();
        let ring = &mapping[0];
        let written = ring.written.load(Relaxed);
        let full = written.wrapping_sub(ring.read.load(Acquire)) >= SLOTS;
        if full || !(HEADER_LEN..=MAX_LEN).contains(&frame.len()) {
            return false;
        }
        let slot = &ring.slots[(written % SLOTS) as usize];
        slot.port.store(port.index() as u32, Relaxed);
        slot.len.store(frame.len() as u32, Relaxed);
        slot.bytes
            .iter()
            .zip(frame)
            .for_each(|(to, byte)| to.store(*byte, Relaxed));
        ring.written.store(written.wrapping_add(1), Release);
        self.doorbell.ring();
        true
    }

    /// Waits a moment at most until the frames queued so far have left, as a goodbye must
    /// before its port closes.
    pub fn flush(&self) {
        let written = self.ring.lock()[0].written.load(Relaxed);
        let started = Instant::now();
        while started.elapsed() < FLUSH_PATIENCE {
            let sent = self.ring.lock()[0].sent.load(Acquire);
            // The pause comes last too, for a frame that another worker sends.
            thread::sleep(Duration::from_millis(1));
            if sent.wrapping_sub(written) as i32 >= 0 {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_come_out_in_order_and_a_full_ring_refuses() {
        let (mut ring, memory) = InjectRing::create().unwrap();
        let injector = Injector::open(
            memory,
            Doorbell::new()
                .unwrap()
                .as_fd()
                .try_clone_to_owned()
                .unwrap(),
        )
        .unwrap();
        let frame_for = |n: u32| {
            (
                PortNo::from_index(n as usize),
                vec![n as u8; 14 + n as usize],
            )
        };
        let mut taken = Vec::new();
        for _lap in 0..2 {
            assert!(
                (0..SLOTS)
                    .map(frame_for)
                    .all(|(port, frame)| injector.inject(port, &frame))
            );
            assert!(!injector.inject(PortNo::from_index(0), &[0; 60]));
            for (port, frame) in (0..SLOTS).map(frame_for) {
                assert_eq!((ring.take(&mut taken), &taken), (Some(port), &frame));
            }
            assert_eq!(ring.take(&mut taken), None);
        }
        assert!(!injector.inject(PortNo::from_index(0), &[0; MAX_LEN + 1]));
    }
}
