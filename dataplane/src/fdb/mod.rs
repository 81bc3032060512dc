//! The filtering database: a fixed-size hash table that takes no locks.
//!
//! A key lives in one of [`FDB_PROBES`] buckets that its hash picks. A bucket is one cache line of
//! four slots, and the table is at most half full, so the first, its home, nearly always has it.
//! The buckets are scattered, not adjacent: runs of full ones would turn keys away too early.
//!
//! - A slot is claimed by swapping its key in, and counts once its value is live.
//! - A reader loads the key, the value and the key again, so it never mixes two stations.
//! - A live value changes by compare-and-swap alone. Whoever kills it then frees the key.
//! - Two learners may claim two slots for one key. Each looks again and kills all but the first.
//! - A value carries its port's epoch. A flush moves the epoch on; a sweep frees the slots later.
//!
//! `ebpf/bpf/cut_through.h` reads the same memory by the same rules.

mod entry;
mod learn;
#[cfg(test)]
mod loom_tests;
#[cfg(test)]
pub(crate) mod tests;
mod word;

use std::sync::atomic::AtomicU64;

use entry::Value;
pub use entry::{FdbEntry, StationKey};
pub use learn::Learned;
use trestle_ebpf::layout::{Bucket, FDB_MIXER, FDB_PROBES, FDB_SLOTS, FDB_STEP};
use word::Word;

use crate::PortNo;

pub const DEFAULT_FDB_CAPACITY: u32 = 65_536;
pub const FDB_CAPACITIES: std::ops::RangeInclusive<u32> = 16..=1 << 24;

/// What the forwarding function needs of a station table.
pub trait Stations: Sync {
    /// Starts fetching the key's place, and returns a hint for the look-ups that follow.
    fn prefetch(&self, key: StationKey) -> u32;

    fn port_of(&self, key: StationKey, hint: u32) -> Option<PortNo>;

    /// Whether [`learn`](Self::learn) would have nothing to do. It may say no when unsure.
    fn is_current(&self, key: StationKey, hint: u32, port: PortNo, now: u32) -> bool;

    /// Notes that a station sent a frame on `port`, which may have `limit` stations.
    fn learn(&self, key: StationKey, port: PortNo, now: u32, limit: Option<u32>) -> Learned;
}

/// Two 16-byte slots for each entry of capacity.
pub(crate) const fn bucket_count(capacity: u32) -> u32 {
    capacity / 2
}

pub(crate) struct Fdb<'a, W = AtomicU64, const PORTS: usize = { crate::MAX_PORTS }> {
    buckets: &'a [Bucket<W>],
    /// Each port's number of stations (top half) and epoch.
    ports: &'a [W; PORTS],
    seed: [u64; 2],
    capacity: u64,
}

struct Slot<'a, W> {
    key: &'a W,
    value: &'a W,
}

impl<W: Word> Slot<'_, W> {
    /// The value, if the slot holds `key` alive.
    #[inline]
    fn read(&self, key: StationKey) -> Option<Value> {
        if self.key.get() != key.0 {
            return None;
        }
        let value = Value(self.value.get());
        (value.is_live() && self.key.get() == key.0).then_some(value)
    }
}

impl<'a, W: Word, const PORTS: usize> Fdb<'a, W, PORTS> {
    pub fn new(
        buckets: &'a [Bucket<W>],
        ports: &'a [W; PORTS],
        seed: [u64; 2],
        capacity: u64,
    ) -> Self {
        Self {
            buckets,
            ports,
            seed,
            capacity,
        }
    }

    pub fn len(&self) -> u64 {
        self.ports.iter().map(|port| port.get() >> 32).sum()
    }

    pub fn len_on(&self, port: PortNo) -> u64 {
        self.port_word(port).get() >> 32
    }

    pub fn get(&self, key: StationKey, now: u32) -> Option<FdbEntry> {
        let (_, value) = self.find(key)?;
        self.describe(key, value, now)
    }

    /// In no particular order. A station that changes meanwhile may be missed or given twice.
    pub fn entries(self, now: u32) -> impl Iterator<Item = FdbEntry> {
        live_slots(self.buckets).filter_map(move |(_, key, value)| self.describe(key, value, now))
    }

    fn describe(&self, key: StationKey, value: Value, now: u32) -> Option<FdbEntry> {
        self.is_unflushed(value).then(|| FdbEntry {
            vlan: key.vlan(),
            address: key.address(),
            port: value.port(),
            age_seconds: now.saturating_sub(value.seen()),
        })
    }

    #[inline]
    fn port_word(&self, port: PortNo) -> &'a W {
        &self.ports[port.index() % PORTS]
    }

    #[inline]
    fn is_unflushed(&self, value: Value) -> bool {
        value.has_epoch(self.port_word(value.port()).get())
    }

    /// The seed is secret, so that nobody can choose addresses which crowd one bucket.
    #[inline]
    fn hash(&self, key: StationKey) -> u32 {
        let hash = (key.0 ^ self.seed[0]).wrapping_mul(self.seed[1]);
        ((hash ^ hash >> 32).wrapping_mul(FDB_MIXER) >> 32) as u32
    }

    #[inline]
    fn bucket_index(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.buckets.len() as u64) >> 32) as usize
    }

    /// The slots that may hold `key`, home first. In a small table some come up twice.
    fn window(&self, key: StationKey) -> impl Iterator<Item = Slot<'a, W>> {
        let next = |hash: &u32| Some(hash.wrapping_mul(FDB_STEP).wrapping_add(1));
        let hashes = std::iter::successors(Some(self.hash(key)), next)
            .take(FDB_PROBES.min(self.buckets.len()));
        hashes.flat_map(|hash| slots(&self.buckets[self.bucket_index(hash)]))
    }

    #[inline(never)]
    fn find(&self, key: StationKey) -> Option<(Slot<'a, W>, Value)> {
        self.window(key)
            .find_map(|slot| slot.read(key).map(|value| (slot, value)))
    }

    /// Like `find`, but it picks the slot in the home bucket without a branch to mispredict.
    #[inline(always)]
    fn value_of(&self, key: StationKey, home: u32) -> Option<Value> {
        let bucket = self.buckets.get(home as usize)?;
        let slot = (1..FDB_SLOTS).fold(0, |found, slot| {
            std::hint::select_unpredictable(bucket.keys[slot].get() == key.0, slot, found)
        }) % FDB_SLOTS;
        let likely = Slot {
            key: &bucket.keys[slot],
            value: &bucket.values[slot],
        };
        likely.read(key).or_else(|| Some(self.find(key)?.1))
    }
}

fn slots<W>(bucket: &Bucket<W>) -> impl Iterator<Item = Slot<'_, W>> {
    bucket
        .keys
        .iter()
        .zip(&bucket.values)
        .map(|(key, value)| Slot { key, value })
}

fn live_slots<W: Word>(
    buckets: &[Bucket<W>],
) -> impl Iterator<Item = (Slot<'_, W>, StationKey, Value)> {
    buckets.iter().flat_map(slots).filter_map(|slot| {
        let key = StationKey(slot.key.get());
        let value = slot.read(key).filter(|_| key.0 != 0)?;
        Some((slot, key, value))
    })
}

impl<W: Word, const PORTS: usize> Stations for Fdb<'_, W, PORTS> {
    #[inline(always)]
    fn prefetch(&self, key: StationKey) -> u32 {
        let home = self.bucket_index(self.hash(key));
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let bucket = self.buckets.as_ptr().wrapping_add(home);
            // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has SSE.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(bucket.cast()) };
        }
        home as u32
    }

    #[inline(always)]
    fn port_of(&self, key: StationKey, home: u32) -> Option<PortNo> {
        self.value_of(key, home)
            .filter(|value| self.is_unflushed(*value))
            .map(Value::port)
    }

    #[inline(always)]
    fn is_current(&self, key: StationKey, home: u32, port: PortNo, now: u32) -> bool {
        let current = Value::live(port, self.port_word(port).get(), now);
        self.value_of(key, home)
            .is_some_and(|value| value.says_the_same_as(current))
    }

    fn learn(&self, key: StationKey, port: PortNo, now: u32, limit: Option<u32>) -> Learned {
        self.observe(key, port, now, limit.map_or(u64::MAX, u64::from))
    }
}
