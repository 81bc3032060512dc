//! Sets `cfg(shared)` where the folder of outside captures and MIBs stands beside the checkout.
//! Without it, the tests that read them are counted as ignored.

use std::path::Path;

fn main() {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let is_checkout = |folder: &&Path| folder.join("Cargo.lock").exists();
    let checkout = package.ancestors().find(is_checkout).unwrap_or(package);
    let captures = checkout.join("../shared/captures");
    println!("cargo::rustc-check-cfg=cfg(shared)");
    // Cargo would build afresh every time if it were told to watch a missing folder.
    println!("cargo::rerun-if-env-changed=TRESTLE_SHARED");
    if captures.exists() {
        println!("cargo::rerun-if-changed={}", captures.display());
        println!("cargo::rustc-cfg=shared");
    }
}
