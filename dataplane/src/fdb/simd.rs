//! The batch look-ups again, for x86-64 processors with vector instructions.
//!
//! They only choose a slot faster. Whatever they do not find at once goes the ordinary way.

use std::{
    arch::{asm, x86_64::*},
    sync::atomic::AtomicU64,
};

use trestle_ebpf::layout::FDB_SLOTS;

use super::{Fdb, Run, StationKey, Value, Word};
use crate::PortNo;

#[inline]
#[target_feature(enable = "avx2")]
fn load(words: &[AtomicU64; FDB_SLOTS]) -> __m256i {
    let loaded;
    // SAFETY: it reads the four words. As assembly it is no data race, but four atomic loads.
    unsafe {
        asm!("vmovdqu {}, [{}]", out(ymm_reg) loaded, in(reg) words, options(nostack, readonly, preserves_flags));
    }
    loaded
}

#[inline]
#[target_feature(enable = "avx2")]
fn equal(words: __m256i, word: u64) -> __m256i {
    _mm256_cmpeq_epi64(words, _mm256_set1_epi64x(word as i64))
}

impl Fdb<'_> {
    /// AVX-512 multiplies eight 64-bit words at once.
    #[target_feature(enable = "avx512f,avx512dq,avx512vl")]
    pub(super) fn homes_with_avx512(&self, keys: &[StationKey], homes: &mut [u32]) {
        self.homes(keys, homes);
    }

    #[target_feature(enable = "avx2,bmi1,bmi2")]
    pub(super) fn settle_with_avx2(
        &self,
        run: Run<'_>,
        allowed: impl Fn(StationKey, PortNo) -> bool,
    ) -> usize {
        // A copy, so that its fields stay in registers across the atomic loads.
        let (fdb, ingress, now) = (*self, run.ingress, run.now);
        let current = Value::live(ingress, fdb.port_word(ingress).get(), now);
        run.settle(
            |key, home| fdb.holds_at_home(key, home, current) || self.refresh(key, ingress, now),
            |key, home| match fdb.at_home(key, home) {
                Some(value) if value.is_live() && fdb.is_unflushed(value) => Some(value.port()),
                _ => self.port_anywhere(key),
            },
            allowed,
        )
    }

    /// If the slot changes hands meanwhile this can be wrong, which costs one frame's learning.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn holds_at_home(&self, key: StationKey, home: u32, value: Value) -> bool {
        let Some(bucket) = self.buckets.get(home as usize) else {
            return false;
        };
        let keys = equal(load(&bucket.keys), key.0);
        let values = _mm256_andnot_si256(
            _mm256_set1_epi64x(Value::GENERATION as i64),
            load(&bucket.values),
        );
        _mm256_testz_si256(keys, equal(values, value.0)) == 0
    }

    /// The value beside `key` in its home bucket, live or not.
    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2")]
    fn at_home(&self, key: StationKey, home: u32) -> Option<Value> {
        let bucket = self.buckets.get(home as usize)?;
        let matches = _mm256_movemask_pd(_mm256_castsi256_pd(equal(load(&bucket.keys), key.0)));
        if matches == 0 {
            return None;
        }
        let slot = matches.trailing_zeros() as usize % FDB_SLOTS;
        let value = Value(bucket.values[slot].get());
        (bucket.keys[slot].get() == key.0).then_some(value)
    }
}
