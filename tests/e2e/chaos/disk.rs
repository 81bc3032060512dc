//! A disk so small that a test can fill it.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use rustix::mount::{MountFlags, UnmountFlags, mount, unmount};

/// A tmpfs that is unmounted when dropped.
pub struct SmallDisk(PathBuf);

impl SmallDisk {
    pub fn mount(path: PathBuf) -> Self {
        fs::create_dir(&path).unwrap();
        let options = c"size=256k,mode=700";
        mount("none", &path, "tmpfs", MountFlags::empty(), options).unwrap();
        Self(path)
    }

    pub fn fill(&self) {
        let error = fs::write(self.0.join("filler"), vec![0; 1 << 20]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    pub fn make_room(&self) {
        fs::remove_file(self.0.join("filler")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        if let Err(error) = unmount(&self.0, UnmountFlags::DETACH) {
            eprintln!("{} is still mounted: {error}", self.0.display());
        }
    }
}
