//! Throw-away networks for the demo, the tests and the benchmark.
//!
//! Everything here undoes itself when dropped, and nothing touches the
//! machine's own interfaces.

mod namespace;
mod process;

use std::thread;
use std::time::{Duration, Instant};

pub use namespace::{Namespace, veth};
pub use process::{Process, output_of};

/// Polls `condition` until it holds. Returns false if `patience` runs out first.
#[must_use]
pub fn wait_until(patience: Duration, mut condition: impl FnMut() -> bool) -> bool {
    const LONGEST_PAUSE: Duration = Duration::from_millis(100);
    let deadline = Instant::now() + patience;
    let mut pause = Duration::from_millis(2);
    while !condition() {
        if Instant::now() >= deadline {
            return false;
        }
        thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 3 / 2);
    }
    true
}
