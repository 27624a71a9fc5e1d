//! Hints to Linux about large arrays. Elsewhere they do nothing.

const HUGE_PAGE: usize = 2 << 20;

/// An array of zeros, in huge pages if it is large: sweeping it then misses the address cache far less.
pub fn zeros<T: Clone + Default>(len: usize) -> Vec<T> {
    let mut array = Vec::<T>::with_capacity(len);
    let (start, bytes) = (array.as_mut_ptr().cast::<u8>(), len * size_of::<T>());
    if bytes >= 2 * HUGE_PAGE {
        let offset = start.align_offset(HUGE_PAGE).min(HUGE_PAGE);
        advise_huge(
            start.wrapping_add(offset),
            (bytes - offset) / HUGE_PAGE * HUGE_PAGE,
        );
    }
    array.resize(len, T::default());
    array
}

#[cfg(target_os = "linux")]
fn advise_huge(start: *mut u8, bytes: usize) {
    // SAFETY: the range lies within one allocation, and the advice does not change what it holds.
    unsafe { libc::madvise(start.cast(), bytes, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn advise_huge(_: *mut u8, _: usize) {}
