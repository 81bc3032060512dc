//! Sets `cfg(shared)` where the folder of outside captures and MIBs stands beside the checkout.
//! Without it, the tests that read them are counted as ignored.

use std::{
    env,
    fs::{self, File},
    io,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    time::SystemTime,
};

fn main() -> io::Result<()> {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let is_checkout = |folder: &&Path| folder.join("Cargo.lock").exists();
    let checkout = package.ancestors().find(is_checkout).unwrap_or(package);
    let captures = checkout.join("../shared/captures");
    println!("cargo::rustc-check-cfg=cfg(shared)");
    if captures.exists() {
        println!("cargo::rustc-cfg=shared");
        println!("cargo::rerun-if-changed={}", captures.display());
    } else {
        println!("cargo::rerun-if-changed={}", lookout(&captures)?.display());
    }
    Ok(())
}

/// A folder that looks changed to Cargo once `missing` exists.
///
/// Told to watch a missing path, Cargo builds afresh every time. But in a folder that it watches,
/// it passes over a link that leads nowhere.
fn lookout(missing: &Path) -> io::Result<PathBuf> {
    let folder = Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("lookout");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir(&folder)?;
    symlink(missing, folder.join("link"))?;
    File::open(&folder)?.set_modified(SystemTime::UNIX_EPOCH)?;
    Ok(folder)
}
