//! The real worker loop on rings in memory.

use anyhow::{Result, bail};

use crate::results::{Reading, Unavailable};
use crate::setup::Setup;
use crate::subject::Subject;

pub fn measure(_: Subject, _: u32, _: &Setup) -> Result<Vec<Reading>> {
    bail!(Unavailable(
        "the data plane has no in-memory mode yet".into()
    ))
}
