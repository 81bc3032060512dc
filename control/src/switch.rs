//! The one model of the switch.

use crate::config::Config;

/// What every service reads and changes.
pub struct Switch;

/// A change in the making.
pub struct Draft {
    pub config: Config,
}
