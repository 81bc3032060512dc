//! The atomic operations that the FDB uses, so that loom can stand in for them.

use std::sync::atomic::{AtomicU64, Ordering, fence};

pub trait Word: Sync {
    fn get(&self) -> u64;
    fn set(&self, value: u64);
    fn replace(&self, old: u64, new: u64) -> bool;
    /// Orders this thread's earlier stores before its later loads.
    fn fence();

    /// Applies `change` until it sticks or returns `None`; gives the value that it replaced.
    fn modify(&self, change: impl Fn(u64) -> Option<u64>) -> Option<u64> {
        loop {
            let old = self.get();
            if self.replace(old, change(old)?) {
                return Some(old);
            }
        }
    }
}

macro_rules! impl_word {
    ($atomic:ty, $fence:path) => {
        impl Word for $atomic {
            #[inline]
            fn get(&self) -> u64 {
                self.load(Ordering::Acquire)
            }

            #[inline]
            fn set(&self, value: u64) {
                self.store(value, Ordering::Release);
            }

            #[inline]
            fn replace(&self, old: u64, new: u64) -> bool {
                self.compare_exchange(old, new, Ordering::AcqRel, Ordering::Acquire)
                    .is_ok()
            }

            #[inline]
            fn fence() {
                $fence(Ordering::SeqCst);
            }
        }
    };
}

impl_word!(AtomicU64, fence);
#[cfg(test)]
impl_word!(loom::sync::atomic::AtomicU64, loom::sync::atomic::fence);
