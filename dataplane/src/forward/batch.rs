//! The hot path: known unicast from a known source, a batch at a time.
//!
//! Small loops, one after another: read the keys, hash and prefetch them all, then look them up
//! in cache lines that have arrived. Any frame with more to it is left to [`View::decide`].

use super::View;
use crate::{
    DEFAULT_VLAN, PortNo, PortSet,
    fdb::{Pair, Run, StationKey, Stations},
    header::Header,
};

pub(crate) const BATCH: usize = 64;
const ADDRESS_BITS: u64 = (1 << 48) - 1;

/// Room for one batch's keys, kept between batches so that it is not cleared each time.
#[repr(align(64))]
pub(crate) struct Lookups {
    keys: [Pair<StationKey>; BATCH],
    hints: [Pair<u32>; BATCH],
}

impl Default for Lookups {
    fn default() -> Self {
        Self {
            keys: [[StationKey::NONE; 2]; _],
            hints: [[0; 2]; _],
        }
    }
}

impl Lookups {
    /// The VLAN of a frame that the last batch found a port for.
    #[inline]
    pub fn vlan(&self, frame: usize) -> u16 {
        self.keys[frame % BATCH][0].vlan()
    }
}

impl<S: Stations> View<'_, S> {
    /// Sets `known[n]` to the one egress port of frame `n`, where nothing else needs doing for it.
    ///
    /// It stops at the first frame that needs more, since what that one teaches may change the
    /// others' way. Returns how many frames it settled, from `from` on.
    #[inline]
    pub fn sort_batch(
        &self,
        ingress: PortNo,
        lookups: &Lookups,
        from: usize,
        known: &mut [PortNo],
    ) -> usize {
        let rules = self.rules;
        if !(self.open.forwarding & rules.learners).contains(ingress) {
            return 0;
        }
        let reachable =
            self.open.forwarding - PortSet::only(ingress) - rules.isolated_from(ingress);
        let (keys, hints) = (&lookups.keys[from..], &lookups.hints[from..]);
        // Group and zero addresses are never learned, so finding both addresses rules them out.
        let run = Run {
            ingress,
            now: self.now,
            keys,
            hints,
            egress: known,
        };
        if rules.vlan_aware || rules.has_statics() {
            self.stations.settle(run, |key, port| {
                reachable.contains(port)
                    && (!rules.vlan_aware || rules.vlan(key.vlan()).members.contains(port))
                    && !(rules.has_statics() && rules.has_static(key.address()))
            })
        } else {
            self.stations
                .settle(run, move |_, port| reachable.contains(port))
        }
    }

    /// Reads the headers of up to [`BATCH`] frames and starts fetching their FDB entries.
    #[inline]
    pub fn prepare_batch<'f>(
        &self,
        ingress: PortNo,
        frames: impl ExactSizeIterator<Item = &'f [u8]>,
        lookups: &mut Lookups,
    ) {
        if self.rules.vlan_aware {
            self.read_keys(frames, lookups, |frame| {
                self.classify(ingress, Header::parse(frame)?.vid()).ok()
            });
        } else {
            self.read_keys(frames, lookups, |_| Some(DEFAULT_VLAN));
        }
    }

    #[inline(always)]
    fn read_keys<'f>(
        &self,
        frames: impl ExactSizeIterator<Item = &'f [u8]>,
        lookups: &mut Lookups,
        vlan_of: impl Fn(&[u8]) -> Option<u16>,
    ) {
        let keys_of = |frame: &[u8]| {
            // Long enough for a tag too, so that no malformed frame is taken.
            let header: &[u8; 18] = frame.first_chunk()?;
            let vlan = u64::from(vlan_of(frame)?) << 48;
            let address =
                |at: usize| Some(u64::from_le_bytes(*header[at..].first_chunk()?) & ADDRESS_BITS);
            Some([
                StationKey(vlan | address(0)?),
                StationKey(vlan | address(6)?),
            ])
        };
        let count = frames.len().min(BATCH);
        for (keys, frame) in lookups.keys.iter_mut().zip(frames) {
            *keys = keys_of(frame).unwrap_or([StationKey::NONE; 2]);
        }
        self.stations.prefetch_all(
            lookups.keys[..count].as_flattened(),
            lookups.hints[..count].as_flattened_mut(),
        );
    }
}
