//! Compiles the benchmark's BPF programs with clang.

use std::env;
use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=bpf");
    println!("cargo::rerun-if-env-changed=CLANG");
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let output = env::var("OUT_DIR").expect("cargo sets OUT_DIR");
    for program in ["sink", "ceiling"] {
        let status = Command::new(&clang)
            .args(["-target", "bpf", "-O2", "-g", "-Wall", "-Werror", "-c"])
            // Debian keeps <asm/types.h> here, and clang looks there only for native targets.
            .arg(format!("-I/usr/include/{}-linux-gnu", env::consts::ARCH))
            .arg(format!("bpf/{program}.c"))
            .arg("-o")
            .arg(Path::new(&output).join(format!("{program}.o")))
            .status()
            .expect("the benchmark needs clang: install it, or set CLANG");
        assert!(status.success(), "clang could not compile bpf/{program}.c");
    }
}
