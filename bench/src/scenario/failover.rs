//! The failover scenario.

use anyhow::{Result, bail};

use crate::results::Recorder;
use crate::setup::Setup;

pub fn run(_: &Setup, _: &mut Recorder) -> Result<()> {
    bail!("this scenario is not written yet")
}
