//! Builds the BPF object with clang, since stable Rust cannot target BPF.

use std::{env, path::PathBuf, process::Command};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=bpf");
    let object = PathBuf::from(env::var("OUT_DIR")?).join("trestle.o");
    let arch = env::var("CARGO_CFG_TARGET_ARCH")?;
    // Debian keeps <asm/types.h> under the machine's triplet, where `-target bpf` does not look.
    let arch_headers = format!("-I/usr/include/{arch}-linux-gnu");
    let status = Command::new("clang")
        .args([
            "-target", "bpf", "-mcpu=v3", "-O2", "-g", "-Wall", "-Werror",
        ])
        .args((arch == "x86_64").then_some("-DLOADS_STAY_IN_ORDER"))
        .args([
            "-fdebug-compilation-dir=.",
            &arch_headers,
            "-c",
            "bpf/trestle.c",
            "-o",
        ])
        .arg(object)
        .status()
        .map_err(|error| format!("cannot run clang ({error}); install clang and libbpf-dev"))?;
    if !status.success() {
        return Err("clang could not build bpf/trestle.c".into());
    }
    Ok(())
}
