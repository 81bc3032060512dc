//! Memory that other processes and the kernel write too.

use std::{io, ops::Deref, os::fd::AsFd, ptr::NonNull};

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

/// A type that is sound to read whatever others write into it.
///
/// # Safety
/// Every bit pattern must be valid, and all of it must be atomics or in an `UnsafeCell`.
pub unsafe trait Shareable: Sync {}

/// An array in a BPF map or a memfd.
pub struct Mapping<T>(NonNull<[T]>);

// SAFETY: the mapping is owned, and gives out only shared references to `Sync` values.
unsafe impl<T: Shareable> Send for Mapping<T> {}
// SAFETY: as above.
unsafe impl<T: Shareable> Sync for Mapping<T> {}

impl<T: Shareable> Mapping<T> {
    /// Maps the first `len` elements of `file`, which must not shrink.
    pub fn new(file: impl AsFd, len: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        let bytes = len
            .checked_mul(size_of::<T>())
            .ok_or(io::ErrorKind::InvalidInput)?;
        // SAFETY: the kernel picks the address, so nothing is overwritten.
        let start = unsafe {
            mmap(
                std::ptr::null_mut(),
                bytes,
                access,
                MapFlags::SHARED,
                file,
                0,
            )
        }?;
        let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self(NonNull::slice_from_raw_parts(start, len)))
    }
}

impl<T: Shareable> Deref for Mapping<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: mapped until drop, page-aligned, and any contents are valid for a `Shareable`.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Mapping<T> {
    fn drop(&mut self) {
        // SAFETY: this is the range that `new` mapped, and no reference to it is left.
        let _ = unsafe { munmap(self.0.as_ptr().cast(), self.0.len() * size_of::<T>()) };
    }
}
