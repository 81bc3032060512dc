//! Binds the control socket. It outlives each control process, so no command finds it missing.

use std::{
    fs::{self, File, OpenOptions, Permissions},
    io,
    os::unix::{
        fs::{OpenOptionsExt, PermissionsExt},
        net::UnixListener,
    },
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{anyhow, ensure};

use crate::command::{RUNTIME_DIR_VARIABLE, socket_path};

/// The control process of a killed bridge holds the lock, and its addresses, a moment longer.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct ControlSocket {
    pub listener: UnixListener,
    pub lock: File,
    path: PathBuf,
}

impl ControlSocket {
    pub fn bind(name: &str) -> anyhow::Result<Self> {
        let path = socket_path(name)?;
        let failure = |error: io::Error| {
            let cure = match error.kind() {
                io::ErrorKind::PermissionDenied => "run trestle as root".to_owned(),
                _ => format!("set {RUNTIME_DIR_VARIABLE} to another directory"),
            };
            anyhow!("cannot create {}: {error}; {cure}", path.display())
        };
        let lock = open_lock(&path).map_err(failure)?;
        let deadline = Instant::now() + LOCK_PATIENCE;
        while lock.try_lock().is_err() {
            ensure!(
                Instant::now() < deadline,
                "a bridge named {name} is already running; stop it, or give this one another --name"
            );
            thread::sleep(Duration::from_millis(10));
        }
        // With the lock held, any socket there was left by a bridge that was killed.
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path).map_err(failure)?;
        // Anyone may look. The control process checks who asks for more.
        fs::set_permissions(&path, Permissions::from_mode(0o666)).map_err(failure)?;
        Ok(Self {
            listener,
            lock,
            path,
        })
    }
}

fn open_lock(socket: &Path) -> io::Result<File> {
    if let Some(directory) = socket.parent().filter(|directory| !directory.exists()) {
        fs::create_dir_all(directory)?;
        fs::set_permissions(directory, Permissions::from_mode(0o755))?;
    }
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    drop(options.open(socket.with_extension("lock"))?);
    // The control process shares this descriptor, and must not write through it.
    File::open(socket.with_extension("lock"))
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
