//! Message counts, of a control channel or a TE link.

use crate::lmp::wire::Kind;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Received,
    /// Retransmissions included.
    Sent,
    Retransmitted,
}

/// A channel's messages that came to nothing. An error is a fault, and a discard is not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Losses {
    pub discards_in: u64,
    pub errors_in: u64,
    pub discards_out: u64,
    pub errors_out: u64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Counters {
    pub octets_in: u64,
    pub octets_out: u64,
    messages: [[u64; 3]; Kind::ALL.len()],
}

impl Counters {
    pub fn get(&self, kind: Kind, way: Way) -> u64 {
        self.messages[kind as usize - 1][way as usize]
    }

    pub fn total(&self, way: Way) -> u64 {
        Kind::ALL.iter().map(|&kind| self.get(kind, way)).sum()
    }

    pub(super) fn received(&mut self, kind: Kind, octets: usize) {
        self.octets_in += octets as u64;
        self.add(kind, Way::Received);
    }

    pub(super) fn sent(&mut self, kind: Kind, octets: usize, again: bool) {
        self.octets_out += octets as u64;
        self.add(kind, Way::Sent);
        if again {
            self.add(kind, Way::Retransmitted);
        }
    }

    fn add(&mut self, kind: Kind, way: Way) {
        self.messages[kind as usize - 1][way as usize] += 1;
    }
}
