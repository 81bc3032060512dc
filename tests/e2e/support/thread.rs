//! Stops single threads of a bridge, as a debugger would.

use std::fs;

use super::Bridge;

/// The id and the name of each thread of a process.
pub fn threads(process: u32) -> Vec<(u32, String)> {
    let folders = fs::read_dir(format!("/proc/{process}/task")).unwrap();
    let describe = |folder: fs::DirEntry| {
        let name = fs::read_to_string(folder.path().join("comm")).ok()?;
        let id = folder.file_name().to_str()?.parse().ok()?;
        Some((id, name.trim_end().to_owned()))
    };
    folders.flatten().filter_map(describe).collect()
}

impl Bridge {
    /// The supervisor's first thread with `name` in its name.
    #[track_caller]
    pub fn thread(&self, name: &str) -> u32 {
        let mut threads = threads(self.id()).into_iter();
        threads.find(|(_, it)| it.contains(name)).expect(name).0
    }
}

/// A thread that stands still until this is dropped.
pub struct HeldThread(u32);

impl HeldThread {
    #[track_caller]
    pub fn new(thread: u32) -> Self {
        Self::unless_ended(thread).expect("the thread has ended")
    }

    #[track_caller]
    pub fn unless_ended(thread: u32) -> Option<Self> {
        let held = Self(thread);
        if held.request(libc::PTRACE_SEIZE) && held.request(libc::PTRACE_INTERRUPT) {
            // Only a thread that has stopped can be let go again.
            held.wait();
            return Some(held);
        }
        let error = std::io::Error::last_os_error();
        let status = fs::read_to_string(format!("/proc/{thread}/status")).unwrap_or_default();
        assert!(!status.contains("VmSize"), "ptrace: {error}");
        None
    }

    fn request(&self, request: libc::c_uint) -> bool {
        // SAFETY: none of the requests made here reads or writes memory.
        unsafe { libc::ptrace(request, self.0, 0usize, 0usize) == 0 }
    }

    fn wait(&self) {
        // SAFETY: a null status pointer is allowed.
        unsafe { libc::waitpid(self.0 as i32, std::ptr::null_mut(), libc::__WALL) };
    }
}

impl Drop for HeldThread {
    fn drop(&mut self) {
        if !self.request(libc::PTRACE_DETACH) {
            // The thread was killed meanwhile, and its parent sees that only once its tracer has.
            self.wait();
        }
    }
}
