//! Memory that outlives the control process, so that its successor can resume.

use std::{fs::File, io, os::unix::fs::FileExt};

/// Each protocol that resumes has a slot of its own.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Slot {
    Stp,
    Lmp,
    Discovery,
    Snooping,
    Idrp,
    Snmp,
    Interfaces,
    Vlans,
    Entity,
}

/// The file is sparse, so room costs nothing.
const HALF_BYTES: u64 = 1 << 24;
/// The length of what is stored, with the half that holds it in the lowest bit.
type Header = [u8; 8];

/// A slot has two halves. Its header moves to the other only once that is whole, so a process that
/// is killed while writing leaves the older checkpoint.
pub(crate) struct Checkpoints(pub File);

impl Slot {
    fn header_offset(self) -> u64 {
        (self as usize * size_of::<Header>()) as u64
    }

    fn offset(self, half: u64) -> u64 {
        (1 + self as u64 * 2 + half) * HALF_BYTES
    }
}

impl Checkpoints {
    fn header(&self, slot: Slot) -> u64 {
        let mut header = Header::default();
        let read = self.0.read_exact_at(&mut header, slot.header_offset());
        read.map_or(0, |()| u64::from_le_bytes(header))
    }

    pub fn write(&self, slot: Slot, bytes: &[u8]) -> io::Result<()> {
        let (half, length) = (!self.header(slot) & 1, bytes.len() as u64);
        if length > HALF_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write_all_at(bytes, slot.offset(half))?;
        let header = (length << 1 | half).to_le_bytes();
        self.0.write_all_at(&header, slot.header_offset())
    }

    pub fn read(&self, slot: Slot) -> Option<Vec<u8>> {
        let header = self.header(slot);
        let length = Some(header >> 1).filter(|length| (1..=HALF_BYTES).contains(length))?;
        let mut bytes = vec![0; length as usize];
        let read = self.0.read_exact_at(&mut bytes, slot.offset(header & 1));
        read.ok().map(|()| bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_slot_gives_its_last_whole_checkpoint() {
        let checkpoints = Checkpoints(tempfile::tempfile().unwrap());
        checkpoints.write(Slot::Lmp, b"other").unwrap();
        assert_eq!(checkpoints.read(Slot::Stp), None);
        checkpoints.write(Slot::Stp, b"the first").unwrap();
        checkpoints.write(Slot::Stp, b"second").unwrap();

        let unused_half = Slot::Stp.offset(!checkpoints.header(Slot::Stp) & 1);
        checkpoints.0.write_all_at(b"thi", unused_half).unwrap();
        assert_eq!(checkpoints.read(Slot::Stp).unwrap(), b"second");
        assert_eq!(checkpoints.read(Slot::Lmp).unwrap(), b"other");
    }
}
