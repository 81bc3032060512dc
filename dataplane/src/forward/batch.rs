//! The hot path: known unicast from a known source, a batch at a time.
//!
//! One loop reads the headers and starts every FDB fetch; a second finds the cache lines there.
//! Neither writes to shared memory. Any frame with more to it is left to [`View::decide`].

use super::View;
use crate::{
    DEFAULT_VLAN, PortNo, PortSet,
    fdb::{StationKey, Stations},
    header::Header,
};

pub(crate) const BATCH: usize = 64;
const ADDRESS_BITS: u64 = (1 << 48) - 1;

#[derive(Clone, Copy)]
struct Lookup {
    destination: StationKey,
    source: StationKey,
    destination_hint: u32,
    source_hint: u32,
}

/// Room for one batch's keys, kept between batches so that it is not cleared each time.
pub(crate) struct Lookups([Lookup; BATCH]);

impl Default for Lookups {
    fn default() -> Self {
        let none = StationKey::NONE;
        Self(
            [Lookup {
                destination: none,
                source: none,
                destination_hint: 0,
                source_hint: 0,
            }; BATCH],
        )
    }
}

impl Lookups {
    /// The VLAN of a frame that the last batch found a port for.
    #[inline]
    pub fn vlan(&self, frame: usize) -> u16 {
        self.0[frame % BATCH].source.vlan()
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
        let lookups = lookups.0.get(from..).unwrap_or_default();
        if rules.vlan_aware || rules.has_statics() {
            self.settle(ingress, lookups, known, |key, port| {
                reachable.contains(port)
                    && (!rules.vlan_aware || rules.vlan(key.vlan()).members.contains(port))
                    && !(rules.has_statics() && rules.has_static(key.address()))
            })
        } else {
            self.settle(ingress, lookups, known, |_, port| reachable.contains(port))
        }
    }

    /// Reads the headers of up to [`BATCH`] frames and starts fetching their FDB entries.
    #[inline]
    pub fn prepare_batch<'f>(
        &self,
        ingress: PortNo,
        frames: impl Iterator<Item = &'f [u8]>,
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
        frames: impl Iterator<Item = &'f [u8]>,
        lookups: &mut Lookups,
        vlan_of: impl Fn(&[u8]) -> Option<u16>,
    ) {
        let keys_of = |frame: &[u8]| {
            // Long enough for a tag too, so that no malformed frame is taken.
            let header: &[u8; 18] = frame.first_chunk()?;
            let vlan = u64::from(vlan_of(frame)?) << 48;
            let address =
                |at: usize| Some(u64::from_le_bytes(*header[at..].first_chunk()?) & ADDRESS_BITS);
            Some((
                StationKey(vlan | address(0)?),
                StationKey(vlan | address(6)?),
            ))
        };
        for (lookup, frame) in lookups.0.iter_mut().zip(frames) {
            let (destination, source) =
                keys_of(frame).unwrap_or((StationKey::NONE, StationKey::NONE));
            *lookup = Lookup {
                destination,
                source,
                destination_hint: self.stations.prefetch(destination),
                source_hint: self.stations.prefetch(source),
            };
        }
    }

    /// Group and zero addresses are never learned, so finding both addresses rules them out.
    #[inline(always)]
    fn settle(
        &self,
        ingress: PortNo,
        lookups: &[Lookup],
        known: &mut [PortNo],
        allowed: impl Fn(StationKey, PortNo) -> bool,
    ) -> usize {
        let (stations, now) = (self.stations, self.now);
        for (settled, (lookup, egress)) in lookups.iter().zip(known.iter_mut()).enumerate() {
            if !stations.is_current(lookup.source, lookup.source_hint, ingress, now) {
                return settled;
            }
            match stations.port_of(lookup.destination, lookup.destination_hint) {
                Some(port) if allowed(lookup.destination, port) => *egress = port,
                _ => return settled,
            }
        }
        known.len().min(lookups.len())
    }
}
