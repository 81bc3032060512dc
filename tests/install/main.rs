//! Each way to install Trestle gives a bridge that passes traffic.

mod cargo;
mod deb;
mod machine;
#[expect(
    dead_code,
    unused_imports,
    reason = "these tests use a part of the fixture"
)]
#[path = "../e2e/support/mod.rs"]
mod support;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");
